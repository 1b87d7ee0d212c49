"""Give a package's public objects their public paths, and keep their source within reach."""

import linecache
import sys
from typing import Any


def publish(package: dict[str, Any]) -> None:
    """Make the objects in `__all__` of this package's namespace name it as their module.

    Saved models then name their classes by public paths, and the private modules are free to move.
    But `inspect` looks for a class's source in the file of its `__module__`. It reads that file
    through `linecache`, so the cached lines are extended with those of the defining modules.
    """
    path, starts = package.get("__file__", ""), dict[str, int]()
    lines = list(linecache.getlines(path, package))
    for name in package["__all__"]:
        public = package[name]
        home, line = public.__module__, vars(public).get("__firstlineno__")
        public.__module__ = package["__name__"]
        if not (isinstance(public, type) and lines):
            continue
        if home not in starts:
            starts[home], defining = len(lines), vars(sys.modules[home])
            lines += linecache.getlines(defining["__file__"], defining)
        if line is not None:  # Python 3.13 and later go by this, and drop it with the module.
            public.__firstlineno__ = starts[home] + line  # type: ignore[attr-defined]
    if lines:  # An entry with no time of modification is never read again from the file.
        linecache.cache[path] = (sum(map(len, lines)), None, lines, path)
