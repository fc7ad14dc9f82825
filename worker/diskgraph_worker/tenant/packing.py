"""Ids, events and changes written straight into msgpack or JSON, with no Python object for each."""

from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import ArrayLike

from diskgraph_engine import Changes, Merges, Step
from diskgraph_engine.compiler.jit import kernel
from diskgraph_protocol.events import EVENT_KINDS
from diskgraph_protocol.limits import ARGUMENT_BYTES
from diskgraph_worker.tenant.ids import Bytes, IdTable, IdTexts, Ints

_TEXT32, _TEXT16, _TEXT8 = 0xDB, 0xDA, 0xD9
_QUOTE, _BACKSLASH, _COMMA, _OPEN, _CLOSE, _CLOSE_BRACE, _DASH, _ZERO, _U, _A = b'"\\,[]}-0ua'
_EVENT_OVERHEAD_BYTES = 120
_PART_OVERHEAD_BYTES = 32
_ROW_OVERHEAD_BYTES = 48  # of a change: two groups, and punctuation
_ENTRY_ROWS = 4096  # at most, in one entry of the feed
_ESCAPE_BYTES = 6  # \u001f

# The fixed texts of events, in the form that ids have.
_TEXTS = "[]", '{"id":', ',"size":', "null"
_WORDS = np.array(list("".join(_TEXTS).encode()), np.uint8)
_WORD_STARTS = np.cumsum([0, *map(len, _TEXTS)])
_MERGE = EVENT_KINDS.index("merge")
_NO_NAMES, _PART_ID, _PART_SIZE, _NULL = range(len(_TEXTS))


def array_header(length: int) -> bytes:
    return b"\xdd" + length.to_bytes(4, "big")


def id_texts(ids: IdTable | IdTexts, sites: ArrayLike) -> list[str]:
    chosen = np.array(sites, np.int64)
    out = np.empty(_text_bytes(ids.starts, chosen) + 3 * len(chosen), np.uint8)
    _put_ids(out, ids.text, ids.starts, chosen)
    texts: list[str] = msgpack.unpackb(array_header(len(chosen)) + out.tobytes())
    return texts


class EventTable(NamedTuple):
    """Events as columns. Row `i` lists the next `counts[i]` of `listed`, with their `sizes`.

    A merge lists the components that it absorbed, and any other event its parts.
    """

    kind: Ints  # an index into EVENT_KINDS
    site: Ints
    component: Ints
    size: Ints
    counts: Ints
    listed: Ints
    sizes: Ints

    @classmethod
    def of(cls, results: Iterable[Merges | Step]) -> "EventTable":
        tables = [cls(*[np.empty(0, np.int64)] * len(cls._fields))]
        for kind, run in groupby(filter(len, results), type):
            alike: list[Any] = list(run)
            tables += map(_of_merges, alike) if kind is Merges else [_of_steps(alike)]
        return cls(*map(np.concatenate, zip(*tables, strict=True)))

    def count_by_kind(self) -> dict[str, int]:
        counts = np.bincount(self.kind, minlength=len(EVENT_KINDS)).tolist()
        return dict(zip(EVENT_KINDS, counts, strict=True))


def _of_merges(merges: Merges) -> EventTable:
    kind, counts = np.full(len(merges), _MERGE), np.diff(merges.offsets)
    named = merges.site, merges.component, merges.size
    return EventTable(kind, *named, counts, merges.absorbed, np.zeros_like(merges.absorbed))


def _of_steps(steps: list[Step]) -> EventTable:
    kind, site, component, size, offsets, parts, sizes = (
        np.concatenate([getattr(step, name) for step in steps])
        for name in ("kind", "site", "component", "size", "offsets", "parts", "part_sizes")
    )
    # Each step's offsets start again from 0, which makes one false count between two steps.
    between_steps = np.cumsum([len(step) + 1 for step in steps])[:-1] - 1
    counts = np.delete(np.diff(offsets), between_steps)
    is_merge = kind == _MERGE
    surviving_names = (np.cumsum(counts) - counts)[is_merge]
    listed = np.delete(parts, surviving_names), np.delete(sizes, surviving_names)
    return EventTable(kind, site, component, size, counts - is_merge, *listed)


def pack_events(ids: IdTable, events: EventTable, first_seq: int, offset: int = -1) -> bytes:
    """A msgpack array: the values of each event's stream entry, end to end.

    They are its kind, as an index into EVENT_KINDS; its entry id, `disk`, `component`, `absorbed`
    and `size`; and unless it is a merge, `parts`. Given the `offset` of the first, each ends with
    its own, which counts the bytes before it.
    """
    count, merges = len(events.kind), int((events.kind == _MERGE).sum())
    room = _text_bytes(ids.starts, events.site) + _text_bytes(ids.starts, events.component)
    room += _ESCAPE_BYTES * _text_bytes(ids.starts, events.listed)
    room += _PART_OVERHEAD_BYTES * len(events.listed) + _EVENT_OVERHEAD_BYTES * count
    out = np.empty(room, np.uint8)
    end = _put_events(out, ids.text, ids.starts, first_seq, offset, _WORDS, _WORD_STARTS, *events)
    return array_header((7 + (offset >= 0)) * count - merges) + out[:end].data


