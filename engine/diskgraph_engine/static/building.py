"""Building k-d trees over centre and radius, by reordering the disks in place."""

import math

from diskgraph_engine.compiler.intrinsics import greater, lesser, swap
from diskgraph_engine.compiler.jit import routine, standalone_entry
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.geometry.boxes import Box, breadth, empty, widest_axis
from diskgraph_engine.geometry.predicate import ROUND_UP
from diskgraph_engine.geometry.space import AXES, Disk, R, X, Y, Z, place
from diskgraph_engine.static.state import LEAF_SIZE, MAX_DEPTH, Forest, PackedNode, Task

_SAMPLE = 16
_MIXED_RATIO = 8
_OUTLIERS_FROM = 1024


@routine(inline=True)
def read(forest: Forest, task: Task, position: int) -> Disk:
    """Return a disk as bounds see it, which lasts until the task reads another."""
    at, columns = task.disk.at, forest.columns
    at[X], at[Y], at[R] = columns[X][position], columns[Y][position], columns[R][position]
    at[Z] = columns[Z][position] if task.space.sphere else 0.0
    return task.disk


@standalone_entry
def place_on_sphere(forest: Forest, task: Task, start: int, stop: int) -> None:
    """Turn degrees and metres into unit vectors, angles and chords."""
    columns, disk = forest.columns, task.disk
    for position in range(start, stop):
        place(task.space, disk, columns[X][position], columns[Y][position], columns[R][position])
        for axis in range(R):
            columns[axis][position] = disk.at[axis]
        angle = forest.angles[position] = disk.at[R]
        # A small angle is a tight enough bound on its chord.
        chord = angle if angle < 1e-5 else 2 * math.sin(lesser(angle, math.pi) / 2)
        columns[R][position] = chord * ROUND_UP


@routine(inline=True)
def _add_to_sample(forest: Forest, task: Task, position: int) -> None:
    # Axis by axis: a vector load of values that were just stored one by one would stall.
    at, sample = read(forest, task, position).at, task.sample
    for axis in range(AXES):
        sample.low[axis] = lesser(sample.low[axis], at[axis])
        sample.high[axis] = greater(sample.high[axis], at[axis])


@routine(inline=True)
def _partition(forest: Forest, task: Task, start: int, stop: int, axis: int, value: float) -> int:
    """Move the disks at or below a value to the front, and return where they end.

    The disks on the wrong side are listed first, so that no loop has a branch to mispredict.
    """
    keys, misplaced, cut = forest.columns[axis], forest.scratch, start
    for position in range(start, stop):
        cut += keys[position] <= value
    early, late = start, cut
    for position in range(start, cut):
        misplaced[early] = position
        early += keys[position] > value
    for position in range(cut, stop):
        misplaced[late] = position
        late += keys[position] <= value
    xs, ys, zs, rs = forest.columns[X], forest.columns[Y], forest.columns[Z], forest.columns[R]
    sites, angles, has_z = forest.sites, forest.angles, task.space.sphere != 0
    for pair in range(early - start):
        a, b = misplaced[start + pair], misplaced[cut + pair]
        swap(xs, a, b)
        swap(ys, a, b)
        swap(rs, a, b)
        swap(sites, a, b)
        if has_z:
            swap(zs, a, b)
            swap(angles, a, b)
    return cut


@routine(inline=True)
def _has_one_centre(box: Box) -> bool:
    low, high = box.low, box.high
    return low[X] == high[X] and low[Y] == high[Y] and low[Z] == high[Z]


@routine(inline=True)
def _dwarfing_radius(sample: Box, count: int, radius: float) -> float:
    """Return the radius from which a disk dwarfs both a disk of `radius` and a leaf."""
    leaf_side = breadth(sample, widest_axis(sample)) * math.sqrt(LEAF_SIZE / count)
    return greater(_MIXED_RATIO * radius, 2 * leaf_side)


