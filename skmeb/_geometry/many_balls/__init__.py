"""The smallest ball of each of many groups of rows."""
