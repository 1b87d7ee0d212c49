# Nothing here is visible from Python: see symmetric.pxd.