@routine(inline=True)
def _has_larger(forest: Forest, start: int, stop: int, radius: float) -> bool:
    radii, larger = forest.columns[R], 0
    for position in range(start, stop):
        larger += radii[position] > radius
    return larger > 0


@routine(inline=True)
def _axis_to_cut(sample: Box, count: int) -> int:
    """Return the widest axis; or R, if far smaller disks are mixed with some that dwarf a leaf.

    Large disks alone are soon one component, and small ones alone have tight boxes.
    """
    is_mixed = sample.high[R] > _dwarfing_radius(sample, count, sample.low[R])
    return R if is_mixed else widest_axis(sample)


@routine(inline=False)
def _split(forest: Forest, task: Task, start: int, stop: int) -> int:
    """Part a range in two, and return where; or NONE if its disks all have one centre.

    The cut is midway along the widest side of a random sample. That parts clusters cleanly, and
    leaves some of the sample on each side, so outliers cannot make the tree deep.
    """
    sample, count, random, position = task.sample, stop - start, task.random, start
    empty(sample)
    for _ in range(_SAMPLE):
        random = (random * 1664525 + 1013904223) & 0xFFFFFFFF
        position = start + (random * count >> 32)
        _add_to_sample(forest, task, position)
    task.random, unseen = random, count
    while _has_one_centre(sample):
        if not unseen:
            return NONE
        position, unseen = position + 1 if position + 1 < stop else start, unseen - 1
        _add_to_sample(forest, task, position)
    axis = _axis_to_cut(sample, count)
    middle = (sample.low[axis] + sample.high[axis]) / 2
    middle = middle if middle < sample.high[axis] else sample.low[axis]
    if count >= _OUTLIERS_FROM and axis != R:
        # Large disks that are too few for the sample would spoil the boxes of as many leaves.
        outlying = _dwarfing_radius(sample, count, sample.high[R])
        if _has_larger(forest, start, stop, outlying):
            axis, middle = R, outlying
    return _partition(forest, task, start, stop, axis, middle)


@routine(inline=True)
def _keep_largest(forest: Forest, node: PackedNode) -> None:
    """Make a leaf of concentric disks. Whatever touches one of them touches the largest."""
    start, radii, angles = node.start, forest.columns[R], forest.angles
    radius = angle = 0.0
    for position in range(start, start + node.size):
        radius, angle = greater(radius, radii[position]), greater(angle, angles[position])
        forest.parents[position] = start
    radii[start], angles[start], node.size = radius, angle, 1


@standalone_entry
def split(forest: Forest, task: Task, start: int, stop: int) -> int:
    return _split(forest, task, start, stop)


@standalone_entry
def build(forest: Forest, task: Task, start: int, stop: int, root: int, limit: int) -> int:
    """Build a tree of a range in the nodes from `root` up to `limit`, parents before children.

    Return the end of the nodes used, or NONE if the tree is too large or too deep.
    """
    nodes, pending, count, end = forest.nodes, task.pending, 2, root + 1
    nodes[root].start, nodes[root].size, nodes[root].parent = start, stop - start, NONE
    pending[0], pending[1] = root, 0
    while count:
        count -= 2
        index, depth = pending[count], pending[count + 1]
        node = nodes[index]
        node.child, node.connected, node.credit[0] = NONE, 1, 0
        if node.size <= LEAF_SIZE:
            continue
        start, stop = node.start, node.start + node.size
        cut = _split(forest, task, start, stop)
        if cut == NONE:
            _keep_largest(forest, node)
            continue
        if end + 2 > limit or depth == MAX_DEPTH:
            return NONE
        node.child = end
        for low, high in ((start, cut), (cut, stop)):
            nodes[end].start, nodes[end].size, nodes[end].parent = low, high - low, index
            pending[count], pending[count + 1] = end, depth + 1
            end, count = end + 1, count + 2
    return end
