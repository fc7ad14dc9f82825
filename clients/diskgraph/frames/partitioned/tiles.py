"""Cuts space into tiles, and says which tiles a disk must be sent to.

Two disks that touch share a point, once each is grown by half the gap. That point lies in a tile,
which gets both, since every test rounds outward. So labelling each tile apart misses no pair.
"""

import math
from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from diskgraph_tables.arrays import Floats, Indices

_RELATIVE_MARGIN, _LEAST_MARGIN = 1e-9, 1e-300
_SPHERE_MARGIN = 0.002  # in metres: answers on a sphere are right to 1 mm
_SUBSET_AXIS = -1
_FEWEST_SAMPLES = 16  # to cut a tile by
# A cut is of use if it copies few disks, and leaves neither side with nearly all.
_MOST_COPIES, _LARGEST_SHARE = 1.6, 0.95


class Balls(NamedTuple):
    """Disks as balls in ordinary space, which a sphere's are too, with a number for each subset.

    Each surely holds the ball of radius `inner`, and surely lies within that of `outer`.
    """

    centres: Floats  # a row for each axis
    outer: Floats
    inner: Floats
    subsets: Floats

    @classmethod
    def of(cls, disks: Any, gap: float, sphere: float | None) -> Self:
        centres = np.stack([disks[axis].to_numpy() for axis in "xyz" if axis in disks])
        reach = disks["r"].to_numpy() + gap / 2
        outer = reach * (1 + _RELATIVE_MARGIN) + _LEAST_MARGIN
        inner = reach * (1 - _RELATIVE_MARGIN) - _LEAST_MARGIN
        if sphere is not None:
            lon, lat = np.radians(centres)
            centres = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
            margin = _SPHERE_MARGIN / sphere + _RELATIVE_MARGIN
            chords = 2 * np.sin(np.minimum(reach / sphere, math.pi) / 2)
            outer, inner = chords + margin, chords - margin
        subsets = disks["subset_hash"].to_numpy() if "subset" in disks else np.zeros(len(disks))
        return cls(centres, outer, inner, subsets)

    def sides(self, rows: Indices, axis: int, cut: float) -> tuple[Indices, Indices]:
        """The rows that reach below the cut, and those that reach above it."""
        if axis == _SUBSET_AXIS:
            is_low = self.subsets[rows] <= cut
            return rows[is_low], rows[~is_low]
        centres, reach = self.centres[axis][rows], self.outer[rows]
        return rows[centres - reach <= cut], rows[centres + reach >= cut]

    def in_box(self, rows: Indices, box: Floats) -> tuple[Indices, Indices]:
        """The rows that may meet a box but do not surely cover it, and those that do."""
        low, high = box[:, :, None]
        is_wide = self.outer[rows] >= (high - low).max() / 2
        wide = rows[is_wide]
        if not len(wide):
            return rows, wide
        centres = self.centres[:, wide]
        near = np.hypot.reduce(np.maximum(np.maximum(low - centres, centres - high), 0))
        covers = np.hypot.reduce(np.maximum(centres - low, high - centres)) <= self.inner[wide]
        meeting = wide[(near <= self.outer[wide]) & ~covers]
        return np.concatenate([rows[~is_wide], meeting]), wide[covers]


class _Cut(NamedTuple):
    axis: int
    at: float
    low: "_Cut | _Tile"
    high: "_Cut | _Tile"


class _Tile(NamedTuple):
    """One that is too full to label whole is cut into blocks of rows, with a task for each pair."""

    first_task: int
    blocks: int


class Tiling:
    """A tree of cuts through a box that holds every centre, with about `most_rows` to a task.

    Each disk of the sample stands for `weights` rows.
    """

    def __init__(self, sample: Balls, weights: Floats, box: Floats, most_rows: int) -> None:
        self.tasks, self._box = 0, box
        self._root = self._grow(sample, weights, most_rows, np.arange(len(weights)), box)

    def route(
        self, balls: Balls, rows: Indices, unite: Callable[[Indices], Indices]
    ) -> Iterator[tuple[int, Indices]]:
        """Yield tasks, each with the rows that it needs.

        Whatever a disk touches within a tile that it covers, any other cover touches too. So those
        are given to `unite`, which returns one of each component, and only these are sent on.
        """
        stack = [(self._root, rows, self._box)]
        while stack:
            node, rows, box = stack.pop()
            rows, covers = balls.in_box(rows, box)
            if len(covers):
                rows = np.concatenate([rows, unite(covers) if len(covers) > 1 else covers])
            if isinstance(node, _Cut):
                sides = balls.sides(rows, node.axis, node.at)
                stack += zip(node[2:], sides, _halves(box, node.axis, node.at), strict=True)
                continue
            blocks = [rows[block :: node.blocks] for block in range(node.blocks)]
            for task, pair in enumerate(combinations(blocks, 2), node.first_task):
                yield task, np.concatenate(pair)

    def _grow(
        self, sample: Balls, weights: Floats, most_rows: int, rows: Indices, box: Floats
    ) -> _Cut | _Tile:
        rows = sample.in_box(rows, box)[0]
        weight = weights[rows].sum()
        if weight > most_rows and len(rows) >= _FEWEST_SAMPLES:
            best, least = None, _MOST_COPIES * weight
            for axis, at in _cuts_to_try(sample, weights, rows, box, weight / most_rows):
                halves = zip(sample.sides(rows, axis, at), _halves(box, axis, at), strict=True)
                sides = [(sample.in_box(*half)[0], half[1]) for half in halves]
                loads = [weights[side].sum() for side, _ in sides]
                if max(loads) <= _LARGEST_SHARE * weight and sum(loads) < least:
                    best, least = (axis, at, sides), sum(loads)
            if best:
                axis, at, sides = best
                return _Cut(axis, at, *(self._grow(sample, weights, most_rows, *s) for s in sides))
        tile = _Tile(self.tasks, 2 if weight <= 2 * most_rows else math.ceil(weight / most_rows))
        self.tasks += math.comb(tile.blocks, 2)
        return tile


def _cuts_to_try(
    sample: Balls, weights: Floats, rows: Indices, box: Floats, tiles: float
) -> Iterator[tuple[int, float]]:
    """Cuts that leave a whole number of tiles below, and those that part far-off piles."""
    share = math.ceil(tiles) // 2 / math.ceil(tiles)
    for axis in (_SUBSET_AXIS, *np.argsort(box[0] - box[1]).tolist()):
        values = sample.subsets[rows] if axis == _SUBSET_AXIS else sample.centres[axis][rows]
        values = values if axis == _SUBSET_AXIS else np.clip(values, *box[:, axis])
        even = np.quantile(values, share, weights=weights[rows], method="inverted_cdf")
        yield axis, float(even)
        yield axis, float(values.min() / 2 + values.max() / 2)


def _halves(box: Floats, axis: int, at: float) -> list[NDArray[np.float64]]:
    low, high = box.copy(), box.copy()
    if axis != _SUBSET_AXIS:
        low[1, axis] = high[0, axis] = at
    return [low, high]
