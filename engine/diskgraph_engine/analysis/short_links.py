"""A head start for Borůvka's rounds, where components are many and evenly spread.

All links up to some gap are listed: one or two for each disk. A component that has a link in that
list has its cheapest there, so rounds over the list make true links, far faster than rounds over
the trees. If the disks are too uneven for the list to fit, nothing is made.
"""

import math

import numpy as np

from diskgraph_engine.compiler.arrays import Int32s
from diskgraph_engine.compiler.intrinsics import atomic_load, greater, lesser, lowest_bit
from diskgraph_engine.compiler.jit import routine, standalone_entry
from diskgraph_engine.compiler.structs import NONE, Int32, Row, struct
from diskgraph_engine.geometry.metric import gap_range, least_gap_between, stored_gap
from diskgraph_engine.static import walking
from diskgraph_engine.static.leaves import all_of, ball, other_than, touching
from diskgraph_engine.static.state import LEAF_SIZE, Forest, Task
from diskgraph_engine.static.trees import Array, Trees
from diskgraph_engine.static.union_find import unite

_LINKS_PER_LEAF = 30
_ROOM_PER_LEAF = 36
_STEPS_PER_LINK = 48
_SAMPLED_LEAVES = 256


@struct
class ShortLink:
    """Two positions, and bounds on their gap."""

    a: Int32
    b: Int32
    low: float
    high: float


def make_short_links(trees: Trees, labels: Int32s, max_gap: float, ends: Int32s) -> int:
    """Make some links, write their positions to `ends`, and return how many there are."""

    def listed(leaves: Int32s, gap: float, room: Array) -> int:
        addresses = (array.ctypes.data for array in (leaves, labels, room))
        return trees.call(_list, len(leaves), len(room), gap, *addresses)

    sample = trees.leaves[:: len(trees.leaves) // _SAMPLED_LEAVES + 1].copy()
    room, exponent = np.empty(_LINKS_PER_LEAF * len(sample), ShortLink), -525.0
    for step in 2.0 ** np.arange(9, -7, -1):  # bisect for the widest gap that fits the sample
        exponent += step * (listed(sample, 2 ** (exponent + step), room) != NONE)
    gap, shares = min(2**exponent, max_gap), trees.shares(len(trees.leaves), 2)
    links = np.empty(_ROOM_PER_LEAF * len(trees.leaves), ShortLink)
    rooms = [links[_ROOM_PER_LEAF * start : _ROOM_PER_LEAF * stop] for start, stop in shares]
    calls = [(trees.leaves[a:b], gap, room) for (a, b), room in zip(shares, rooms, strict=True)]
    counts = trees.on_threads(listed, calls)
    if NONE in counts:
        return 0
    lists = [(_ROOM_PER_LEAF * start, n) for (start, _), n in zip(shares, counts, strict=True)]
    bounds, best = np.full(trees.count, math.inf), np.full(trees.count, NONE)
    arrays = np.array(lists), links, bounds, best, ends
    return trees.run(_make, trees.count, len(lists), *(array.ctypes.data for array in arrays))


@standalone_entry
def _list(
    forest: Forest,
    task: Task,
    leaf_count: int,
    room: int,
    gap: float,
    leaves: Row[Int32],
    labels: Row[Int32],
    links: Row[ShortLink],
) -> int:
    """List the links of some leaves with later positions. Return how many, or NONE if too many."""
    walk, count = task.walk, 0
    task.metric.space.gap = stored_gap(task.metric, gap)
    for number in range(leaf_count):
        leaf = forest.nodes[leaves[number]]
        walking.begin_onward(forest, task, leaves[number])
        while walking.next_leaf(forest, task):
            other, mask = forest.nodes[walk.other], walk.found
            task.steps += LEAF_SIZE
            if task.steps > _STEPS_PER_LINK * room or atomic_load(forest.stopped, 0):
                return NONE
            while mask:
                slot, mask = lowest_bit(mask), mask & (mask - 1)
                a, later = leaf.start + slot, walking.later_than(task, slot) & all_of(other)
                found = touching(forest, task, other.start, a, later)
                found &= other_than(labels, other.start, LEAF_SIZE, labels[a])
                if count + LEAF_SIZE > room:
                    return NONE
                while found:
                    links[count].a, links[count].b = a, other.start + lowest_bit(found)
                    count, found = count + 1, found & (found - 1)
    for number in range(count):
        link = links[number]
        link.low, link.high = gap_range(
            task.metric, ball(forest, task, link.a), ball(forest, task, link.b)
        )
    return count


@routine(inline=True)
def rows_of(forest: Forest, a: int, b: int) -> int:
    """Return a number that orders links of equal gap: by their earlier row, then their later."""
    return lesser(forest.sites[a], forest.sites[b]) << 32 | greater(
        forest.sites[a], forest.sites[b]
    )


@routine(inline=False)
def _wins_near_tie(forest: Forest, task: Task, link: ShortLink, rival: ShortLink) -> bool:
    for each in (link, rival):
        if each.low < each.high:
            a, b = ball(forest, task, each.a), ball(forest, task, each.b)
            each.low = each.high = least_gap_between(task.metric, a, b)
    if link.low != rival.low:
        return link.low < rival.low
    return rows_of(forest, link.a, link.b) < rows_of(forest, rival.a, rival.b)


@standalone_entry
def _make(
    forest: Forest,
    task: Task,
    disk_count: int,
    list_count: int,
    lists: Row[int],
    links: Row[ShortLink],
    bounds: Row[float],
    best: Row[int],
    ends: Row[Int32],
) -> int:
    """Run rounds over some lists, each given by its start and its length, until none is left."""
    labels, made, count = forest.parents, 0, 1
    while count and not atomic_load(forest.stopped, 0):
        count = 0
        for part in range(list_count):  # drop the links within a component, and close up the rest
            for number in range(lists[2 * part], lists[2 * part] + lists[2 * part + 1]):
                link = links[number]
                a, b = labels[link.a], labels[link.b]
                high = link.high if a != b else math.inf
                bounds[a] = lesser(bounds[a], high)
                bounds[b] = lesser(bounds[b], high)
                links[count] = link
                count += a != b
        list_count, lists[1] = 1, count
        for number in range(count):
            link = links[number]
            for label in (labels[link.a], labels[link.b]):
                if link.low <= bounds[label] and (
                    best[label] == NONE or _wins_near_tie(forest, task, link, links[best[label]])
                ):
                    best[label] = number
        for label in range(disk_count):
            if best[label] != NONE:
                link, best[label], bounds[label] = links[best[label]], NONE, math.inf
                if unite(labels, link.a, link.b):
                    ends[2 * made], ends[2 * made + 1], made = link.a, link.b, made + 1
        for position in range(disk_count):
            labels[position] = labels[labels[position]]
    return made
