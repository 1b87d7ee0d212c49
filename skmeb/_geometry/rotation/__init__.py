"""Branch and bound over the rotations of a polytope, in the plane and in space."""
