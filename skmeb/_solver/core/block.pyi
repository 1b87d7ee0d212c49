# Nothing here is visible from Python: see block.pxd.
