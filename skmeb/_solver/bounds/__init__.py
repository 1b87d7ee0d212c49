"""What the certifier computes: both bounds, from the rows, with their rounding error."""
