"""Refusing, before it starts, a job that cannot fit in memory."""

import contextlib
import re
import sys
from numbers import Real
from pathlib import Path

import psutil

from ._options import refuse

_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
# A budget is not held against less than this: the interpreter alone takes more.
_NEGLIGIBLE = 64e6
# Address space that each thread's stack and allocator arena reserve.
_THREAD_RESERVE = 80e6


def parse_budget(max_memory: object) -> float | None:
    """Bytes from a number, or from text such as '1GB' or '512 MiB'."""
    if max_memory is None:
        return None
    size = 0.0
    if isinstance(max_memory, Real):
        size = float(max_memory)
    elif match := re.fullmatch(r"(\d+\.?\d*) ?([kmgt]?)(i?)b?", str(max_memory).strip().lower()):
        size = float(match[1]) * (1024 if match[3] else 1000) ** _UNITS[match[2]]
    if not size >= 1e6:
        raise refuse("max_memory", "a size of at least 1MB, such as '2GB'", max_memory)
    return size


def _available(n_threads: int) -> float:
    """What the machine, this process's limits and its control group still allow."""
    limits = [float(psutil.virtual_memory().available)]
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(cap - taken - _THREAD_RESERVE * (n_threads + 1))
        with contextlib.suppress(OSError, ValueError):
            group = Path("/proc/self/cgroup").read_text().rpartition("::")[2].strip()
            limits.append(int(Path(f"/sys/fs/cgroup{group}/memory.max").read_text()) - used.rss)
    return max(min(limits), 0.0)


def _readable(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def require(needed: float, remedy: str, budget: float | None = None, n_threads: int = 0) -> None:
    available = _available(n_threads)
    if budget is not None:
        available = min(available, max(budget, _NEGLIGIBLE))
    if needed > available:
        raise MemoryError(
            f"this needs about {_readable(needed)} of memory and {_readable(available)} is "
            f"available; {remedy}"
        )
