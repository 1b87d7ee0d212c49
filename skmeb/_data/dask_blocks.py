"""Cut Dask input into delayed blocks: some whole rows of X, with their targets and weights."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed

from skmeb._data.matrices import is_dask
from skmeb._data.targets import as_array
from skmeb._types import Input

# X's rows, then each column's entries for them. A column that is None or a scalar stays so.
Block = tuple[Any, ...]


def is_frame(collection: Any) -> bool:
    return hasattr(collection, "to_dask_array")


def _same(block: Any) -> Any:
    return block


def _with_whole_rows(collection: Any, name: str) -> Any:
    if not hasattr(collection, "to_delayed"):
        collection = getattr(collection, "data", None)  # xarray's wrapper
    if is_frame(collection):
        return collection
    if not isinstance(collection, da.Array):
        raise TypeError(f"{name} is lazy, but is no Dask array or frame. Compute it first.")
    if collection.ndim != 2 or collection.numblocks[1] == 1:
        return collection
    if not math.isnan(collection.shape[1]):
        return collection.rechunk({1: -1})
    unknown = {"new_axes": {"k": math.nan}, "concatenate": True, "meta": collection._meta}
    return da.blockwise(_same, "ik", collection, "ij", **unknown)


def as_dask_rows(X: Input) -> Any:
    """A Dask frame, or a 2-D Dask array with whole rows in each block."""
    X = _with_whole_rows(X, "X")
    if X.ndim != 2:
        raise ValueError(f"Expected a 2D array, but the Dask array X has {X.ndim} dimensions.")
    return X


def _listed(collection: Any, optimize: bool) -> list[Any]:
    if is_frame(collection) and not optimize:
        # Dask 2024 optimises a frame in `to_delayed` even when asked not to.
        graph = collection.__dask_graph__()
        return [Delayed(key, graph) for key in collection.__dask_keys__()]
    blocks = collection.to_delayed(optimize_graph=optimize)
    return list(blocks if is_frame(collection) else blocks.ravel())


def _together(*partitions: Any) -> tuple[Any, ...]:
    return partitions


def _computed_together(collections: Sequence[Any]) -> list[list[Any]]:
    """Each one's blocks, such that the work which they share is done once in a scan.

    Optimised apart, `frame[columns]` and `frame["y"]` would each get a merge of their own, in an
    order of its own. So they are left as they are, or if possible optimised as one frame, which
    saves reading the columns that neither needs.
    """
    plain = [_listed(collection, False) for collection in collections if len(collections) > 1]
    tasks = [set(blocks[0].dask) for blocks in plain]
    if sum(map(len, tasks)) == len(set().union(*tasks)):
        return [_listed(collection, True) for collection in collections]
    first, *others = collections
    if not (
        all(map(is_frame, collections))
        and len(set(map(len, plain))) == 1
        and all(not tasks[0].isdisjoint(own) for own in tasks[1:])
    ):
        return plain
    as_it_is = {"enforce_metadata": False, "align_dataframes": False, "clear_divisions": True}
    joint = first.map_partitions(_together, *others, meta=(None, object), **as_it_is).to_delayed()
    return [[block[k] for block in joint] for k in range(len(collections))]


def _count_rows(block: Any) -> int:
    return int(block.shape[0])


def _join(pieces: Sequence[tuple[Any, int, int]]) -> Any:
    parts = [as_array(block)[start:stop] for block, start, stop in pieces]
    return np.concatenate(parts) if parts else np.empty(0)


def _recut(blocks: list[Any], sizes: Sequence[int], wanted: Sequence[int]) -> list[Any]:
    if tuple(sizes) == tuple(wanted):
        return blocks
    edges, cuts, join = np.cumsum([0, *sizes]), np.cumsum([0, *wanted]), dask.delayed(_join)
    result = []
    for start, stop in zip(cuts[:-1], cuts[1:], strict=True):
        met = range(np.searchsorted(edges, start, "right") - 1, np.searchsorted(edges, stop))
        spans = ((k, max(start, edges[k]), min(stop, edges[k + 1])) for k in met)
        result.append(join([(blocks[k], a - edges[k], b - edges[k]) for k, a, b in spans if a < b]))
    return result


def aligned_blocks(X: Any, columns: Mapping[str, Input]) -> list[Block]:
    """Rows are matched by position, as in memory. Unknown sizes cost one scan."""
    given = {n: c for n, c in columns.items() if not (c is None or np.isscalar(c))}
    lazy = {"X": X} | {n: _with_whole_rows(c, n) for n, c in given.items() if is_dask(c)}
    blocks = dict(zip(lazy, _computed_together(list(lazy.values())), strict=True))
    if given:
        count = dask.delayed(_count_rows)
        (sizes,) = dask.compute(
            {
                name: collection.chunks[0]
                if not (is_frame(collection) or math.isnan(collection.shape[0]))
                else [count(block) for block in blocks[name]]
                for name, collection in lazy.items()
            }
        )
    for name, column in given.items():
        column = None if name in lazy else as_array(column)
        n, found = sum(sizes["X"]), sum(sizes[name]) if column is None else len(column)
        if found != n:
            raise ValueError(f"X and {name} have inconsistent row counts: {n} and {found}.")
        if column is None:
            blocks[name] = _recut(blocks[name], sizes[name], sizes["X"])
        else:
            parts = np.split(column, np.cumsum(sizes["X"])[:-1])
            blocks[name] = [dask.delayed(part, traverse=False) for part in parts]
    others = (blocks.get(name, [column] * len(blocks["X"])) for name, column in columns.items())
    return list(zip(blocks["X"], *others, strict=True))
