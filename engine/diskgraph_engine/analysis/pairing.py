"""`pairs`: every two disks that touch."""

import reprlib
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from diskgraph_engine.compiler.arrays import Floats, Ints
from diskgraph_engine.compiler.intrinsics import atomic_load, greater, lesser, lowest_bit
from diskgraph_engine.compiler.jit import routine, standalone_entry
from diskgraph_engine.compiler.structs import Int32, Row
from diskgraph_engine.geometry.metric import Ball, centre_distance, nearest_shift, shift_of, unit_of
from diskgraph_engine.geometry.space import AXES, R, X, Y, Z
from diskgraph_engine.limits import MOST_PAIRS
from diskgraph_engine.static import walking
from diskgraph_engine.static.disks import Sides, checked_disks
from diskgraph_engine.static.leaves import all_of, ball, touching
from diskgraph_engine.static.state import KEEP_ALL, Forest, Task
from diskgraph_engine.static.trees import Trees

_ROOM_PER_LEAF = 128
"""So many pairs are kept while they are counted. Disks that have more are searched again."""

_UNLIMITED = 1 << 62


class Pairs(NamedTuple):
    """Rows `a` and `b` that touch, and their distance less both radii. `a` is the earlier."""

    a: Ints
    b: Ints
    clearance: Floats


class TooManyPairsError(ValueError):
    """More than `limit` pairs of disks touch."""

    def __init__(self, limit: int) -> None:
        super().__init__(limit)
        self.limit = limit

    def __str__(self) -> str:
        return (
            f"more than {self.limit:,} pairs touch: raise the limit, or use links, hops or "
            "critical, which list no pairs"
        )


def pairs(
    x: ArrayLike,
    y: ArrayLike,
    r: ArrayLike,
    *,
    limit: int | None = MOST_PAIRS,
    z: ArrayLike | None = None,
    box: Sides | None = None,
    gap: float = 0.0,
    sphere: str | float | None = None,
    subsets: ArrayLike | None = None,
    threads: int | None = None,
) -> Pairs:
    """Return every two disks that touch, in the order of `a` and then of `b`.

    In a box, two disks are listed once, with the clearance of their nearest copies.

    >>> pairs([0, 9, 1.5], [0, 0, 0], [1, 1, 1])
    Pairs(a=array([0]), b=array([2]), clearance=array([-0.5]))

    Args:
        limit: the most pairs to return, or None for any number. Each takes 24 bytes.
        The rest are those of `components`.

    Raises:
        TooManyPairsError: as soon as the count passes `limit`, before memory is taken for them.
    """
    if limit is not None and (
        isinstance(limit, bool) or not hasattr(limit, "__index__") or limit < 0
    ):
        raise ValueError(f"limit must be a whole number from 0, or None, got {reprlib.repr(limit)}")
    trees = Trees(checked_disks(x, y, r, z, box, gap, sphere, subsets, threads), KEEP_ALL)
    keys = _list_keys(trees, _UNLIMITED if limit is None else min(int(limit), _UNLIMITED))
    trees.on_threads(keys.sort, [()])
    found = Pairs(keys, np.empty_like(keys), np.empty(len(keys)))
    by_row = np.empty((trees.count, AXES))
    trees.run_all(
        _order_by_row, [(*part, by_row.ctypes.data) for part in trees.shares(trees.count)]
    )
    arguments = trees.geometry.gap, *(array.ctypes.data for array in (by_row, *found))
    trees.run_all(_unpack, [(*share, *arguments) for share in trees.shares(len(keys))])
    return found


def _list_keys(trees: Trees, limit: int) -> Ints:
    """Return each pair as one number: its earlier row in the high half, and the later below."""
    shares, leaves = trees.shares(len(trees.leaves), 8), trees.leaves.ctypes.data
    counts: list[int] = []

    def search(start: int, stop: int, keys: Ints, most: int) -> int:
        return trees.call(_search, start, stop, leaves, keys.ctypes.data, len(keys), most)

    def count(start: int, stop: int) -> tuple[int, Ints]:
        keys = np.empty(_ROOM_PER_LEAF * (stop - start), np.int64)
        found = search(start, stop, keys, limit - sum(counts))
        counts.append(found)
        if sum(counts) > limit:
            raise TooManyPairsError(limit)
        return found, keys[:found] if found <= len(keys) else keys[:0].copy()

    def store(start: int, stop: int, kept: Ints, keys: Ints) -> None:
        if len(kept) == len(keys):
            keys[:] = kept
        else:
            search(start, stop, keys, limit)

    counted = trees.on_threads(count, shares)
    keys, end, calls = np.empty(sum(counts), np.int64), 0, []
    for share, (found, kept) in zip(shares, counted, strict=True):
        calls.append((*share, kept, keys[end : (end := end + found)]))
    trees.on_threads(store, calls)
    return keys


@standalone_entry
def _search(
    forest: Forest,
    task: Task,
    start: int,
    stop: int,
    leaves: Row[Int32],
    keys: Row[int],
    room: int,
    most: int,
) -> int:
    """Count the pairs of some leaves with later positions, until there are more than `most`."""
    walk, metric, sites, count = task.walk, task.metric, forest.sites, 0
    for number in range(start, stop):
        if count > most or atomic_load(forest.stopped, 0):
            break
        leaf = forest.nodes[leaves[number]]
        walking.begin_onward(forest, task, leaves[number])
        while count <= most and walking.next_leaf(forest, task):
            other, mask = forest.nodes[walk.other], walk.found
            while mask:
                slot, mask = lowest_bit(mask), mask & (mask - 1)
                a, later = leaf.start + slot, walking.later_than(task, slot)
                found = touching(forest, task, other.start, a, all_of(other) & later)
                while found:
                    b, found = other.start + lowest_bit(found), found & (found - 1)
                    if metric.wraps and shift_of(metric) != nearest_shift(
                        metric, ball(forest, task, a), ball(forest, task, b)
                    ):
                        continue
                    if count < room:
                        keys[count] = lesser(sites[a], sites[b]) << 32 | greater(sites[a], sites[b])
                    count += 1
    return count


@standalone_entry
def _order_by_row(forest: Forest, task: Task, start: int, stop: int, by_row: Row[float]) -> None:
    """Put each disk's values side by side, so that reading one misses the cache only once."""
    for position in range(start, stop):
        at = AXES * forest.sites[position]
        by_row[at + X], by_row[at + Y], by_row[at + Z], by_row[at + R] = ball(
            forest, task, position
        )


@routine(inline=True)
def _ball_of_row(by_row: Row[float], row: int) -> Ball:
    at = AXES * row
    return by_row[at + X], by_row[at + Y], by_row[at + Z], by_row[at + R]


@standalone_entry
def _unpack(
    forest: Forest,
    task: Task,
    start: int,
    stop: int,
    gap: float,
    by_row: Row[float],
    keys: Row[int],
    later: Row[int],
    clearances: Row[float],
) -> None:
    """Leave only the earlier row in each key. Rounding never puts a clearance above the gap."""
    for pair in range(start, stop):
        if atomic_load(forest.stopped, 0):
            return
        keys[pair], later[pair] = keys[pair] >> 32, keys[pair] & 0xFFFFFFFF
        a, b = _ball_of_row(by_row, keys[pair]), _ball_of_row(by_row, later[pair])
        clearance = centre_distance(task.metric, a, b) - (a[R] + b[R])
        clearances[pair] = lesser(clearance * unit_of(task.metric), gap)
