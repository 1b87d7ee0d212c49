# Nothing here is visible from Python: see anderson.pxd.
