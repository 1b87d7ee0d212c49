"""The limits of Linux's control groups, which containers, systemd and Slurm set."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def _groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's group and of all that contain it, since each one limits it.

    A container may see only the innermost of them, mounted as the top one. Then the others that
    are named here do not exist.
    """
    mount = root / "sys/fs/cgroup"
    yield mount
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            # Version 2 has one tree, with no controller named. Version 1 has one for each.
            if not controllers or controller in controllers.split(","):
                group = PurePosixPath(path.lstrip("/"))
                tree = mount / controller if controllers else mount
                yield from (tree / folder for folder in (group, *group.parents))


def _numbers(*files: Path) -> list[int]:
    """Nothing if a file is missing or sets no limit, which it does by "max" or -1."""
    try:
        numbers = [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


def allowed_bytes(root: Path = Path("/")) -> float:
    files = ("memory.max", "memory.limit_in_bytes")
    limits = (n for group in _groups("memory", root) for f in files for n in _numbers(group / f))
    return min(limits, default=math.inf)


def allowed_cores(root: Path = Path("/")) -> float:
    quotas = (
        _numbers(group / "cpu.max")
        or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        for group in _groups("cpu", root)
    )
    return min((quota[0] / quota[1] for quota in quotas if len(quota) == 2), default=math.inf)
