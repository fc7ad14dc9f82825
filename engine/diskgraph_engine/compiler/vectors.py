"""How vectors grow and shrink.

Small ones live on the heap. On Linux a large one is a mapping of its own, which grows without a
copy, goes back to the system when freed, and uses huge pages: a search of a large graph is
otherwise mostly misses of the address cache.
"""

import contextlib
import ctypes
import mmap
import sys
from collections.abc import Callable
from typing import Any

from diskgraph_engine.compiler.declarations import external, on_any_vector
from diskgraph_engine.compiler.intrinsics import CACHE_LINE, greater, lesser, move_bytes
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import Int32, Vector, struct

_LARGE = 1 << 19
_PAGES = 1 << 16
_HUGE_PAGE = 1 << 21
_CAN_REMAP = sys.platform == "linux"
_READ_WRITE, _MAY_MOVE, _USE_HUGE_PAGES = 3, 1, 14
_ANONYMOUS = getattr(mmap, "MAP_PRIVATE", 0) | getattr(mmap, "MAP_ANONYMOUS", 0)

_malloc, _free = external("PyMem_RawMalloc"), external("PyMem_RawFree")
# Elsewhere the calls to these are dead code, which the compiler removes.
_mmap, _mremap, _munmap, _madvise = map(external, ("mmap", "mremap", "munmap", "madvise"))


@struct
class Allocation:
    """Any vector, with its items as a plain address."""

    items: int
    length: int
    capacity: int
    block: int
    block_bytes: int


@routine(inline=True)
def _is_mapping(size: int) -> bool:
    return _CAN_REMAP and size >= _LARGE


@routine(inline=False)
def _set_capacity(vector: Allocation, capacity: int, item_bytes: int) -> None:
    size = capacity * item_bytes + CACHE_LINE
    remap = _is_mapping(size) and _is_mapping(vector.block_bytes)
    if _is_mapping(size):
        step = _HUGE_PAGE if size > 2 * _HUGE_PAGE else _PAGES
        size = (size + step - 1) & -step
    if remap:
        block = _mremap(vector.block, vector.block_bytes, size, _MAY_MOVE)
    elif _is_mapping(size):
        block = _mmap(0, size, _READ_WRITE, _ANONYMOUS, -1, 0)
    else:
        block = _malloc(size)
    if block == 0 or block == -1:
        raise MemoryError
    if size > 2 * _HUGE_PAGE and _is_mapping(size):
        _madvise(block, size, _USE_HUGE_PAGES)
    items = (block + CACHE_LINE - 1) & -CACHE_LINE
    if not remap:
        move_bytes(items, vector.items, vector.length * item_bytes)
        if _is_mapping(vector.block_bytes):
            _munmap(vector.block, vector.block_bytes)
        else:
            _free(vector.block)
    vector.items, vector.block, vector.block_bytes = items, block, size
    vector.capacity = (block + size - items) // item_bytes


@routine(inline=True)
def _extend_bytes(vector: Allocation, count: int, item_bytes: int) -> int:
    start = vector.length
    if start + count > vector.capacity:
        step = start >> 4 if _is_mapping(vector.block_bytes) else start
        if start * item_bytes >= _LARGE:
            step = lesser(step, start >> 2)
        _set_capacity(vector, start + greater(count, step), item_bytes)
    vector.length = start + count
    return start


@routine
def _clear_bytes(vector: Allocation, item_bytes: int) -> None:
    vector.length = 0
    if vector.block_bytes >= _LARGE:
        _set_capacity(vector, 0, item_bytes)


extend: Callable[[Vector[Any], int], int] = on_any_vector(_extend_bytes)
"""Add so many uninitialised items, and return the index of the first."""

clear: Callable[[Vector[Any]], None] = on_any_vector(_clear_bytes)
"""Drop all items, and give the memory back if it is large."""


@routine(inline=True)
def push(stack: Vector[Int32], value: int) -> None:
    index = extend(stack, 1)
    stack[index] = value


@routine(inline=True)
def pad(vector: Vector[Int32], length: int, value: int) -> None:
    """Make a vector at least so long, with `value` in the new places."""
    if vector.length < length:
        for index in range(extend(vector, length - vector.length), length):
            vector[index] = value


@routine(inline=True)
def pop(stack: Vector[Int32]) -> int:
    value = stack[stack.length - 1]
    stack.length -= 1
    return value


_FREE = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyMem_RawFree", ctypes.pythonapi))


def release(vector: Allocation) -> None:
    """Free a vector, from Python."""
    if _is_mapping(vector.block_bytes):
        ctypes.pythonapi.munmap(ctypes.c_void_p(vector.block), ctypes.c_size_t(vector.block_bytes))
    elif vector.block:
        _FREE(vector.block)


def new_mapping(size: int) -> mmap.mmap | None:
    """Return memory for Python that grows as a large vector does, or None if that has no use."""
    if not _is_mapping(size):
        return None
    try:
        mapping = mmap.mmap(-1, size, _ANONYMOUS)
    except OSError as error:
        raise MemoryError from error
    with contextlib.suppress(OSError):
        mapping.madvise(_USE_HUGE_PAGES)
    return mapping
