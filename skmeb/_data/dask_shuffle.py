"""Regroup a Dask table's rows on the workers, by the shuffle of Dask's data frames.

Each row of the frame is one pickled piece of a chunk, so that dense and sparse rows travel alike.
On a cluster the pieces go from worker to worker, and Dask repeats the shuffle if one is lost.
"""

import functools
import pickle
import sys
from collections.abc import Callable, Iterable
from typing import Any

import dask
from dask.callbacks import Callback
from dask.system import CPU_COUNT

from skmeb._data.dask_table import DaskTable, require_unchanged
from skmeb._data.row_order import RowsReordered
from skmeb._data.table import Chunk

try:
    import dask.dataframe as dd
    import pandas as pd
    import pyarrow as pa  # type: ignore[import-untyped]
except ImportError as error:
    raise ImportError(
        "Cellwise shuffles Dask input as a data frame. Install what that needs with "
        "`pip install 'dask[dataframe]'`."
    ) from error

Splitter = Callable[[Chunk], Iterable[tuple[int, Any]]]


class _Reordered(Exception):
    """`RowsReordered` on its way from a worker, which only an `Exception` leaves unharmed."""


def _client() -> Any:
    """The client that is Dask's current scheduler, if one is."""
    distributed, owner = sys.modules.get("distributed"), getattr(_scheduler(), "__self__", None)
    return owner if distributed and isinstance(owner, distributed.Client) else None


def _scheduler() -> Any:
    return dask.base.get_scheduler()


def count_lanes() -> int:
    """How many tasks run at once."""
    if client := _client():
        return max(sum(client.nthreads().values()), 1)
    if _scheduler() is dask.get:
        return 1
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def _pack(chunk: Chunk, split: Splitter) -> dict[int, bytes]:
    return {group: pickle.dumps(piece, pickle.HIGHEST_PROTOCOL) for group, piece in split(chunk)}


def _as_frame(packed: dict[int, bytes] | None) -> Any:
    try:
        require_unchanged(packed)
    except RowsReordered:
        raise _Reordered from None
    packed = packed or {}
    pieces = pd.array(list(packed.values()), pd.ArrowDtype(pa.large_binary()))
    return pd.DataFrame({"group": pd.array(list(packed), "int64"), "piece": pieces})


def _unpack(work: Callable[[list[Any]], Any], frame: Any) -> Any:
    return work([pickle.loads(piece) for piece in frame["piece"]])


def _call(frame: Any, function: Callable[[Any], Any]) -> Any:
    return function(frame)


def regroup(
    table: DaskTable,
    split: Splitter,
    groups: int,
    work: Callable[[list[Any]], Any],
    receive: Callable[[Any], None],
) -> None:
    """`split(chunk)` yields (group, piece), and each group's pieces meet in one `work(pieces)`.

    Both run on the workers. Only the results come here, to `receive`, as soon as each is ready.
    """
    frames = [dask.delayed(_as_frame)(task) for task in table.tasks(_pack, (split,))]
    frame = dd.from_delayed(frames, meta=_as_frame(None), verify_meta=False)
    parts = frame.set_index("group", divisions=list(range(groups + 1))).to_delayed()
    shared = dask.delayed(functools.partial(_unpack, work), traverse=False)
    tasks = [dask.delayed(_call)(part, shared) for part in parts]
    try:
        if client := _client():
            _on_cluster(client, tasks, receive)
        else:
            _locally(tasks, receive)
    except _Reordered:
        raise RowsReordered from None


def _on_cluster(client: Any, tasks: list[Any], receive: Callable[[Any], None]) -> None:
    from distributed import as_completed

    futures = client.compute(tasks)
    try:
        for future in as_completed(futures, loop=client.loop):
            receive(future.result())
            future.release()  # Else the workers would hold the whole model too.
    finally:
        client.cancel(futures)


def _locally(tasks: list[Any], receive: Callable[[Any], None]) -> None:
    waiting = {task.key for task in tasks}

    def notice(key: Any, result: Any, *_: Any) -> None:
        if key in waiting:
            waiting.remove(key)
            receive(result)

    with Callback(posttask=notice):
        results = dask.compute(*tasks)
    for task, result in zip(tasks, results, strict=True):  # A scheduler may call no callbacks.
        notice(task.key, result)
