"""Running calls on several threads, none of which outlives them. So a fork finds no pool."""

import operator
import os
import reprlib
import threading
from collections import deque
from collections.abc import Callable, Sequence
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
    threads: int, function: Callable[..., Result], calls: Sequence[tuple[Any, ...]]
) -> list[Result]:
    """Return the result of `function` for each tuple of arguments. This thread works too."""
    waiting = deque(enumerate(calls))
    results: dict[int, Result] = {}
    errors: list[BaseException] = []

    def work() -> None:
        while not errors:
            try:
                index, arguments = waiting.popleft()
            except IndexError:
                return
            try:
                results[index] = function(*arguments)
            except BaseException as error:
                errors.append(error)

    started = []
    try:
        for _ in range(min(threads, len(calls)) - 1):
            thread = threading.Thread(target=work, name="diskgraph-components")
            try:
                thread.start()
            except RuntimeError:  # the system has no more threads to give
                break
            started.append(thread)
        work()
    finally:
        waiting.clear()
        for thread in started:
            thread.join()
    if errors:
        raise errors[0]
    return [results[index] for index in range(len(calls))]
