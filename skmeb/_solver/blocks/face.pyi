# Nothing here is visible from Python: see face.pxd.
