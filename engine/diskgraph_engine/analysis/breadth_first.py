"""`hops`, and the breadth-first search behind it, which takes each disk out as it is reached.

A level is found from either side: its front looks for unreached disks, or those look for the
front. One way can be quadratic where the other is linear, so if the first grows costly they take
turns until either has finished.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import diskgraph_engine.validation as validation
from diskgraph_engine.compiler.arrays import Int32s, Ints
from diskgraph_engine.compiler.intrinsics import atomic_load, lowest_bit
from diskgraph_engine.compiler.jit import routine, standalone_entry
from diskgraph_engine.compiler.structs import NONE, Int32, Row, struct
from diskgraph_engine.static import walking
from diskgraph_engine.static.disks import Sides, checked_disks
from diskgraph_engine.static.leaves import all_of, touching
from diskgraph_engine.static.state import KEEP_ALL, Forest, PackedNode, Task
from diskgraph_engine.static.trees import Trees, point_to

Rows = ArrayLike | Iterable[int]

# A node's marks. Each is a mask in a leaf, and above tells whether any leaf below has one.
_UNREACHED, _FRONT, _NEXT = range(3)

# What `via` holds before the search, besides NONE for an anchor.
_WAITING, _GONE = -2, -3

_FREE_STEPS = 48
"""For each leaf of the front, before the other way is tried too."""

_STRIDE = 2654435761
"""A prime. Taking a wide front in scattered order spares the rest from shaving thin slices."""

_WIDE = 256


class Hops(NamedTuple):
    """For each row, the `hops` to the nearest anchor, and the row that is next on the way.

    Both are -1 where there is no chain. An anchor has 0 hops, and its `via` is -1.
    """

    hops: Ints
    via: Ints


@struct
class Levels:
    """A breadth-first search."""

    via: Row[Int32]  # by position: the position that it was reached from
    order: Row[Int32]  # the positions reached, in turn
    reached: int
    leaves: Row[Int32]
    leaf_count: int
    inner_nodes: Row[Int32]
    inner_count: int
    lists: Row[Int32]  # two lists of leaves
    front: int  # where the list starts of those that hold disks of the last level
    next: int  # and of those that hold disks of the level being found
    next_count: int


def hops(
    x: ArrayLike,
    y: ArrayLike,
    r: ArrayLike,
    anchors: Rows,
    without: Rows = (),
    *,
    z: ArrayLike | None = None,
    box: Sides | None = None,
    gap: float = 0.0,
    sphere: str | float | None = None,
    subsets: ArrayLike | None = None,
    threads: int | None = None,
) -> Hops:
    """Return the fewest hops from each disk to an anchor, and the next disk on such a chain.

    >>> hops([0, 2, 4, 9], [0, 0, 0, 0], [1, 1, 1, 1], anchors=[0])
    Hops(hops=array([ 0,  1,  2, -1]), via=array([-1,  0,  1, -1]))

    Args:
        anchors: the rows of the disks that the others must reach.
        without: rows that count as gone, even if they are anchors.
        The rest are those of `components`.

    Raises:
        IndexError: if `anchors` or `without` holds a row that there is not.
    """
    disks = checked_disks(x, y, r, z, box, gap, sphere, subsets, threads)
    sources = validation.checked_rows("anchors", anchors, len(disks.x))
    gone = validation.checked_rows("without", without, len(disks.x))
    trees = Trees(disks, KEEP_ALL)
    via, order = search(trees, sources, gone)
    trees.drop_disks()
    found = Hops(np.full(trees.count, NONE), np.full(trees.count, NONE))
    trees.run(_write_hops, len(order), *(array.ctypes.data for array in (order, via, *found)))
    return found


def search(trees: Trees, anchors: Ints | None, gone: Ints | None = None) -> tuple[Int32s, Int32s]:
    """Return `via` and `order`, as in `Levels`. With no anchors, search every component."""
    states = np.full(trees.count, _WAITING, np.int32)
    for rows, state in ((anchors, NONE), (gone, _GONE)):
        if rows is not None:
            states[rows] = state
    via, order = states if anchors is None else states[trees.sites], np.empty_like(states)
    levels, leaves = Levels(), trees.leaves
    levels.leaf_count, levels.inner_count = len(leaves), len(trees.inner_nodes)
    levels.next = len(leaves)
    address = point_to(
        levels,
        via=via,
        order=order,
        leaves=leaves,
        inner_nodes=trees.inner_nodes,
        lists=np.empty(2 * len(leaves), np.int32),
    )
    trees.run(_search, address, anchors is None)
    return via, order[: levels.reached]


@routine(inline=True)
def _marked(leaf: PackedNode, mark: int) -> int:
    return leaf.marks[mark] & all_of(leaf)


@routine(inline=True)
def _reach(forest: Forest, levels: Levels, index: int, slot: int, via: int) -> None:
    """Move a disk from the unreached to the next level."""
    nodes, node = forest.nodes, forest.nodes[index]
    levels.via[node.start + slot], levels.order[levels.reached] = via, node.start + slot
    levels.reached += 1
    if not node.marks[_NEXT]:
        levels.lists[levels.next + levels.next_count] = index
        levels.next_count += 1
    node.marks[_NEXT] |= 1 << slot
    node.marks[_UNREACHED] &= ~(1 << slot)
    while not node.marks[_UNREACHED] and node.parent != NONE:
        node = nodes[node.parent]
        first, second = nodes[node.child], nodes[node.child + 1]
        node.marks[_UNREACHED] = first.marks[_UNREACHED] | second.marks[_UNREACHED]


@routine(inline=False)
def _look(forest: Forest, task: Task, levels: Levels, index: int, wanted: int) -> None:
    """Let a leaf's front look for the unreached disks that it touches, or the other way round."""
    walk, leaf, is_outward = task.walk, forest.nodes[index], wanted == _UNREACHED
    mask = _marked(leaf, _FRONT if is_outward else _UNREACHED)
    if not mask:
        return
    walk.mark, walk.nearest_first = wanted, not is_outward
    walking.begin(forest, task, index, mask)
    while walking.next_leaf(forest, task):
        other, mask = forest.nodes[walk.other], walk.found
        while mask and other.marks[wanted]:
            slot, mask = lowest_bit(mask), mask & (mask - 1)
            found = touching(forest, task, other.start, leaf.start + slot, _marked(other, wanted))
            task.steps += 1
            if found and not is_outward:
                _reach(forest, levels, index, slot, other.start + lowest_bit(found))
                walk.alive, found = walk.alive & ~(1 << slot), 0
            while found:
                _reach(forest, levels, walk.other, lowest_bit(found), leaf.start + slot)
                found &= found - 1


