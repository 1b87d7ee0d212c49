"""The methods, the stopping rule and the certifier."""
