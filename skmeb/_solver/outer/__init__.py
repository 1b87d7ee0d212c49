"""The loops that choose which rows the core solves next."""
