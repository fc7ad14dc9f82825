"""Lets the blocking client talk to several servers at once."""

import threading
from collections import deque
from collections.abc import Callable


class BackgroundQueue:
    """Runs functions one at a time, on a thread that lasts only while there are some.

    One of these serves each server, so a frozen server ties up one thread and one connection. The
    thread is a daemon, unlike those of a `ThreadPoolExecutor`, which would delay the program's end.
    """

    def __init__(self) -> None:
        self._waiting: deque[Callable[[], None]] = deque()
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None

    def submit(self, work: Callable[[], None]) -> None:
        with self._lock:
            self._waiting.append(work)
            if self._thread is None or not self._thread.is_alive():  # none survives a fork
                self._thread = threading.Thread(target=self._run, name="diskgraph", daemon=True)
                self._thread.start()

    def _run(self) -> None:
        while True:
            with self._lock:
                if not self._waiting:
                    self._thread = None
                    return
                work = self._waiting.popleft()
            work()
