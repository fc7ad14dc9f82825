"""The right answers, by trying all pairs. Shares no code with the engine."""

from collections import Counter
from fractions import Fraction
from typing import NamedTuple

import numpy as np

SPHERES = {"earth": 6_371_008.8, "moon": 1_737_400.0, "mars": 3_389_500.0}


class Merge(NamedTuple):
    site: int
    component: int
    absorbed: list[int]
    size: int


class Answer(NamedTuple):
    labels: list[int]
    merges: list[Merge]
    joined: list[int]  # each disk's component just after its own insertion


def touch_exactly(a, b, gap=0.0) -> bool:
    """Decide in rational arithmetic whether two planar disks (x, y, r) are adjacent."""
    (x, y, r), (u, v, s) = (map(Fraction, map(float, disk)) for disk in (a, b))
    return (x - u) ** 2 + (y - v) ** 2 <= (r + s + Fraction(gap)) ** 2


def great_circle(x, y, xs, ys, sphere) -> np.ndarray:
    """Return distances in metres, by the arctangent formula, which holds at every range."""
    apart, here, there = np.radians(np.asarray(xs) - x), np.radians(y), np.radians(ys)
    east = np.cos(there) * np.sin(apart)
    north = np.cos(here) * np.sin(there) - np.sin(here) * np.cos(there) * np.cos(apart)
    up = np.sin(here) * np.sin(there) + np.cos(here) * np.cos(there) * np.cos(apart)
    return np.arctan2(np.hypot(east, north), up) * SPHERES.get(sphere, sphere)


def neighbours(disk, xs, ys, rs, *, gap=0.0, sphere=None) -> np.ndarray:
    """Return the rows adjacent to `disk`. In the plane, floats settle only the plain cases."""
    x, y, r = disk
    reach = rs + r + gap
    if sphere is not None:
        return np.flatnonzero(great_circle(x, y, xs, ys, sphere) <= reach + 1e-7)
    apart = np.hypot(xs - x, ys - y)
    adjacent = apart <= reach
    for row in np.flatnonzero(abs(apart - reach) <= 1e-14 * reach + 1e-323):
        adjacent[row] = touch_exactly(disk, (xs[row], ys[row], rs[row]), gap)
    return np.flatnonzero(adjacent)


def all_pairs(xs, ys, rs, *, gap=0.0, sphere=None) -> Answer:
    """Insert the disks in order. Components are named by their oldest site."""
    xs, ys, rs = (np.asarray(column, dtype=float) for column in (xs, ys, rs))
    labels, merges, joined = np.arange(len(xs)), [], []
    for site, disk in enumerate(zip(xs, ys, rs, strict=True)):
        rows = neighbours(disk, xs[:site], ys[:site], rs[:site], gap=gap, sphere=sphere)
        names = np.unique(labels[rows]).tolist()
        labels[site] = names[0] if names else site
        if len(names) > 1:
            labels[np.isin(labels, names)] = names[0]
            merges.append(Merge(site, names[0], names[1:], int((labels == names[0]).sum())))
        joined.append(int(labels[site]))
    return Answer(labels.tolist(), merges, joined)


def merge_list(merges) -> list[Merge]:
    """Turn the columns that `insert_many` returns into the rows that `all_pairs` gives."""
    absorbed, offsets = merges.absorbed.tolist(), merges.offsets.tolist()
    rows = zip(merges.site.tolist(), merges.component.tolist(), merges.size.tolist(), strict=True)
    return [
        Merge(site, component, absorbed[offsets[row] : offsets[row + 1]], size)
        for row, (site, component, size) in enumerate(rows)
    ]


class StepEvent(NamedTuple):
    kind: str
    disk: object
    component: object
    size: int
    parts: list[tuple]  # of (name, size)


class Model:
    """Disks under any ids, through puts and removals, with the events of each step."""

    def __init__(self, *, gap=0.0, sphere=None):
        self.settings = {"gap": gap, "sphere": sphere}
        self.disks = {}  # by id, oldest first
        self.touching = {}
        self.labels = {}

    def put(self, rows) -> list[StepEvent]:
        """Apply rows of (id, x, y, r) as one step."""
        rows = list(rows)
        for id, *disk in rows:
            self.disks[id] = tuple(map(float, disk))
            self._disconnect(id)
        ids, columns = list(self.disks), np.array(list(self.disks.values())).reshape(-1, 3).T
        for id in {row[0] for row in rows}:
            for other in (
                ids[row] for row in neighbours(self.disks[id], *columns, **self.settings)
            ):
                if other != id:
                    self.touching[id].add(other)
                    self.touching[other].add(id)
        return self._events([row[0] for row in rows])

    def remove(self, ids) -> list[StepEvent]:
        ids = list(ids)
        for id in ids:
            self._disconnect(id)
            del self.touching[id]
            self.disks.pop(id, None)
        return self._events(ids)

    def hops(self, start) -> dict:
        """Return the fewest hops from a disk to each that it is connected to."""
        hops, queue = {start: 0}, [start]
        for id in queue:
            for other in self.touching[id] - hops.keys():
                hops[other] = hops[id] + 1
                queue.append(other)
        return hops

    def _disconnect(self, id):
        for other in self.touching.get(id, ()):
            self.touching[other].discard(id)
        self.touching[id] = set()

    def _events(self, rows):
        before, found = self.labels, {}
        for id in self.disks:
            if id not in found:
                found |= dict.fromkeys(self.hops(id), id)
        after = self.labels = {id: found[id] for id in self.disks}

        parts = {}  # by old and new component; both these and their disks come oldest first
        for id in before:
            if id in after:
                parts.setdefault((before[id], after[id]), []).append(id)
        parts_of_old, parts_of_new = (
            {name: [] for name in side.values()} for side in (before, after)
        )
        for (old, new), ids in parts.items():
            parts_of_old[old].append((ids[0], len(ids)))
            parts_of_new[new].append((ids[0], len(ids)))

        first_in_old, first_in_new = (
            {side.get(id): id for id in rows[::-1]} for side in (before, after)
        )
        sizes, events = Counter(after.values()), []
        for name, own in parts_of_old.items():
            if [part[0] for part in own] != [name]:
                kind = "split" if len(own) > 1 else "rename" if own else "end"
                size = sum(part[1] for part in own)
                events.append(StepEvent(kind, first_in_old[name], name, size, own))
        for name, own in parts_of_new.items():
            if len(own) > 1:
                events.append(StepEvent("merge", first_in_new[name], name, sizes[name], own))
        return events
