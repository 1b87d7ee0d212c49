"""Methods that work on the weights of a linear model."""
