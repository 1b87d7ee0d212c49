"""Benchmarks of skmeb beside its peers. Run ``python -m benchmarks --help``."""
