# Nothing here is visible from Python: see small_dual.pxd.
