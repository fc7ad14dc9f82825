"""Disk ids and their sites, in three flat arrays: a dict of str would outweigh the engine."""

import secrets
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diskgraph_engine.compiler.jit import kernel
from diskgraph_worker.intake.arguments import PackedIds

Bytes = NDArray[np.uint8]
Ints = NDArray[np.int64]

# Random, so that no producer can choose ids that collide. No answer depends on it.
_HASH_KEY = secrets.randbits(62) | 1 << 62 | 1
_LOW = 0xFFFFFFFF
_ROWS_FETCHED_TOGETHER = 64
_LEAST_ROWS_TO_PRUNE = 1024
ABSENT = -1


class IdTexts(NamedTuple):
    """The ids of the sites that a table held at one moment, which its later changes leave alone."""

    text: Bytes
    starts: Ints

    def packed(self, sites: Ints) -> PackedIds:
        lengths = self.starts[sites + 1] - self.starts[sites]
        out = np.empty(lengths.sum(), np.uint8)
        _gather(out, self.text, self.starts, sites)
        return PackedIds(out.tobytes(), lengths)


def take_ids(ids: PackedIds, rows: Ints) -> PackedIds:
    starts = np.concatenate([[0], np.cumsum(ids.lengths)])
    return IdTexts(np.frombuffer(ids.text, np.uint8).copy(), starts).packed(rows)


