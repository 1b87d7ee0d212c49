"""Cellwise: cut the space into cells, and fit one estimator in each."""
