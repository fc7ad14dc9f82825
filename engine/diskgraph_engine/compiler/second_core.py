"""A second process that shares a long compile, since Numba compiles on one thread.

Both go through one list, from opposite ends, and skip what they find in the cache. The first never
waits for the second, so nothing is lost if that fails to start or has nowhere to write.
"""

import contextlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

_PROGRAM = """
import os, sys
parent, sys.path[:] = os.getppid(), sys.argv[1].split(os.pathsep)
from diskgraph_engine.compiler.jit import compile_from_the_end
for _ in compile_from_the_end(sys.argv[2:]):
    if os.getppid() != parent:
        break
"""


def _can_start() -> bool:
    """An interpreter that is embedded or frozen may name another program as its executable."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return (cores or 1) > 1 and is_python and not hasattr(sys, "frozen")


@contextlib.contextmanager
def helping_with(functions: Sequence[Callable[..., Any]]) -> Iterator[None]:
    """Have the entry points of these functions compiled elsewhere too, until the block ends."""
    names = [f"{function.__module__}:{function.__name__}" for function in functions]
    command = [sys.executable, "-Pc", _PROGRAM, os.pathsep.join(map(str, sys.path)), *names]
    process, nowhere = None, subprocess.DEVNULL
    try:
        with contextlib.suppress(OSError):
            if names and _can_start():
                process = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
        yield
    finally:
        if process is not None:
            process.kill()
            process.wait()
