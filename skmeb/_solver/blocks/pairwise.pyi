# Nothing here is visible from Python: see pairwise.pxd.
