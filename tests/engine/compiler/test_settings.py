"""Numba's environment variables, each in a process that compiles a small program afresh."""

import os
import subprocess
import sys

PROGRAM = """
import ctypes
from typing import Annotated
from diskgraph_engine.compiler.jit import entry, kernel, routine
from diskgraph_engine.compiler.structs import Int32, Row, Vector, struct
from diskgraph_engine.compiler.vectors import push

@struct
class Stack:
    values: Vector[Int32]
    pair: Annotated[Row[Int32], 2]
    spare: int

@routine
def read(stack: Stack, way: int, index: int) -> int:
    if way == 0:
        return abs(stack.values[index])
    return stack.values.items[index] if way == 1 else stack.pair[index]

@entry(nogil=True)
def push_and_read(stack: Stack, way: int, index: int) -> int:
    stack.values.length = 0
    push(stack.values, -7)
    return read(stack, way, index)

@kernel
def larger(a, b):
    return max(a, b)

stack = Stack()
print(push_and_read.run(ctypes.addressof(stack), 0, 0), larger(1, 2))
for way in range(3):
    try:
        push_and_read.run(ctypes.addressof(stack), way, 2)  # past the end, but in our own memory
    except IndexError:
        print("caught", way)
"""


def run_with(folder, **settings):
    (folder / "program.py").write_text(PROGRAM)
    places = {"NUMBA_CACHE_DIR": str(folder), "XDG_CACHE_HOME": str(folder)}
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "0"} | places | settings
    return subprocess.run(
        [sys.executable, "program.py"], cwd=folder, env=environment, capture_output=True, text=True
    )


def test_bounds_checks_catch_a_read_past_a_vectors_end(tmp_path):
    done = run_with(tmp_path, NUMBA_BOUNDSCHECK="1")
    assert (done.stdout, done.stderr) == ("7 2\ncaught 0\ncaught 1\ncaught 2\n", "")


def test_code_is_compiled_even_if_numba_is_told_not_to(tmp_path):
    done = run_with(tmp_path, NUMBA_DISABLE_JIT="1")
    assert (done.returncode, done.stdout, done.stderr) == (0, "7 2\n", "")
