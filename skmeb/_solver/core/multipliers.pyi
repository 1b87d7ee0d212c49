# Nothing here is visible from Python: see multipliers.pxd.
