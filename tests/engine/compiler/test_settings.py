"""Numba's environment variables, each in a process that compiles a small program afresh."""

import os
import subprocess
import sys

PROGRAM = """
import ctypes
from diskgraph_engine.compiler.jit import entry, kernel, routine
from diskgraph_engine.compiler.structs import Int32, Vector, struct
from diskgraph_engine.compiler.vectors import push

@struct
class Stack:
    values: Vector[Int32]

@routine
def read(stack: Stack, index: int) -> int:
    return abs(stack.values[index])

@entry(nogil=True)
def push_and_read(stack: Stack, index: int) -> int:
    push(stack.values, -7)
    return read(stack, index)

@kernel
def larger(a, b):
    return max(a, b)

stack = Stack()
print(push_and_read.run(ctypes.addressof(stack), 0), larger(1, 2), flush=True)
push_and_read.run(ctypes.addressof(stack), 2)  # just past the end, but within the allocation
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
    assert done.stdout == "7 2\n"
    assert done.stderr.splitlines()[-1].startswith("IndexError: Vector_")


def test_code_is_compiled_even_if_numba_is_told_not_to(tmp_path):
    done = run_with(tmp_path, NUMBA_DISABLE_JIT="1")
    assert (done.returncode, done.stdout, done.stderr) == (0, "7 2\n", "")
