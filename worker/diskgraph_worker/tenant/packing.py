"""Ids and events written straight into msgpack, with no Python object for each."""

import msgpack
import numpy as np
from numpy.typing import ArrayLike

from diskgraph_engine import Merges
from diskgraph_engine.compiler.jit import kernel
from diskgraph_worker.tenant.ids import Bytes, IdTable, Ints

VALUES_PER_EVENT = 5  # entry id, disk, component, absorbed, size

_TEXT32, _TEXT16, _TEXT8 = 0xDB, 0xDA, 0xD9
_QUOTE, _BACKSLASH, _COMMA, _OPEN, _CLOSE, _DASH, _ZERO, _U, _A = b'"\\,[]-0ua'
_EVENT_OVERHEAD_BYTES = 64
_ESCAPE_BYTES = 6  # \u001f


def array_header(length: int) -> bytes:
    return b"\xdd" + length.to_bytes(4, "big")


def id_texts(ids: IdTable, sites: ArrayLike) -> list[str]:
    chosen = np.array(sites, np.int64)
    out = np.empty(_text_bytes(ids.starts, chosen) + 3 * len(chosen), np.uint8)
    _put_ids(out, ids.text, ids.starts, chosen)
    texts: list[str] = msgpack.unpackb(array_header(len(chosen)) + out.tobytes())
    return texts


def pack_events(ids: IdTable, merges: Merges, first_seq: int) -> bytes:
    """The values of each event's stream entry, as msgpack texts end to end."""
    site, component, size, offsets, absorbed = (
        np.array(column, np.int64)
        for column in (merges.site, merges.component, merges.size, merges.offsets, merges.absorbed)
    )
    room = _text_bytes(ids.starts, site) + _text_bytes(ids.starts, component)
    room += _ESCAPE_BYTES * _text_bytes(ids.starts, absorbed) + 3 * len(absorbed)
    out = np.empty(room + _EVENT_OVERHEAD_BYTES * len(site), np.uint8)
    end = _put_events(
        out, ids.text, ids.starts, first_seq, site, component, size, offsets, absorbed
    )
    return out[:end].tobytes()


@kernel
def _text_bytes(starts: Ints, sites: Ints) -> int:
    total = 0
    for site in sites:
        total += starts[site + 1] - starts[site]
    return total


@kernel
def _put_ids(out: Bytes, text: Bytes, starts: Ints, sites: Ints) -> None:
    at = 0
    for site in sites:
        at = _put_id(out, at, text, starts[site], starts[site + 1])


@kernel
def _put_events(
    out: Bytes,
    text: Bytes,
    starts: Ints,
    first_seq: int,
    site: Ints,
    component: Ints,
    size: Ints,
    offsets: Ints,
    absorbed: Ints,
) -> int:
    at = int(offsets[0])  # 0; a literal would have each callee compiled twice
    for row in range(len(site)):
        end = _put_decimal(out, at, first_seq + row)
        out[end], out[end + 1] = _DASH, _ZERO
        out[at + 1] += 2
        at = _put_id(out, end + 2, text, starts[site[row]], starts[site[row] + 1])
        at = _put_id(out, at, text, starts[component[row]], starts[component[row] + 1])
        header, at = at, at + 5
        for i in range(offsets[row], offsets[row + 1]):
            out[at] = _OPEN if i == offsets[row] else _COMMA
            at = _put_json(out, at + 1, text, starts[absorbed[i]], starts[absorbed[i] + 1])
        out[at] = _CLOSE
        out[header] = _TEXT32
        for i in range(4):
            out[header + 4 - i] = (at - header - 4) >> 8 * i & 0xFF
        at = _put_decimal(out, at + 1, size[row])
    return at


@kernel
def _put_id(out: Bytes, at: int, text: Bytes, start: int, stop: int) -> int:
    length = stop - start
    out[at], out[at + 1], out[at + 2] = _TEXT16, length >> 8, length & 0xFF
    for i in range(length):
        out[at + 3 + i] = text[start + i]
    return at + 3 + length


@kernel
def _put_decimal(out: Bytes, at: int, value: int) -> int:
    digits, bound = 1, 10
    while value >= bound:
        digits, bound = digits + 1, bound * 10
    out[at], out[at + 1] = _TEXT8, digits
    for i in range(digits):
        out[at + 1 + digits - i] = _ZERO + value % 10
        value //= 10
    return at + 2 + digits


@kernel
def _put_json(out: Bytes, at: int, text: Bytes, start: int, stop: int) -> int:
    out[at] = _QUOTE
    at += 1
    for i in range(start, stop):
        byte = text[i]
        if byte < 0x20:
            low = byte & 0x0F
            out[at], out[at + 1], out[at + 2], out[at + 3] = _BACKSLASH, _U, _ZERO, _ZERO
            out[at + 4] = _ZERO + (byte >> 4)
            out[at + 5] = _ZERO + low if low < 10 else _A + low - 10
            at += _ESCAPE_BYTES
            continue
        if byte in (_QUOTE, _BACKSLASH):
            out[at] = _BACKSLASH
            at += 1
        out[at] = byte
        at += 1
    out[at] = _QUOTE
    return at + 1
