"""Shapes whose fit is a sequence of problems: polytope, hull, ellipsoid and many balls."""