@routine(inline=True)
def _mark_above_front(forest: Forest, levels: Levels, count: int, mark: int) -> None:
    for number in range(count):
        above = forest.nodes[levels.lists[levels.front + number]].parent
        while above != NONE and forest.nodes[above].marks[_FRONT] != mark:
            forest.nodes[above].marks[_FRONT], above = mark, forest.nodes[above].parent


@routine(inline=False)
def _spread(forest: Forest, task: Task, levels: Levels) -> None:
    """Find level after level, until one is empty."""
    while levels.next_count:
        count, levels.next_count = levels.next_count, 0
        levels.front, levels.next = levels.next, levels.front
        for number in range(count):
            marks = forest.nodes[levels.lists[levels.front + number]].marks
            marks[_FRONT], marks[_NEXT] = marks[_NEXT], 0
        outward = inward = 0
        lead = 16 * _FREE_STEPS  # the steps that looking outward may still take
        while outward < count and inward < levels.leaf_count:
            if atomic_load(forest.stopped, 0):
                return
            before = task.steps
            if lead >= 0:
                number = outward * _STRIDE % count if count > _WIDE else outward
                _look(forest, task, levels, levels.lists[levels.front + number], _UNREACHED)
                outward, lead = outward + 1, lead + _FREE_STEPS - (task.steps - before)
            else:
                if not inward:
                    _mark_above_front(forest, levels, count, 1)
                _look(forest, task, levels, levels.leaves[inward], _FRONT)
                inward, lead = inward + 1, lead + 1 + (task.steps - before)
        if inward:
            _mark_above_front(forest, levels, count, 0)
        for number in range(count):
            forest.nodes[levels.lists[levels.front + number]].marks[_FRONT] = 0


@standalone_entry
def _search(forest: Forest, task: Task, levels: Levels, everywhere: int) -> None:
    nodes = forest.nodes
    for number in range(levels.leaf_count):
        leaf, present = nodes[levels.leaves[number]], 0
        for slot in range(leaf.size):
            present |= (levels.via[leaf.start + slot] != _GONE) << slot
        leaf.marks[_UNREACHED], leaf.marks[_FRONT], leaf.marks[_NEXT] = present, 0, 0
    for number in range(levels.inner_count):
        node = nodes[levels.inner_nodes[number]]
        below = nodes[node.child].marks[_UNREACHED] | nodes[node.child + 1].marks[_UNREACHED]
        node.marks[_UNREACHED], node.marks[_FRONT] = below, 0
    for number in range(levels.leaf_count):
        index = levels.leaves[number]
        for slot in range(nodes[index].size):
            if levels.via[nodes[index].start + slot] == (_WAITING if everywhere else NONE):
                _reach(forest, levels, index, slot, NONE)
                if everywhere:
                    _spread(forest, task, levels)
                if atomic_load(forest.stopped, 0):
                    return
    _spread(forest, task, levels)


@standalone_entry
def _write_hops(
    forest: Forest,
    task: Task,
    count: int,
    order: Row[Int32],
    via: Row[Int32],
    hops: Row[int],
    next_rows: Row[int],
) -> None:
    sites, depths = forest.sites, forest.scratch
    for number in range(count):
        position = order[number]
        source = via[position]
        hops[sites[position]] = depths[position] = 0 if source == NONE else depths[source] + 1
        next_rows[sites[position]] = NONE if source == NONE else sites[source]
