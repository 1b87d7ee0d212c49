"""Steps for the last digits, and for blocks that are ill-conditioned or tiny."""
