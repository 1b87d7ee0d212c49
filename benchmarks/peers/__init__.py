"""Other solvers that the suites compare with."""
