"""Choosing a block of a dual's variables, solving it, and applying the change."""
