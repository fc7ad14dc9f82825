"""Finding the leaves near some disks of a leaf: the one search behind pairs, links and hops.

A walk starts at the disks' own leaf and climbs, going down into each sibling that is near. In a
periodic box it then goes down from the root, once for each copy of the box within reach. Callers
keep marks on the nodes, by which it passes over subtrees that hold nothing for them.
"""

import math

from diskgraph_engine.compiler.intrinsics import fill, greater, lesser, lowest_bit
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE, Row
from diskgraph_engine.geometry.boxes import Box, empty, enclose, overlaps, widen
from diskgraph_engine.geometry.metric import NO_SHIFT, chord_above, set_shift, shift_of
from diskgraph_engine.geometry.space import R, X, Y, Z
from diskgraph_engine.static import leaves, oriented_boxes
from diskgraph_engine.static.state import LEAF_SIZE, Forest, PackedNode, Task

_EASY_STEPS = 32
"""Until a walk has taken so many steps, its window alone decides which inner nodes it enters."""

_HARD_STEPS = 256
"""From so many on, its steps count toward oriented boxes."""

_OWN_COPY = 13
_NO_MARK = 1 << 40


@routine(inline=True)
def set_margin(task: Task, margin: float) -> None:
    """Note the widest gap, in stored units, across which any of the disks still looks."""
    walk, low, high = task.walk, task.walk.core.low, task.walk.core.high
    walk.margin, pad = margin, margin * leaves.MARGIN + task.metric.slack
    x, y, z = shift_of(task.metric)
    fill(walk.window.low, low[X] + (x - pad), low[Y] + (y - pad), low[Z] + (z - pad), 0.0)
    fill(walk.window.high, high[X] + (x + pad), high[Y] + (y + pad), high[Z] + (z + pad), math.inf)


@routine(inline=False)
def begin(forest: Forest, task: Task, index: int, mask: int) -> None:
    """Start a walk for some disks of a leaf, across the metric's gap."""
    walk, leaf, gap = task.walk, forest.nodes[index], task.metric.space.gap
    walk.leaf, walk.climbed, walk.alive, walk.copies = index, index, mask, NONE
    task.pending[0], task.pending[1], walk.count, walk.began = index, mask, 2, task.steps
    set_shift(task.metric, NO_SHIFT)
    angles, start = forest.angles, leaf.start
    for slot in range(LEAF_SIZE):
        walk.reach[slot] = angles[start + slot] + gap
    if mask == leaves.all_of(leaf):
        walk.core = leaf.box
    else:
        empty(walk.core)
        while mask:
            at = leaves.read(forest, task, start + lowest_bit(mask)).at
            enclose(walk.window, at, at[R])
            widen(walk.core, walk.window.low, walk.window.high)
            mask &= mask - 1
    set_margin(task, gap)


@routine(inline=True)
def begin_onward(forest: Forest, task: Task, index: int) -> None:
    """Start a walk for a whole leaf that heeds no marks, and meets each two leaves only once."""
    task.walk.onward, task.walk.ignored = 1, _NO_MARK
    begin(forest, task, index, leaves.all_of(forest.nodes[index]))


@routine(inline=True)
def later_than(task: Task, slot: int) -> int:
    """Return a mask of the positions in the other leaf that come after one of the walk's."""
    return -2 << slot if task.walk.other == task.walk.leaf else -1


@routine(inline=True)
def _least_angle(node: PackedNode) -> float:
    """On the sphere, return at least the angle of a node's smallest disk."""
    chord = node.box.low[R]
    if chord < 1e-4:
        return chord * (1 + chord * chord)
    return 2 * math.asin(lesser(chord / 2, 1.0))


@routine(inline=True)
def _chord_toward(reach: float, node: PackedNode, least_angle: float) -> float:
    """Turn a reach on the sphere into one in space. A chord is less than its parts' chords."""
    return chord_above(reach + least_angle) - node.box.low[R] * (1 - 2.0**-48)


@routine(inline=True)
def candidates(forest: Forest, task: Task, slot: int, other: PackedNode) -> int:
    """Return the disks of a leaf that may be within the reach of one of the walk's."""
    reach, position = task.walk.reach[slot], forest.nodes[task.walk.leaf].start + slot
    if task.metric.space.sphere and reach + other.box.low[R] > 1e-4:
        reach = _chord_toward(reach, other, _least_angle(other))
    task.steps += 1
    return leaves.near_disk(forest, task, other.start, position, reach) & leaves.all_of(other)


