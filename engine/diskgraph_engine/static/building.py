"""Building k-d trees over centre and radius, by reordering the disks in place."""

import math

from diskgraph_engine.compiler.intrinsics import atomic_load, greater, lesser, swap
from diskgraph_engine.compiler.jit import routine, standalone_entry
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.geometry.boxes import Box, breadth, empty, widen, widest_axis
from diskgraph_engine.geometry.metric import is_solid, wrapped
from diskgraph_engine.geometry.predicate import ROUND_UP
from diskgraph_engine.geometry.space import AXES, R, X, Y, Z, place
from diskgraph_engine.static.leaves import fit_leaf, read
from diskgraph_engine.static.state import (
    KEEP_ALL,
    KEEP_LARGEST,
    LEAF_SIZE,
    MAX_DEPTH,
    Forest,
    PackedNode,
    Task,
)

_SAMPLE = 16
_MIXED_RATIO = 8
_OUTLIERS_FROM = 1024
_HALVED_DISKS_PER_NODE = LEAF_SIZE // 4
_HALVED_DEPTH = 32


@standalone_entry
def place_all(forest: Forest, task: Task, start: int, stop: int) -> None:
    """Wrap centres into their box, or turn degrees and metres into unit vectors and angles."""
    columns, disk, space = forest.columns, task.disk, task.metric.space
    for axis in range(R):
        values, period = columns[axis], task.metric.periods[axis]
        for position in range(start, stop if period else start):
            values[position] = wrapped(values[position], period)
    for position in range(start, stop if space.sphere else start):
        place(space, disk, columns[X][position], columns[Y][position], columns[R][position])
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
    sites, angles = forest.sites, forest.angles
    has_z, has_angles = task.metric.has_z != 0, task.metric.space.sphere != 0
    for pair in range(early - start):
        a, b = misplaced[start + pair], misplaced[cut + pair]
        swap(xs, a, b)
        swap(ys, a, b)
        swap(rs, a, b)
        swap(sites, a, b)
        if has_z:
            swap(zs, a, b)
        if has_angles:
            swap(angles, a, b)
    return cut


@routine(inline=True)
def _has_one_centre(box: Box) -> bool:
    low, high = box.low, box.high
    return low[X] == high[X] and low[Y] == high[Y] and low[Z] == high[Z]


@routine(inline=True)
def _dwarfing_radius(task: Task, count: int, radius: float) -> float:
    """Return the radius from which a disk dwarfs both a disk of `radius` and a leaf."""
    sample, share = task.sample, LEAF_SIZE / count
    share = math.pow(share, 1 / 3) if is_solid(task.metric) else math.sqrt(share)
    leaf_side = breadth(sample, widest_axis(sample)) * share
    return greater(_MIXED_RATIO * radius, 2 * leaf_side)


@routine(inline=True)
def _has_larger(forest: Forest, start: int, stop: int, radius: float) -> bool:
    radii, larger = forest.columns[R], 0
    for position in range(start, stop):
        larger += radii[position] > radius
    return larger > 0


@routine(inline=True)
def _axis_to_cut(task: Task, count: int) -> int:
    """Return the widest axis; or R, if far smaller disks are mixed with some that dwarf a leaf.

    Large disks alone are soon one component, and small ones alone have tight boxes.
    """
    sample = task.sample
    is_mixed = sample.high[R] > _dwarfing_radius(task, count, sample.low[R])
    return R if is_mixed else widest_axis(sample)


