"""The public estimators and functions: they validate, pose a problem and store its result."""
