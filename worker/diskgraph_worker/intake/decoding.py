"""The `data` field of a job, decoded within limits. Nothing is imported or unpickled."""

import zlib
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray

from diskgraph_engine.compiler.jit import kernel
from diskgraph_protocol.errors import Code, DiskGraphError, error, short_repr
from diskgraph_protocol.limits import MAX_JOB_BYTES, MAX_NESTING, MAX_ROWS, MIB

DISCARDED_FUNCTION = "diskgraph.discarded"

_CALL = b"\x94"  # msgpack's array of four
_ZLIB = b"\x78"
_HARMLESS_BYTES = 256  # whatever this much unpacks to is small
_SPARE_VALUES = 100  # for the call around the rows
_INFLATE_AT_ONCE_BYTES = 4 * MIB


class Call(NamedTuple):
    """The function that a job names, with its arguments as yet unchecked."""

    function: str
    args: list[Any]
    kwargs: dict[str, Any]


def too_large(what: str) -> DiskGraphError:
    return error(Code.TOO_LARGE, f"{what}; send the work as several jobs", field="data")


def decode_call(data: bytes) -> Call:
    body = _inflate(data) if data[:1] == _ZLIB else data
    if body[:1] != _CALL:
        raise _not_a_call(body)
    if len(body) > _HARMLESS_BYTES:
        _check_shape(body)
    try:
        function, instance, args, kwargs = msgpack.unpackb(body)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as cause:
        reason = type(cause).__name__
        raise error(Code.BAD_JOB, f"is not valid msgpack ({reason})", field="data") from None
    if type(function) is not str or instance is not None:
        raise error(
            Code.UNKNOWN_FUNCTION,
            f'name the job in text, as in "diskgraph.insert"; got {short_repr(function)}',
        )
    if function == DISCARDED_FUNCTION:
        raise error(Code.JOB_MISSING, "its arguments were not kept when it failed; send it anew")
    if type(args) is not list or type(kwargs) is not dict:
        raise _not_a_call(body)
    return Call(function, args, kwargs)


def _not_a_call(body: bytes) -> DiskGraphError:
    is_pickle = body[:1] == b"\x80" and body[1:2] in b"\x02\x03\x04\x05" and body[-1:] == b"."
    if is_pickle or body[:2] == b'["':
        return error(
            Code.WRONG_SERIALIZER,
            f"the job is {'a pickle' if is_pickle else 'JSON'}, and only msgpack is read: "
            "use rq.Queue(..., serializer=msgpack)",
            field="data",
        )
    return error(
        Code.BAD_JOB, "must be the msgpack array [function, nil, args, kwargs]", field="data"
    )


def _inflate(data: bytes) -> bytes:
    try:
        inflater = zlib.decompressobj()
        piece = inflater.decompress(data, _INFLATE_AT_ONCE_BYTES)
        if inflater.eof:
            return piece
        # Count before keeping, so that a bomb never takes more memory than one piece.
        size = len(piece)
        while piece and not inflater.eof:
            piece = inflater.decompress(inflater.unconsumed_tail, _INFLATE_AT_ONCE_BYTES)
            size += len(piece)
            if size > MAX_JOB_BYTES:
                raise too_large(f"inflates to more than {MAX_JOB_BYTES // MIB} MiB")
        return zlib.decompress(data, bufsize=size or 1)
    except zlib.error:
        raise error(Code.BAD_JOB, "is cut short, or is not valid zlib", field="data") from None


def _check_shape(body: bytes) -> None:
    shape = measure(body)
    if shape.nesting > MAX_NESTING:
        raise error(Code.TOO_LARGE, f"is nested more than {MAX_NESTING} deep", field="data")
    if (
        shape.longest > MAX_ROWS
        or shape.arrays + shape.maps > MAX_ROWS + _SPARE_VALUES
        or shape.values > 5 * MAX_ROWS + _SPARE_VALUES
    ):
        raise too_large(f"holds more than {MAX_ROWS:,} rows")
    if shape.maps > _SPARE_VALUES:
        raise error(Code.INVALID_ARGUMENT, "rows must be arrays, not maps", field="data")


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
    """Measure a msgpack value without building it: a megabyte of empty maps unpacks to 74.

    It counts up to the end of the data, or to the first level that is too deep.
    """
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
