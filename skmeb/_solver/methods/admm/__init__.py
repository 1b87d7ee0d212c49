"""The finish for ill-conditioned duals: the alternating direction method of multipliers."""
