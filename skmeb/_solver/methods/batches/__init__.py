"""A classifier's small binary problems, solved together in one compiled loop."""
