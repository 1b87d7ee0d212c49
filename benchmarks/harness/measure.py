"""Time and peak memory of one call, in a process of its own.

Each measurement forks. The child shares the input without a copy, and its thread pools end with
it, so one library's spinning threads never slow the next. Peak memory is the kernel's own
high-water mark (Linux only), so nothing polls while the clock runs.
"""

import ctypes
import importlib
import math
import multiprocessing
import signal
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from benchmarks.harness.report import AtLeast, Row
from benchmarks.harness.settings import Settings

MB = 1e6
REPEAT_SECONDS = 1.0  # Repeat a call until it has taken this long in all.
MAX_REPEATS = 30  # Enough for the best of a sub-millisecond call to settle.
SMALL_INPUT = 20_000  # Values; a fit on fewer may take microseconds.
SMALL_REPEATS = 300  # The best time of such a fit settles slowly.
PEER_LIMIT = 40.0  # Seconds; keeps a whole run to about an hour.
OUR_LIMIT = 600.0  # Seconds; only so that a hang cannot stop the run.


@dataclass
class Run:
    """One measurement. Whatever was not measured is NaN."""

    seconds: float = math.nan
    first_seconds: float = math.nan
    memory: float = math.nan
    facts: Row = field(default_factory=dict)

    def __getitem__(self, fact: str) -> Any:
        return self.facts.get(fact, math.nan)

    def summary(self) -> Row:
        """The columns shown for every fit of ours."""
        return {"gap": self["gap"], "status": self["status"], "MB": self.memory}


def resident(kind: str = "VmHWM") -> float:
    """A memory figure of this process in MB; by default its peak resident size."""
    with suppress(OSError):
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith(f"{kind}:"):
                return int(line.split()[1]) * 1024 / MB
    return math.nan


def reset_peak() -> float:
    """Restart the high-water mark and return its new value in MB."""
    # Freed pages that the allocator keeps would be reused without showing in the peak.
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return math.nan
    return resident()


def clock(call: Callable[[], Any], limit: float = 0.0) -> tuple[float, Any]:
    """Time one call. After `limit` seconds SIGALRM ends the process, even inside C code."""
    signal.setitimer(signal.ITIMER_REAL, limit)
    start = time.perf_counter()
    value = call()
    seconds = time.perf_counter() - start
    signal.setitimer(signal.ITIMER_REAL, 0)
    return seconds, value


def repeats_for(settings: Settings, size: int) -> int | None:
    """The `repeats` for an input of this many values."""
    return SMALL_REPEATS if size < SMALL_INPUT and not settings.quick else None


def best_time(
    settings: Settings, call: Callable[[], Any], limit: float = 0.0, repeats: int | None = None
) -> tuple[Run, Any]:
    """The best time of `repeats` calls (default: by their length), and the first one's memory."""
    baseline, mapped = reset_peak(), resident("RssFile")
    first, value = clock(call, limit)
    # Library code that the call paged in is not memory that it allocated.
    memory = max(resident() - baseline - (resident("RssFile") - mapped), 0.0)
    times = [first]
    budget, most = (0.0, 1) if settings.quick else (REPEAT_SECONDS, MAX_REPEATS)
    while len(times) < (repeats or most) and (repeats or sum(times) < budget):
        times.append(clock(call)[0])
    return Run(min(times), first, memory), value


def isolated(settings: Settings, label: str, task: Callable[[], Run], limit: float = 0.0) -> Run:
    """Run `task` in a forked child. With a `limit`, a stop by the timer is a result."""

    def child(pipe: Connection) -> None:
        warnings.simplefilter("ignore", ConvergenceWarning)  # The tables show the status.
        pipe.send(task())

    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=child, args=(sender,))
    process.start()
    sender.close()
    run = None
    try:
        with receiver, suppress(EOFError):
            run = receiver.recv()
        process.join(timeout=10)
    finally:
        process.kill()
        process.join()
    if run is None and limit and process.exitcode == -signal.SIGALRM:
        run = Run(AtLeast(limit))
    elif run is None:
        settings.failures.append(f"{label} (exit code {process.exitcode})")
        run = Run(facts={"status": "failed"})
    if sys.stderr.isatty() or not settings.quick:
        print(f"  {label}: {run.seconds:.3g} s", file=sys.stderr, flush=True)
    return run


def measure(
    settings: Settings,
    label: str,
    call: Callable[[], Any],
    describe: Callable[[Any], Row] | None = None,
    *,
    peer_limit: float = 0.0,
    repeats: int | None = None,
    within: Callable[[], AbstractContextManager[Any]] = nullcontext,
) -> Run:
    """Measure `call` inside the context `within`; then `describe` its result, off the clock."""

    def task() -> Run:
        with within():
            run, value = best_time(settings, call, peer_limit or OUR_LIMIT, repeats)
            run.facts = describe(value) if describe else {}
        return run

    return isolated(settings, label, task, peer_limit)


def measure_peer(
    settings: Settings,
    label: str,
    call: Callable[[], Any] | None,
    describe: Callable[[Any], Row] | None = None,
    *,
    limit: float = PEER_LIMIT,
    repeats: int | None = None,
) -> Run:
    """As `measure`, under a time limit. A skipped or absent peer gives an empty run."""
    if settings.only_ours or call is None:
        return Run()
    limit = min(limit, 1.0) if settings.quick else limit
    return measure(settings, label, call, describe, peer_limit=limit, repeats=repeats)


def import_peer(settings: Settings, module: str) -> Any:
    """An optional peer's module, or None if it is skipped or not installed."""
    if not settings.only_ours:
        with suppress(ImportError):
            return importlib.import_module(module)
    return None
