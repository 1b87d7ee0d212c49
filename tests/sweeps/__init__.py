"""Seeded random problems in bulk. The tests run a slice of each sweep."""
