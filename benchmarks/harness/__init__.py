"""Data, timing and reports that the suites share."""
