"""One concave dual problem, and the methods that solve it. No estimator is known here."""
