"""Gives tenants turns, first come first served, and never two at once to one tenant.

Turns that will take long (a large recovery, a large or long job) have threads of their own, so that
any number of them leaves the other tenants served.
"""

import logging
import math
import threading
import time
from collections.abc import Callable
from enum import Enum, auto
from queue import SimpleQueue
from typing import Protocol

from diskgraph_protocol.limits import MIB

logger = logging.getLogger(__name__)

_BATCH_BYTES = MIB // 4
_LONE_BATCH_BYTES = 3 * _BATCH_BYTES  # fewer commits cost less, but keep others waiting longer
_QUICK_THREADS = 4
_SLOW_THREADS = 2
_ALONE_AFTER_SECONDS = 30.0


class TurnResult(Enum):
    """What a tenant needs after a turn."""

    IDLE = auto()  # no turn until it is woken
    AGAIN = auto()  # another turn, after those who wait
    SLOW = auto()  # a turn on a thread for slow turns


class Runnable(Protocol):
    """Works in turns. `slow` says that the turn may take long without holding up the others."""

    def turn(self, *, slow: bool) -> TurnResult: ...


class Scheduler:
    """Runs tenants' turns on a fixed set of threads."""

    def __init__(self, on_failure: Callable[[Exception], None] | None = None) -> None:
        self._on_failure = on_failure
        self._lock = threading.Lock()
        self._active: dict[Runnable, bool] = {}  # whether it was woken since its turn began
        self._started: dict[Runnable, float] = {}
        self._quick: SimpleQueue[Runnable | None] = SimpleQueue()
        self._slow: SimpleQueue[Runnable | None] = SimpleQueue()
        self._stopping = False
        self._last_served, self._tenant_changed_at = 0, -math.inf
        self._queue_of_thread = [self._quick] * _QUICK_THREADS + [self._slow] * _SLOW_THREADS
        self._threads = [
            threading.Thread(target=self._serve, args=(queue,), name="turns", daemon=True)
            for queue in self._queue_of_thread
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """Let the turns in progress end, and begin no more."""
        self._stopping = True
        for queue in self._queue_of_thread:
            queue.put(None)
        for thread in self._threads:
            thread.join()

    def wake(self, runnable: Runnable) -> None:
        with self._lock:
            if runnable not in self._active:
                self._quick.put(runnable)
            self._active[runnable] = True

    @property
    def longest_turn_seconds(self) -> float:
        """Of those in progress."""
        now = time.monotonic()
        return now - min(self._started.copy().values(), default=now)

    @property
    def batch_bytes(self) -> int:
        """How much job data a turn may take: more if all turns have lately gone to one tenant."""
        serves_one = time.monotonic() - self._tenant_changed_at > _ALONE_AFTER_SECONDS
        return _LONE_BATCH_BYTES if serves_one else _BATCH_BYTES

    @property
    def threads_alive(self) -> bool:
        return all(thread.is_alive() for thread in self._threads)

    def _serve(self, queue: SimpleQueue[Runnable | None]) -> None:
        while (runnable := queue.get()) is not None and not self._stopping:
            self._active[runnable] = False
            self._started[runnable] = now = time.monotonic()
            if self._last_served not in (0, id(runnable)):
                self._tenant_changed_at = now
            self._last_served = id(runnable)
            try:
                after = runnable.turn(slow=queue is self._slow)
            except Exception as cause:
                logger.exception("a turn failed; the next sweep will try again")
                if self._on_failure:
                    self._on_failure(cause)
                after = TurnResult.IDLE
            del self._started[runnable]
            with self._lock:
                if after is TurnResult.SLOW:
                    self._slow.put(runnable)
                elif after is TurnResult.AGAIN or self._active[runnable]:
                    self._quick.put(runnable)
                else:
                    del self._active[runnable]
