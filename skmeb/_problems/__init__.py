"""Each problem knows its dual, how to recover its model, and its bounds."""
