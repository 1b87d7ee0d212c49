"""The former home of these names. Import them from their own modules."""

from skmeb._runtime.cores import count_threads
from skmeb._runtime.memory_limit import memory_limit, require_memory
from skmeb._runtime.side_by_side import run_side_by_side

__all__ = ["count_threads", "memory_limit", "require_memory", "run_side_by_side"]
