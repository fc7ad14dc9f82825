"""Measures a msgpack value without building it: a megabyte of empty maps unpacks to 74."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diskgraph_engine.compiler.jit import kernel
from diskgraph_protocol.limits import MAX_NESTING


class Shape(NamedTuple):
    """How many values a msgpack value holds, its longest array or map, and its depth."""

    values: int
    arrays: int
    maps: int
    longest: int
    nesting: int


def _type_bytes() -> NDArray[np.int64]:
    """For each first byte: the width of its length field, and its fixed number of further bytes."""
    table = np.zeros((256, 2), np.int64)
    table[0xA0:0xC0, 1] = range(32)  # short text
    table[0xC4:0xC7, 0] = table[0xC7:0xCA, 0] = table[0xD9:0xDC, 0] = 1, 2, 4  # bytes, ext, text
    table[0xC7:0xCA, 1] = 1
    table[0xCA:0xD9, 1] = 4, 8, 1, 2, 4, 8, 1, 2, 4, 8, 2, 3, 5, 9, 17  # numbers, short ext
    table[0xDC:0xE0, 0] = 2, 4, 2, 4  # arrays, maps
    return table


_TYPE_BYTES = _type_bytes()


def measure(packed: bytes) -> Shape:
    """Count up to the end of the data, or to the first level that is too deep."""
    open_counts = np.ones(MAX_NESTING + 2, np.int64)
    return Shape(*_measure(np.frombuffer(packed, np.uint8), _TYPE_BYTES, open_counts))


@kernel
def _measure(
    data: NDArray[np.uint8], type_bytes: NDArray[np.int64], open_counts: NDArray[np.int64]
) -> tuple[int, int, int, int, int]:
    values = arrays = maps = longest = nesting = level = at = 0
    while at < len(data) and level >= 0 and level < len(open_counts) - 1:
        first = int(data[at])
        width, fixed = type_bytes[first, 0], type_bytes[first, 1]
        length = first & 0x0F if 0x80 <= first < 0xA0 else 0
        for i in range(at + 1, min(at + 1 + width, len(data))):
            length = length << 8 | int(data[i])
        at += 1 + width + fixed
        values += 1
        open_counts[level] -= 1
        is_map = 0x80 <= first < 0x90 or 0xDE <= first <= 0xDF
        if is_map or 0x90 <= first < 0xA0 or 0xDC <= first <= 0xDD:
            maps += is_map
            arrays += not is_map
            level += 1
            open_counts[level] = 2 * length if is_map else length
            longest, nesting = max(longest, length), max(nesting, level)
        else:
            at += length
        while level >= 0 and open_counts[level] == 0:
            level -= 1
    return values, arrays, maps, longest, nesting
