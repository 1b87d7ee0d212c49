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

# Dask recovers from a lost worker by itself, but its shuffle fails if one closes at the moment when
# the last pieces arrive. So the groups that are left are tried up to this many times.
_ATTEMPTS = 3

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
    pieces = pd.arrays.ArrowExtensionArray(pa.array(packed.values(), pa.large_binary()))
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
    client, waiting = _client(), set(range(groups))
    shared = dask.delayed(functools.partial(_unpack, work), traverse=False)

    def finish(group: int, result: Any) -> None:
        if group in waiting:
            waiting.remove(group)
            receive(result)

    for attempts_left in reversed(range(_ATTEMPTS if client else 1)):
        frames = [dask.delayed(_as_frame)(task) for task in table.tasks(_pack, (split,))]
        frame = dd.from_delayed(frames, meta=_as_frame(None), verify_meta=False)
        parts = frame.set_index("group", divisions=list(range(groups + 1))).to_delayed()
        tasks = {group: dask.delayed(_call)(parts[group], shared) for group in sorted(waiting)}
        try:
            return _on_cluster(client, tasks, finish) if client else _locally(tasks, finish)
        except _Reordered:
            raise RowsReordered from None
        except (RuntimeError, OSError):
            if not (attempts_left and waiting):
                raise


def _on_cluster(client: Any, tasks: dict[int, Any], finish: Callable[[int, Any], None]) -> None:
    from distributed import as_completed

    groups = dict(zip(client.compute(list(tasks.values())), tasks, strict=True))
    try:
        for future in as_completed(groups, loop=client.loop):
            finish(groups[future], future.result())
            future.release()  # Else the workers would hold the whole model too.
    finally:
        client.cancel(list(groups))


def _locally(tasks: dict[int, Any], finish: Callable[[int, Any], None]) -> None:
    groups = {task.key: group for group, task in tasks.items()}

    def notice(key: Any, result: Any, *_: Any) -> None:
        if key in groups:
            finish(groups[key], result)

    with Callback(posttask=notice):
        (results,) = dask.compute(tasks)
    for group, result in results.items():  # A scheduler may call no callbacks.
        finish(group, result)
