"""Rows, kernels and threads: everything that touches the data."""
