"""skmeb with other libraries, with its manual and with its earlier releases."""
