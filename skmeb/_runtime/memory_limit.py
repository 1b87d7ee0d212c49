"""How much memory this process may have, and refusing what would not fit."""

import ctypes
import os
import sys

from skmeb._runtime.cgroups import allowed_bytes

# A request below this is granted unasked, since reading the limits costs more than a small fit.
_SMALL_BYTES = 1e8


def memory_limit() -> float:
    """Bytes: the least of physical memory, the control groups' and the address space's limits."""
    limits = [allowed_bytes()]
    if sys.platform == "win32":
        # A MEMORYSTATUSEX, as eight words. The first states its size, and the second is filled
        # with the physical memory.
        status = (ctypes.c_uint64 * 8)(64)
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        limits.append(status[1])
    else:
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def require_memory(size: float, what: str, advice: str) -> None:
    """Refuse at once what would take more than half of the memory."""
    if size > _SMALL_BYTES and size > (limit := memory_limit()) / 2:
        raise MemoryError(
            f"{what} would need about {size / 1e9:.3g} GB, and this process can have "
            f"{limit / 1e9:.3g} GB in all. {advice}"
        )
