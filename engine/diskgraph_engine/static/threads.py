"""Running calls on several threads, none of which outlives them. So a fork finds no pool."""

import contextlib
import operator
import os
import reprlib
import threading
from collections import deque
from collections.abc import Callable, Sequence
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

Result = TypeVar("Result")


def checked_threads(threads: Any) -> int:
    """Return how many threads may run: with None, one for each core that the process may use."""
    if threads is None:
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1
    if isinstance(threads, bool) or not hasattr(threads, "__index__") or threads < 1:
        raise ValueError(f"threads must be a whole number from 1, got {reprlib.repr(threads)}")
    return operator.index(threads)


def run_all(
    threads: int,
    function: Callable[..., Result],
    calls: Sequence[tuple[Any, ...]],
    stop: Callable[[], None] | None = None,
) -> list[Result]:
    """Return the result of `function` for each tuple of arguments. This thread works too.

    With `stop` it only waits, since compiled code hears no Ctrl-C. It then calls `stop`, which
    must make the running calls return.
    """
    if stop is None and min(threads, len(calls)) <= 1:
        return [function(*arguments) for arguments in calls]
    waiting = deque(enumerate(calls))
    results: dict[int, Result] = {}
    errors: list[BaseException] = []
    ended: SimpleQueue[None] = SimpleQueue()

    # So a thread whose start is interrupted never gets a call. Ctrl-C can leave an Event locked.
    begun: SimpleQueue[None] = SimpleQueue()

    def work() -> None:
        begun.put(begun.get())
        while not errors:
            try:
                index, arguments = waiting.popleft()
            except IndexError:
                break
            try:
                results[index] = function(*arguments)
            except BaseException as error:
                errors.append(error)
        ended.put(None)

    started = []
    try:
        for _ in range(min(threads, len(calls)) - (stop is None)):
            thread = threading.Thread(target=work, name="diskgraph-components")
            try:
                thread.start()
            except RuntimeError:  # the system has no more threads to give
                break
            started.append(thread)
        begun.put(None)
        if stop is None or not started:
            work()
        else:
            running = len(started)
            while running:
                # With a timeout, as the signal may have gone to another thread.
                with contextlib.suppress(Empty):
                    ended.get(timeout=0.1)
                    running -= 1
    except BaseException:
        if stop is not None:
            stop()
        raise
    finally:
        waiting.clear()
        begun.put(None)
        for thread in started:
            thread.join()
    if errors:
        raise errors[0]
    return [results[index] for index in range(len(calls))]