def pack_changes(
    ids: IdTable, records: Sequence[tuple[str, Changes]], first_seq: int, offset: int
) -> tuple[list[tuple[str, str, str, str]], list[bytes]]:
    """The feed's entries for these records, the first of which has `offset` rows before it.

    Returns each entry's id, `cause`, `pieces` and `offset`; and the `ids`, `before` and `after` of
    each in turn, as JSON.
    """
    sites, before, after = map(np.concatenate, zip(*(each for _, each in records), strict=True))
    lengths = ids.starts[sites + 1] - ids.starts[sites]
    longest = int(lengths.max()) + _ROW_OVERHEAD_BYTES
    most_rows = min(_ENTRY_ROWS, ARGUMENT_BYTES // (_ESCAPE_BYTES * longest))
    entries, start = [], 0
    bounds: list[int] = []
    for seq, (cause, changes) in enumerate(records, first_seq):
        starts = range(start, start + len(changes.sites), most_rows)
        for piece in range(len(starts)):
            entries.append((f"{seq}-{piece}", cause, str(len(starts)), str(offset + start)))
        bounds += starts
        start = starts.stop
    out = np.empty(_ESCAPE_BYTES * int(lengths.sum()) + _ROW_OVERHEAD_BYTES * len(sites), np.uint8)
    columns, view = (np.array([*bounds, start]), sites, before, after), out.data
    cuts = _put_changes(out, ids.text, ids.starts, _WORDS, _WORD_STARTS, *columns).tolist()
    return entries, [bytes(view[start:stop]) for start, stop in pairwise(cuts)]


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
    offset: int,
    words: Bytes,
    word_starts: Ints,
    kind: Ints,
    site: Ints,
    component: Ints,
    size: Ints,
    counts: Ints,
    listed: Ints,
    sizes: Ints,
) -> int:
    at = first = int(word_starts[0])  # 0; a literal would have each callee compiled twice
    for row in range(len(site)):
        start = at
        out[at] = kind[row]
        at += 1
        end = _put_decimal(out, at, first_seq + row)
        out[end], out[end + 1] = _DASH, _ZERO
        out[at + 1] += 2
        at = _put_id(out, end + 2, text, starts[site[row]], starts[site[row] + 1])
        at = _put_id(out, at, text, starts[component[row]], starts[component[row] + 1])
        is_merge = kind[row] == _MERGE
        if not is_merge:
            at = _put_id(out, at, words, word_starts[_NO_NAMES], word_starts[_NO_NAMES + 1])
            at = _put_decimal(out, at, size[row])
        header, at = at, at + 6
        for i in range(first, first + counts[row]):
            if i > first:
                out[at] = _COMMA
                at += 1
            if not is_merge:
                at = _put_bytes(out, at, words, word_starts[_PART_ID], word_starts[_PART_ID + 1])
            at = _put_json(out, at, text, starts[listed[i]], starts[listed[i] + 1])
            if not is_merge:
                at = _put_bytes(
                    out, at, words, word_starts[_PART_SIZE], word_starts[_PART_SIZE + 1]
                )
                at = _put_digits(out, at, sizes[i]) + 1
                out[at - 1] = _CLOSE_BRACE
        first += counts[row]
        at = _end_json_array(out, header, at)
        if is_merge:
            at = _put_decimal(out, at, size[row])
        if offset >= 0:
            at = _put_decimal(out, at, offset + start)
    return at


@kernel
def _put_changes(
    out: Bytes,
    text: Bytes,
    starts: Ints,
    words: Bytes,
    word_starts: Ints,
    bounds: Ints,
    sites: Ints,
    before: Ints,
    after: Ints,
) -> Ints:
    """Return where each column starts, and where the last ends."""
    cuts = np.zeros(3 * len(bounds) - 2, np.int64)
    at = cuts[0]
    for entry in range(len(bounds) - 1):
        for column in range(3):
            for row in range(bounds[entry], bounds[entry + 1]):
                out[at] = _COMMA if row > bounds[entry] else _OPEN
                at += 1
                group = before[row] if column == 1 else after[row]
                if column == 0:
                    at = _put_json(out, at, text, starts[sites[row]], starts[sites[row] + 1])
                elif group:
                    at = _put_digits(out, at, group)
                else:
                    at = _put_bytes(out, at, words, word_starts[_NULL], word_starts[_NULL + 1])
            out[at] = _CLOSE
            at = cuts[3 * entry + column + 1] = at + 1
    return cuts


@kernel
def _end_json_array(out: Bytes, header: int, at: int) -> int:
    """Six bytes were left at `header`, for msgpack's length of the text and the bracket."""
    out[header], out[header + 5], out[at] = _TEXT32, _OPEN, _CLOSE
    for i in range(4):
        out[header + 4 - i] = (at - header - 4) >> 8 * i & 0xFF
    return at + 1


@kernel
def _put_id(out: Bytes, at: int, text: Bytes, start: int, stop: int) -> int:
    length = stop - start
    out[at], out[at + 1], out[at + 2] = _TEXT16, length >> 8, length & 0xFF
    return _put_bytes(out, at + 3, text, start, stop)


@kernel
def _put_bytes(out: Bytes, at: int, text: Bytes, start: int, stop: int) -> int:
    for i in range(stop - start):
        out[at + i] = text[start + i]
    return at + stop - start


@kernel
def _put_decimal(out: Bytes, at: int, value: int) -> int:
    end = _put_digits(out, at + 2, value)
    out[at], out[at + 1] = _TEXT8, end - at - 2
    return end


@kernel
def _put_digits(out: Bytes, at: int, value: int) -> int:
    digits, bound = 1, 10
    while value >= bound:
        digits, bound = digits + 1, bound * 10
    left, ten = np.uint64(value), np.uint64(10)  # unsigned, to spare each step a test of the sign
    for i in range(digits):
        out[np.uint64(at + digits - 1 - i)] = np.uint64(_ZERO) + left % ten
        left //= ten
    return at + digits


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
