"""What a fitted model works out once for its predictions, and works out again if it changes.

It is kept beside the model and not in it, so it is never saved, copied or compared.
"""

import weakref
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

Value = TypeVar("Value")

# To notice edits in place, an array up to this size is compared in full at each use. Of a larger
# one, which would take longer than a prediction, about this many entries are.
_COMPARED_BYTES, _COMPARED_ENTRIES = 2**21, 509


class _Entry(NamedTuple):
    sources: tuple[Any, ...]
    contents: list[bytes]
    value: Any


_ENTRIES: weakref.WeakKeyDictionary[Any, _Entry] = weakref.WeakKeyDictionary()


def _contents(source: Any) -> Any:
    """A contiguous buffer of the values to compare."""
    if not isinstance(source, np.ndarray):
        return _contents(source.data) if hasattr(source, "nnz") else b""
    flat = source.ravel("K")
    return (
        flat if flat.nbytes <= _COMPARED_BYTES else flat[:: len(flat) // _COMPARED_ENTRIES].copy()
    )


def derived(model: Any, sources: tuple[Any, ...], build: Callable[[], Value]) -> Value:
    """`build()`, or its last result for this model if it came from the same `sources`.

    The result must not refer to the model. Threads that race each build one, and the last stays.
    """
    entry = _ENTRIES.get(model)
    if entry is None or not (
        len(sources) == len(entry.sources)
        and all(
            # startswith compares with a buffer, which == would first copy.
            source is old and contents.startswith(_contents(source))
            for source, old, contents in zip(sources, entry.sources, entry.contents, strict=True)
        )
    ):
        contents = [bytes(_contents(source)) for source in sources]
        entry = _ENTRIES[model] = _Entry(sources, contents, build())
    value: Value = entry.value
    return value
