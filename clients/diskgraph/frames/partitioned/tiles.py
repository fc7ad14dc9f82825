"""Cuts space into tiles of about one partition's disks, and says which tiles a disk goes to.

Grown by half the gap, two disks that touch share a point on the line between their centres. Each
disk goes to every tile that it meets, so those two meet in the tile of that point.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from diskgraph.frames.partitioned.tasks import Part, first_alike, hashes
from diskgraph_tables.arrays import Floats, Indices

# Far more than the rounding of any step here, or of the engine's test on a sphere.
_RELATIVE_SLACK, _LEAST_SLACK, _CHORD_SLACK = 1e-12, 1e-300, 1e-8
_TOLERANCE = 1.5  # times the wanted number of disks, that a tile may hold
_SUBSETS = -1  # as an axis


class Balls(NamedTuple):
    """Disks as balls: of the plane, of space, or around points of the unit sphere."""

    centres: Floats  # a row for each axis
    outer: Floats  # radii that are surely not too small, with half the gap
    inner: Floats  # and surely not too large
    subsets: Floats  # a hash of each disk's subset

    @classmethod
    def of(cls, disks: Part, gap: float, sphere: float | None) -> "Balls":
        centres = np.array([disks[axis].to_numpy() for axis in "xyz" if axis in disks])
        radii = disks["r"].to_numpy() + gap / 2
        slack = radii * _RELATIVE_SLACK + _LEAST_SLACK
        if sphere is not None:
            lon, lat = np.radians(centres)
            centres = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
            radii, slack = 2 * np.sin(np.minimum(radii / sphere, math.pi) / 2), _CHORD_SLACK
        subsets = hashes(disks["subset"]) if "subset" in disks else np.zeros(len(disks))
        return cls(centres, radii + slack, radii - 4 * slack, subsets.astype(float))

    def bounds(self) -> Floats:
        """The least and the greatest centre on each axis, as two rows."""
        lows, highs = self.centres.min(1, initial=np.inf), self.centres.max(1, initial=-np.inf)
        return np.array([lows, highs])

    def sort_out(self, rows: Indices, box: Floats) -> tuple[Indices, Indices]:
        """Return the rows that may meet the box but not cover it, and those that cover it."""
        is_large = self.inner[rows] >= math.hypot(*(box[1] - box[0])) / 2
        if not is_large.any():
            return rows, rows[:0]
        large = rows[is_large]
        above, below = (
            self.centres[:, large] - box[1, :, None],
            box[0, :, None] - self.centres[:, large],
        )
        nearest = np.hypot.reduce(np.maximum(np.maximum(above, below), 0))
        covers = np.hypot.reduce(np.maximum(np.abs(above), np.abs(below))) <= self.inner[large]
        crosses = ~covers & (nearest <= self.outer[large])
        return np.concatenate([rows[~is_large], large[crosses]]), large[covers]

    def sides(self, rows: Indices, axis: int, at: float) -> tuple[Indices, Indices]:
        if axis == _SUBSETS:
            is_below = self.subsets[rows] < at
            return rows[is_below], rows[~is_below]
        centres, radii = self.centres[axis][rows], self.outer[rows]
        return rows[centres - radii <= at], rows[centres + radii >= at]


@dataclass
class _Region:
    """A node of a k-d tree. Its box holds a centre, and so on a sphere some point of the sphere."""

    box: Floats
    cost: float  # the disks that its tiles are sent, all together
    # If it is not cut, its disks are dealt into so many blocks, and each two of those make a tile.
    blocks: int = 2
    first_tile: int = 0
    axis: int = 0
    at: float = 0.0
    halves: tuple["_Region", ...] = ()

    def leaves(self) -> Iterator["_Region"]:
        if not self.halves:
            yield self
        for half in self.halves:
            yield from half.leaves()


class Tiling:
    """The tiles for a table, planned from a sample in which each disk stands for `weights`."""

    def __init__(
        self, sample: Balls, weights: Floats, bounds: Floats, *, rows: float, is_sphere: bool
    ) -> None:
        if is_sphere:  # an arc bulges out of the box around its ends
            bulge = math.hypot(*(bounds[1] - bounds[0])) ** 2 / 4 + 2 * _CHORD_SLACK
            bounds = bounds + np.array([[-bulge], [bulge]])
        everyone = np.arange(len(weights))
        self._root = _plan(sample, weights, rows, bounds, everyone, everyone)
        self.count = 0
        for leaf in self._root.leaves():
            leaf.first_tile, self.count = self.count, self.count + math.comb(leaf.blocks, 2)

    def place(self, disks: Part, balls: Balls, rows: Indices) -> tuple[Indices, Indices, Indices]:
        """Return the row and the tile of each copy to send, and pairs of rows that surely touch.

        The disks of one subset that cover a region touch each other, and whatever else meets it.
        So only one of them goes on into that region.
        """
        copies, tiles, pairs = [rows[:0]], [rows[:0]], [np.empty((2, 0), np.intp)]
        ahead = [(self._root, rows)]
        while ahead:
            region, rows = ahead.pop()
            rows, covering = balls.sort_out(rows, region.box)
            if len(covering):
                firsts = np.zeros_like(covering)
                if "subset" in disks:
                    firsts = first_alike(disks.iloc[covering], ["subset"])
                pairs.append(np.array([covering, covering[firsts]]))
                rows = np.concatenate([rows, covering[np.unique(firsts)]])
            if region.halves:
                ahead += zip(region.halves, balls.sides(rows, region.axis, region.at), strict=True)
                continue
            block = rows % region.blocks
            for tile, (a, b) in enumerate(combinations(range(region.blocks), 2), region.first_tile):
                copies.append(rows[(block == a) | (block == b)])
                tiles.append(np.full(len(copies[-1]), tile))
        return np.concatenate(copies), np.concatenate(tiles), np.concatenate(pairs, axis=1)


def _plan(
    sample: Balls, weights: Floats, wanted: float, box: Floats, near: Indices, inside: Indices
) -> _Region:
    """Of the sample, the disks `near` may meet the box, and those `inside` have centres in it."""
    near = sample.sort_out(near, box)[0]
    load = weights[near].sum()
    if load <= _TOLERANCE * wanted:
        return _Region(box, load + wanted / 10)
    blocks = math.ceil(2 * load / (_TOLERANCE * wanted))
    whole = _Region(box, load * (blocks - 1), blocks)
    own = weights[inside].sum()
    # Few centres in a full box mean that rims cross it, and those would cross its halves too.
    if own < wanted / 4:
        return whole
    axis = (
        _SUBSETS
        if np.ptp(sample.subsets[inside])
        else np.ptp(sample.centres[:, inside], 1).argmax()
    )
    places = (sample.subsets if axis == _SUBSETS else sample.centres[axis])[inside]
    if not np.ptp(places):
        return whole
    order, parts = np.argsort(places), max(2, round(own / wanted))
    middle = np.searchsorted(np.cumsum(weights[inside][order]), own * (parts // 2) / parts)
    at = max(places[order[middle]], places[places > places.min()].min())
    boxes = box.copy(), box.copy()
    if axis != _SUBSETS:
        boxes[0][1, axis] = boxes[1][0, axis] = at
    sides = zip(boxes, sample.sides(near, axis, at), (places < at, places >= at), strict=True)
    halves = tuple(_plan(sample, weights, wanted, b, n, inside[is_in]) for b, n, is_in in sides)
    cost = sum(half.cost for half in halves)
    return whole if cost >= whole.cost else _Region(box, cost, axis=axis, at=at, halves=halves)


def least_connected(pairs: Indices, count: int) -> Indices:
    """For each number below `count`, the least that a chain of pairs leads to."""
    least = np.arange(count)
    while (pairs := least[pairs][:, least[pairs[0]] != least[pairs[1]]]).size:
        np.minimum.at(least, pairs.max(0), pairs.min(0))
        while not np.array_equal(further := least[least], least):
            least = further
    return least
