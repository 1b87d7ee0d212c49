# Nothing here is visible from Python: see panels.pxd.
