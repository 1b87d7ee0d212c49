"""Models saved by earlier releases, one folder for each format."""
