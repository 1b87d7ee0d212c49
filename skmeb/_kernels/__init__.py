"""Kernel formulas, their tiles, and Gram matrices."""
