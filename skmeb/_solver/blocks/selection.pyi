# Nothing here is visible from Python: see selection.pxd.
