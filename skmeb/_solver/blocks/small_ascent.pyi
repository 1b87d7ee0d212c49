# Nothing here is visible from Python: see small_ascent.pxd.
