from collections.abc import Callable, Iterable
from typing import TypeVar

from skmeb._runtime.threads import ThreadPool

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

def run_side_by_side(
    work: Callable[[_Job, ThreadPool], _Result],
    jobs: Iterable[_Job],
    threads: int,
    most: int | None = None,
    parent: ThreadPool | None = None,
) -> list[_Result]: ...
