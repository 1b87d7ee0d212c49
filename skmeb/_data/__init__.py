"""Rows and tables, in memory or on Dask."""
