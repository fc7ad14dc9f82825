"""Keeps the tenants in memory under a budget, by unloading those used longest ago."""

import ctypes
import mmap
import os
import resource
import threading
from collections import OrderedDict
from contextlib import suppress
from pathlib import Path
from typing import Protocol

_OVERHEAD_BYTES = 8192  # of a tenant's Python objects
_RESERVE_BYTES = 16 << 20
_TRIM_AFTER_BYTES = 2 << 20  # of commits
_LIBC, _M_ARENA_MAX = ctypes.CDLL(None), -8
_trim_heap = getattr(_LIBC, "malloc_trim", None)  # only glibc has it
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class Unloadable(Protocol):
    """Holds a tenant in memory, and can let it go."""

    def unload_if_idle(self) -> None: ...


def available_bytes() -> int:
    """The machine's memory, or the container's if that is less."""
    limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limit = min(limit, int(Path(path).read_text()))
    return limit


def process_limit_bytes() -> int:
    """The most memory that this process may use, as far as it can tell."""
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min([available_bytes(), *(each for each in limits if each != resource.RLIM_INFINITY)])


def share_one_heap() -> None:
    """For a whole process, before it has threads. glibc cannot trim the end of a thread's heap."""
    if _trim_heap:
        _LIBC.mallopt(_M_ARENA_MAX, 1)


class MemoryBudget:
    """Counts the memory of a worker's loaded tenants, and unloads some when there is too much."""

    def __init__(self, budget_bytes: int) -> None:
        self.used_bytes = 0
        self._budget_bytes = budget_bytes
        self._sizes: OrderedDict[Unloadable, int] = OrderedDict()
        self._lock = threading.RLock()
        self._reserve: mmap.mmap | None = None
        self._untrimmed_bytes = 0
        self.keep_reserve()

    def __len__(self) -> int:
        return len(self._sizes)

    def use(self, tenant: Unloadable, nbytes: int) -> None:
        """A tenant in use stays, even if it alone is over the budget."""
        with self._lock:
            self.release(tenant)
            self._sizes[tenant] = nbytes + _OVERHEAD_BYTES
            self.used_bytes += nbytes + _OVERHEAD_BYTES
            excess, oldest = self.used_bytes - self._budget_bytes, []
            for other, size in self._sizes.items():
                if excess <= 0 or not self._budget_bytes or other is tenant:
                    break
                oldest.append(other)
                excess -= size
            for other in oldest:
                other.unload_if_idle()

    def unload_idle(self) -> bool:
        """Unload every tenant that is not in use, and return whether there was any."""
        with self._lock:
            loaded = list(self._sizes)
            for tenant in loaded:
                tenant.unload_if_idle()
            return len(self._sizes) < len(loaded)

    def on_commit(self, nbytes: int, *, jobs_wait: bool) -> None:
        """Making a commit takes several times its size, which malloc would keep for good."""
        self._untrimmed_bytes += nbytes
        if _trim_heap and not jobs_wait and self._untrimmed_bytes >= _TRIM_AFTER_BYTES:
            self._untrimmed_bytes = 0
            _trim_heap(0)

    def keep_reserve(self) -> None:
        """Set address space aside, if there is room. It is never touched, so it takes no memory."""
        if self._reserve is None:
            with suppress(OSError):
                self._reserve = mmap.mmap(-1, _RESERVE_BYTES, mmap.MAP_PRIVATE)

    def free_reserve(self) -> None:
        """Leave room for the other tenants: malloc keeps much of what an unloaded one freed."""
        self._reserve = None

    def release(self, tenant: Unloadable) -> None:
        with self._lock:
            self.used_bytes -= self._sizes.pop(tenant, 0)
