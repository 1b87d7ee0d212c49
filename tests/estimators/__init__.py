"""Each estimator's models, and the input that it takes."""
