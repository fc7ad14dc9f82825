"""How busy each tenant has lately kept a worker. Metrics have no label for that."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# A field of the worker's hash in RQ: what `Activity.report` returns, in JSON.
ACTIVITY_FIELD = "diskgraph_activity"

_MEMORY_SECONDS = 10.0  # over which the weight of the past falls to 1/e
_LEAST_SHOWN = 0.001


class Activity:
    """Moving averages of the jobs that each tenant has had committed, and of its turns' time."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._reported_at = clock()
        self._averages: dict[str, tuple[float, float]] = {}
        # Since the last report.
        self._jobs: Counter[str] = Counter()
        self._seconds: dict[str, float] = {}
        self._in_turn_since: dict[str, float] = {}

    @contextmanager
    def turn(self, tenant: str) -> Iterator[None]:
        with self._lock:
            self._in_turn_since[tenant] = self._clock()
        try:
            yield
        finally:
            with self._lock:
                now = self._clock()
                self._add_time(tenant, now - self._in_turn_since.pop(tenant, now))

    def count_jobs(self, tenant: str, count: int) -> None:
        with self._lock:
            self._jobs[tenant] += count

    def report(self) -> dict[str, tuple[float, float]]:
        """Return the jobs a second and the share of the time, of each tenant that is not idle."""
        with self._lock:
            now = self._clock()
            for tenant, since in self._in_turn_since.items():  # a long turn shows before it ends
                self._add_time(tenant, now - since)
                self._in_turn_since[tenant] = now
            jobs, seconds, self._jobs, self._seconds = self._jobs, self._seconds, Counter(), {}
            elapsed, self._reported_at = max(now - self._reported_at, 1e-9), now
        # Turns on several threads overlap, and then share the time between them.
        whole = max(elapsed, sum(seconds.values()))
        kept, earlier, self._averages = math.exp(-elapsed / _MEMORY_SECONDS), self._averages, {}
        for tenant in {*earlier, *jobs, *seconds}:
            rate, share = earlier.get(tenant, (0.0, 0.0))
            rate = kept * rate + (1 - kept) * jobs[tenant] / elapsed
            share = kept * share + (1 - kept) * seconds.get(tenant, 0) / whole
            if tenant in seconds or max(rate, share) >= _LEAST_SHOWN:
                self._averages[tenant] = rate, share
        return self._averages

    def _add_time(self, tenant: str, seconds: float) -> None:
        self._seconds[tenant] = self._seconds.get(tenant, 0) + seconds