@routine(inline=False)
def _split(forest: Forest, task: Task, start: int, stop: int) -> int:
    """Part a range in two, and return where; or NONE if it is a crowd with one centre.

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
            if forest.keeps == KEEP_LARGEST or sample.low[R] == sample.high[R]:
                return NONE
            break
        position, unseen = position + 1 if position + 1 < stop else start, unseen - 1
        _add_to_sample(forest, task, position)
    axis = _axis_to_cut(task, count)
    middle = (sample.low[axis] + sample.high[axis]) / 2
    middle = middle if middle < sample.high[axis] else sample.low[axis]
    if count >= _OUTLIERS_FROM and axis != R:
        # Large disks that are too few for the sample would spoil the boxes of as many leaves.
        outlying = _dwarfing_radius(task, count, sample.high[R])
        if _has_larger(forest, start, stop, outlying):
            axis, middle = R, outlying
    return _partition(forest, task, start, stop, axis, middle)


@routine(inline=True)
def _keep_one(forest: Forest, node: PackedNode) -> bool:
    """Let one of a crowd of concentric disks stand for all, if the forest allows it.

    Whatever touches one of them touches the largest, and no copy is nearer than the earliest.
    """
    start, radii, angles, sites = node.start, forest.columns[R], forest.angles, forest.sites
    if forest.keeps == KEEP_ALL:
        return False
    radius, angle, least, earliest = 0.0, 0.0, math.inf, start
    for position in range(start, start + node.size):
        radius, angle = greater(radius, radii[position]), greater(angle, angles[position])
        least = lesser(least, angles[position])
        earliest = position if sites[position] < sites[earliest] else earliest
    if forest.keeps != KEEP_LARGEST and least < angle:
        return False
    for position in range(start, start + node.size):
        forest.parents[position] = start
    swap(sites, start, earliest)
    radii[start], angles[start], node.size = radius, angle, 1
    return True


@routine(inline=True)
def _add_children(forest: Forest, index: int, cut: int, first: int) -> None:
    node = forest.nodes[index]
    node.child = first
    for low, high in ((node.start, cut), (cut, node.start + node.size)):
        child = forest.nodes[first]
        child.start, child.size, child.parent = low, high - low, index
        first += 1


@routine(inline=True)
def _fit_inner(forest: Forest, first: int, end: int) -> None:
    for index in range(end - 1, first - 1, -1):
        node = forest.nodes[index]
        if node.child != NONE:
            second = forest.nodes[node.child + 1].box
            node.box = forest.nodes[node.child].box
            widen(node.box, second.low, second.high)
            node.connected, node.credit[0] = 1, 0


@standalone_entry
def fit_inner(forest: Forest, task: Task, first: int, end: int) -> None:
    """Give the inner nodes of a range their boxes, once their descendants beyond it have them."""
    _fit_inner(forest, first, end)


@standalone_entry
def split(forest: Forest, task: Task, index: int, children: int) -> int:
    """Give a node two children, from the node `children` on. Tell whether it could be split."""
    node = forest.nodes[index]
    cut = _split(forest, task, node.start, node.start + node.size)
    if cut != NONE:
        _add_children(forest, index, cut, children)
    return int(cut != NONE)


@standalone_entry
def build(forest: Forest, task: Task, root: int, last: int, first: int, limit: int) -> int:
    """Build the trees of the nodes `root` to `last`, in the nodes from `first` up to `limit`.

    Parents come before children. Return the end of the nodes used. Should nodes or depth run
    short, ranges are halved as they lie, which makes loose boxes but always fits.
    """
    nodes, pending, count, end, following = forest.nodes, task.pending, 0, first, root
    disks_left = nodes[last].start + nodes[last].size - nodes[root].start
    while count or following <= last:
        if atomic_load(forest.stopped, 0):
            return end
        if count:
            count -= 2
            index, depth = pending[count], pending[count + 1]
        else:
            index, depth, following = following, 0, following + 1
        node = nodes[index]
        node.child, node.connected, node.credit[0] = NONE, 1, 0
        start, size, cut = node.start, node.size, NONE
        if size > LEAF_SIZE:
            has_room = end + 2 + disks_left // _HALVED_DISKS_PER_NODE <= limit
            is_free = has_room and depth < MAX_DEPTH - 3 * _HALVED_DEPTH
            cut = _split(forest, task, start, start + size) if is_free else NONE
            if cut == NONE and not (is_free and _keep_one(forest, node)):
                cut = start + size // 2
        if cut == NONE:
            fit_leaf(forest, task, node)
            disks_left -= size
            continue
        _add_children(forest, index, cut, end)
        for _ in range(2):
            pending[count], pending[count + 1] = end, depth + 1
            end, count = end + 1, count + 2
    _fit_inner(forest, first, end)
    _fit_inner(forest, root, last + 1)
    return end