@routine(inline=True)
def _near_node(forest: Forest, task: Task, node: PackedNode) -> int:
    walk, box, axes = task.walk, node.box, task.upright
    if task.steps - walk.began > _HARD_STEPS:
        oriented_boxes.earn(forest, task, node, 4)
    if oriented_boxes.is_fitted(node):
        box, axes = node.oriented.box, node.oriented
    reach, leaf = walk.reach, forest.nodes[walk.leaf]
    if task.metric.space.sphere and walk.margin + leaf.box.high[R] + box.low[R] > 1e-4:
        reach, least_angle = walk.chords, _least_angle(node)
        for slot in range(LEAF_SIZE):
            reach[slot] = _chord_toward(walk.reach[slot], node, least_angle)
    return leaves.near_box(forest, task, leaf.start, box, axes, reach, 0, 0.0)


@routine(inline=True)
def _rough_distance(task: Task, at: Row[float], box: Box) -> float:
    squared = 0.0
    for axis in range(R):
        value = at[axis] + task.metric.shift[axis]
        outside = greater(box.low[axis] - value, value - box.high[axis]) + box.low[R]
        squared += greater(outside, 0.0) ** 2
    return math.sqrt(squared) - box.low[R]


@routine(inline=True)
def _copies_in_reach(task: Task, root: Box) -> int:
    """Return a bit for each other copy of the box, numbered in base 3, that the window meets."""
    window, copies, stride = task.walk.window, 1, 1
    for axis in range(R):
        period = task.metric.periods[axis]
        step = period * (1 - 2.0**-50)
        back = period != 0 and root.low[axis] - window.high[axis] <= -step
        forth = period != 0 and window.low[axis] - root.high[axis] <= -step
        copies = copies * back | copies << stride | (copies * forth) << 2 * stride
        stride *= 3
    return copies & ~(1 << _OWN_COPY)


@routine(inline=True)
def _next_subtree(forest: Forest, task: Task) -> int:
    """Return the next sibling that is near, or the root with a new shift, or NONE."""
    walk, nodes, index = task.walk, forest.nodes, task.walk.climbed
    while nodes[index].parent != NONE:
        parent = nodes[index].parent
        sibling, index = 2 * nodes[parent].child + 1 - index, parent
        if overlaps(nodes[sibling].box, walk.window):
            walk.climbed = index
            return sibling
    walk.climbed = index
    if walk.copies == NONE:
        walk.copies = _copies_in_reach(task, nodes[index].box) if task.metric.wraps else 0
    if not walk.copies:
        return NONE
    copy, periods = lowest_bit(walk.copies), task.metric.periods
    walk.copies &= walk.copies - 1
    x, y, z = copy % 3 - 1, copy // 3 % 3 - 1, copy // 9 - 1
    set_shift(task.metric, (x * periods[X], y * periods[Y], z * periods[Z]))
    set_margin(task, walk.margin)
    return index


@routine(inline=False)
def next_leaf(forest: Forest, task: Task) -> bool:
    """Find an `other` leaf that some of the disks may reach, and tell whether there was one."""
    walk, nodes, pending, count = task.walk, forest.nodes, task.pending, task.walk.count
    leaf = nodes[walk.leaf]
    while walk.alive:
        if count:
            count -= 2
            index, mask = pending[count], pending[count + 1] & walk.alive
        else:
            index, mask = _next_subtree(forest, task), walk.alive
            if index == NONE:
                break
        node = nodes[index]
        mark = node.marks[walk.mark]
        if mark == walk.ignored or not overlaps(node.box, walk.window):
            continue
        if walk.onward and node.start + node.size <= leaf.start:
            continue
        if walk.has_labels and mark != NONE:
            mask &= leaves.other_than(walk.labels, 0, LEAF_SIZE, mark)
        task.steps += 1
        is_easy = task.steps - walk.began <= _EASY_STEPS
        is_crowded = node.child == NONE and index != walk.leaf and mask & (mask - 1) != 0
        if mask and (is_crowded or not is_easy):
            mask &= _near_node(forest, task, node)
        if not mask:
            continue
        if node.child == NONE:
            walk.count, walk.other, walk.found = count, index, mask
            return True
        first, second = node.child, node.child + 1
        if walk.nearest_first:
            at = leaves.read(forest, task, leaf.start + lowest_bit(mask)).at
            to_first = _rough_distance(task, at, nodes[first].box)
            if _rough_distance(task, at, nodes[second].box) < to_first:
                first, second = second, first
        pending[count], pending[count + 1] = second, mask
        pending[count + 2], pending[count + 3] = first, mask
        count += 4
    return False