class IdTable:
    """Finds a disk's site by its id, and its id by its site.

    Ids only ever go on the end. A removed id is no longer found, and may be added again at a new
    site, but its text stays until `select` makes a new table: events still have to name it.
    """

    def __init__(self) -> None:
        self.text: Bytes = np.empty(64, np.uint8)
        self.starts: Ints = np.zeros(9, np.int64)
        # Open addressing. A slot holds 31 bits of the hash above site + 1, or 0 when free.
        self._slots: Ints = np.zeros(16, np.int64)
        self._count = 0

    def __len__(self) -> int:
        """The number of sites, those of removed ids included."""
        return self._count

    def __getitem__(self, site: int) -> str:
        return self.text[self.starts[site] : self.starts[site + 1]].tobytes().decode()

    @property
    def nbytes(self) -> int:
        return self.text.nbytes + self.starts.nbytes + self._slots.nbytes

    def find(self, ids: PackedIds) -> Ints:
        """Each id's site, or ABSENT."""
        return self._look_up(ids, add=False)

    def add(self, ids: PackedIds) -> Ints:
        """Each id's site. New ids get the next ones, in order."""
        self._reserve(len(ids.lengths), len(ids.text))
        return self._look_up(ids, add=True)

    def are_new(self, ids: PackedIds) -> bool:
        """Whether the ids differ from each other, and from all in the table."""
        count = self._count
        self.add(ids)
        added = self._count - count
        self.truncate(count)
        return added == len(ids.lengths)

    def remove(self, sites: Ints) -> None:
        """The sites must differ from each other, and must not have been removed."""
        text, lengths = self.view().packed(sites)
        _free(self._slots, _hashes(np.frombuffer(text, np.uint8), lengths, _HASH_KEY), sites)

    def truncate(self, count: int) -> None:
        """Undo the end of the last `add`, so that `count` sites are left."""
        if count < self._count:
            self.remove(np.arange(count, self._count))
            self._count = count

    def view(self) -> IdTexts:
        return IdTexts(self.text, self.starts)

    def select(self, sites: Ints) -> "IdTable":
        """A new table, in which the ids of these sites are numbered 0, 1, 2 and so on."""
        table = IdTable()
        table.add(self.view().packed(sites))
        return table

    def _look_up(self, ids: PackedIds, *, add: bool) -> Ints:
        keys = np.frombuffer(ids.text, np.uint8)
        sites = _hashes(keys, ids.lengths, _HASH_KEY)
        self._count = _probe(
            self._slots, self.text, self.starts, self._count, keys, ids.lengths, sites, add
        )
        return sites

    def _reserve(self, ids: int, text_bytes: int) -> None:
        count, used = self._count, int(self.starts[self._count])
        if used + text_bytes > len(self.text):
            text = np.empty(max(used + text_bytes, 3 * len(self.text) // 2), np.uint8)
            text[:used] = self.text[:used]
            self.text = text
        if count + ids >= len(self.starts):
            starts = np.empty(max(count + ids + 1, 3 * len(self.starts) // 2), np.int64)
            starts[: count + 1] = self.starts[: count + 1]
            self.starts = starts
        if (needed := (count + ids) * 3 // 2) > len(self._slots):
            slots = np.zeros(1 << needed.bit_length(), np.int64)
            _rehash(self._slots, slots)
            self._slots = slots


class IdColumns:
    """Values by id, in named columns. `defaults` has what each holds for a new id."""

    def __init__(self, defaults: Mapping[str, float]) -> None:
        self.ids = IdTable()
        self._defaults = defaults
        self._columns = {name: np.full(0, value) for name, value in defaults.items()}
        self._rows_kept = 0

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._columns[name][: len(self)]

    @property
    def nbytes(self) -> int:
        return self.ids.nbytes + sum(column.nbytes for column in self._columns.values())

    @property
    def has_doubled(self) -> bool:
        """Since the last `keep`, which its growth has therefore paid for."""
        return len(self) > max(2 * self._rows_kept, _LEAST_ROWS_TO_PRUNE)

    def find(self, ids: PackedIds) -> Ints:
        return self.ids.find(ids)

    def add(self, ids: PackedIds) -> Ints:
        rows = self.ids.add(ids)
        for name, column in self._columns.items():
            if len(self) > len(column):
                more = max(len(self) - len(column), len(column) // 4)
                self._columns[name] = np.append(column, np.full(more, self._defaults[name]))
        return rows

    def keep(self, is_kept: NDArray[np.bool_]) -> None:
        """Drop the other rows, and number these from 0."""
        if not is_kept.all():
            self._columns = {name: self[name][is_kept] for name in self._columns}
            self.ids = self.ids.select(np.flatnonzero(is_kept))
        self._rows_kept = len(self)


@kernel
def _hashes(keys: Bytes, lengths: Ints, key: int) -> Ints:
    hashes = np.empty(len(lengths), np.int64)
    multiplier, start = np.uint64(key), 0
    for row in range(len(lengths)):
        mixed = multiplier
        for at in range(start, start + lengths[row]):
            mixed = (mixed ^ np.uint64(keys[at])) * multiplier
            mixed ^= mixed >> np.uint64(32)
        hashes[row] = (mixed * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(33)
        start += lengths[row]
    return hashes


@kernel
def _probe(
    slots: Ints,
    text: Bytes,
    starts: Ints,
    count: int,
    keys: Bytes,
    lengths: Ints,
    hashes: Ints,
    add: bool,
) -> int:
    """Replace each of `hashes` by its key's site, and return the new count."""
    mask, start, fetched = len(slots) - 1, 0, 0
    for row in range(len(lengths)):
        if row % _ROWS_FETCHED_TOGETHER == 0:  # so that their cache misses overlap
            for ahead in range(row, min(row + _ROWS_FETCHED_TOGETHER, len(lengths))):
                fetched |= slots[hashes[ahead] & mask]
        length, site = lengths[row], ABSENT
        slot = hashes[row] & mask
        while slots[slot] != 0 and site == ABSENT:
            other = (slots[slot] & _LOW) - 1
            if slots[slot] >> 32 == hashes[row] and starts[other + 1] - starts[other] == length:
                same = 0
                while same < length and text[starts[other] + same] == keys[start + same]:
                    same += 1
                if same == length:
                    site = other
            slot = (slot + 1) & mask
        if site == ABSENT and add:
            site, count = count, count + 1
            slots[slot] = hashes[row] << 32 | count
            for i in range(length):
                text[starts[site] + i] = keys[start + i]
            starts[count] = starts[site] + length
        hashes[row] = site
        start += length
    return count if fetched >= 0 else ABSENT  # never negative, but it keeps the fetches compiled in


@kernel
def _free(slots: Ints, hashes: Ints, sites: Ints) -> None:
    """Later entries shift back into each gap, so that no search stops short of them."""
    mask = len(slots) - 1
    for row in range(len(sites)):
        gap = hashes[row] & mask
        while slots[gap] & _LOW != sites[row] + 1:
            gap = (gap + 1) & mask
        slot = (gap + 1) & mask
        while slots[slot] != 0:
            home = slots[slot] >> 32 & mask
            if (slot - home) & mask >= (slot - gap) & mask:
                slots[gap], gap = slots[slot], slot
            slot = (slot + 1) & mask
        slots[gap] = 0


@kernel
def _gather(out: Bytes, text: Bytes, starts: Ints, sites: Ints) -> None:
    at = 0
    for site in sites:
        for i in range(starts[site], starts[site + 1]):
            out[at] = text[i]
            at += 1


@kernel
def _rehash(old: Ints, new: Ints) -> None:
    mask = len(new) - 1
    for entry in old:
        if entry != 0:
            slot = entry >> 32 & mask
            while new[slot] != 0:
                slot = (slot + 1) & mask
            new[slot] = entry
