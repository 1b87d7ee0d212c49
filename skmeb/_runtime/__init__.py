"""Threads, memory limits and vector loops."""
