"""Uniting the disks below one node with those that they touch below another.

A node is uniform once all its disks are known to be in one component. Two uniform nodes need only
one touching pair, which is what keeps dense input linear.

In a periodic box, the first node of a join is shifted. To search the other way, the task is turned
round: it takes the opposite shift.
"""

from diskgraph_engine.compiler.intrinsics import atomic_load, greater, lowest_bit
from diskgraph_engine.compiler.jit import routine, standalone_entry
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.geometry.space import R, X, Y, Z
from diskgraph_engine.static import leaves, oriented_boxes
from diskgraph_engine.static.state import LEAF_SIZE, Forest, PackedNode, Sweep, Task
from diskgraph_engine.static.union_find import find, unite

OWN_COPY = -2
"""For `connect`: the other node is the node itself, in another copy of the box."""

_BOX_STEPS = 4
"""What testing a leaf against a box costs. Testing one disk against a leaf, or a disk, costs 1."""

_EASY_STEPS = 48
"""Only the steps of a search past so many count toward oriented boxes."""

_REPORT_STEPS = 1 << 14
_MEMORY = 0.8
"""How much the cost of a sweep so far counts, at each leaf. Oriented boxes soon outdate it."""

_LARGE_FIRST = 4
"""Large disks search small ones unless that looks so much dearer, as it gets cheaper with use."""

_SWEEP_LEAD = 8
"""Neither direction of a join takes more than so many times the steps of the other."""


@routine(inline=True)
def _is_uniform(node: PackedNode) -> bool:
    return node.connected == node.size


@routine(inline=True)
def _set_of(task: Task, side: int, position: int) -> int:
    return find(task.sets, task.sides[side] + position)


@routine(inline=True)
def _turn_round(task: Task, is_needed: bool) -> None:
    if is_needed and task.metric.slack:
        shift, sides = task.metric.shift, task.sides
        shift[X], shift[Y], shift[Z] = -shift[X], -shift[Y], -shift[Z]
        sides[0], sides[1] = sides[1], sides[0]


@routine(inline=False)
def _check_uniform(forest: Forest, node: PackedNode) -> bool:
    """Bring `connected` up to date. Threads may race here: whichever value stays is true."""
    parents, connected = forest.parents, node.connected
    if node.child == NONE:
        root = find(parents, node.start)
        while connected < node.size and find(parents, node.start + connected) == root:
            connected += 1
    else:
        first, second = forest.nodes[node.child], forest.nodes[node.child + 1]
        are_uniform = _is_uniform(first) & _is_uniform(second)
        if are_uniform and find(parents, first.start) == find(parents, second.start):
            connected = node.size
    if connected > node.connected:
        node.connected = connected
    return connected == node.size


@routine(inline=False)
def _is_settled(forest: Forest, task: Task, a: PackedNode, b: PackedNode) -> bool:
    """Tell whether two nodes are too far apart to touch, or in one component already."""
    task.steps += 1
    apart, metric = 0.0, task.metric
    for axis in range(Z + 1):
        apart = greater(apart, a.box.low[axis] - b.box.high[axis] + metric.shift[axis])
        apart = greater(apart, b.box.low[axis] - a.box.high[axis] - metric.shift[axis])
    if apart > metric.space.gap * leaves.MARGIN + metric.slack:
        return True
    if not (_is_uniform(b) or _check_uniform(forest, b)):
        return False
    if not (_is_uniform(a) or _check_uniform(forest, a)):
        return False
    return _set_of(task, 0, a.start) == _set_of(task, 1, b.start)


@routine(inline=True)
def _join_leaves(
    forest: Forest, task: Task, leaf: PackedNode, mask: int, other: PackedNode
) -> bool:
    """Unite some disks of a leaf with all that they touch in another. Tell whether any did."""
    touched = False
    while mask:
        position = leaf.start + lowest_bit(mask)
        mask &= mask - 1
        found = leaves.touching(forest, task, other.start, position, leaves.all_of(other))
        task.steps += 1
        while found:
            neighbour, found = other.start + lowest_bit(found), found & (found - 1)
            unite(task.sets, task.sides[0] + position, task.sides[1] + neighbour)
            touched, task.steps = True, task.steps + 1
            if _is_uniform(other):
                found, mask = 0, 0 if _is_uniform(leaf) else mask
    return touched


@routine(inline=False)
def _search(forest: Forest, task: Task, leaf: PackedNode, top: int) -> None:
    """Join a leaf to a node. Its disks go down together, and drop out one by one."""
    pending, count = task.pending, 2
    pending[0], pending[1] = top, leaves.all_of(leaf)
    component, members = NONE, 0  # the leaf's disks in the last uniform node's component
    hard_from = task.steps + _EASY_STEPS
    while count:
        count -= 2
        node, mask = forest.nodes[pending[count]], pending[count + 1]
        if _is_settled(forest, task, leaf, node):
            continue
        if _is_uniform(node) and not _is_uniform(leaf):
            root = _set_of(task, 1, node.start)
            if root != component:
                component, members = root, 0
                for slot in range(leaf.size):
                    members |= (_set_of(task, 0, leaf.start + slot) == root) << slot
            mask &= ~members
        task.steps += _BOX_STEPS
        box, axes = node.box, task.upright
        if task.steps > hard_from:
            oriented_boxes.earn(forest, task, node, _BOX_STEPS)
        if oriented_boxes.is_fitted(node):
            box, axes = node.oriented.box, node.oriented
        radii, gap = forest.columns[R], task.metric.space.gap
        mask &= leaves.near_box(forest, task, leaf.start, box, axes, radii, leaf.start, gap)
        if not mask:
            continue
        if node.child != NONE:
            pending[count], pending[count + 1] = node.child + 1, mask
            pending[count + 2], pending[count + 3] = node.child, mask
            count += 4
            continue
        before = task.steps
        if _join_leaves(forest, task, leaf, mask, node):
            component = NONE
        elif task.steps > hard_from:
            oriented_boxes.earn(forest, task, node, task.steps - before)


@routine(inline=True)
def _may_go_on(forest: Forest, task: Task) -> bool:
    """Charge the forest for the steps taken. A race can only lose a few of them."""
    if task.steps > _REPORT_STEPS:
        forest.steps_left -= task.steps
        task.steps = 0
    return forest.steps_left >= 0 and not atomic_load(forest.stopped, 0)


@routine(inline=True)
def _steps_ahead(sweep: Sweep) -> float:
    return sweep.recent_steps * sweep.disks_left / sweep.recent_disks


@routine(inline=False)
def _join_by_sweeps(forest: Forest, task: Task, a: int, b: int) -> None:
    """Let the leaves of either node search the other, whichever turns out cheaper.

    One way round can be quadratic where the other is linear: large disks are easily told from a
    curve of small ones, but not from small ones that they touch in part.
    """
    nodes, first, second = forest.nodes, task.sweeps[0], task.sweeps[1]
    shifted_target = b
    if nodes[a].box.low[R] < nodes[b].box.low[R]:
        a, b = b, a
    for sweep, source, target in ((first, a, b), (second, b, a)):
        sweep.pending[0], sweep.count, sweep.target = source, 1, target
        sweep.steps, sweep.disks_left = 0, nodes[source].size
        sweep.recent_steps, sweep.recent_disks = 0.0, LEAF_SIZE
    while first.count and second.count and _may_go_on(forest, task):
        sweep, other = (first, second)
        if _LARGE_FIRST * _steps_ahead(second) < _steps_ahead(first):
            sweep, other = second, first
        if sweep.steps > _SWEEP_LEAD * (other.steps + 1):
            sweep = other
        sweep.count -= 1
        node, before = nodes[sweep.pending[sweep.count]], task.steps
        _turn_round(task, sweep.target != shifted_target)
        is_open = not _is_settled(forest, task, node, nodes[sweep.target])
        if is_open and node.child == NONE:
            _search(forest, task, node, sweep.target)
        _turn_round(task, sweep.target != shifted_target)
        if is_open and node.child != NONE:
            sweep.pending[sweep.count] = node.child + 1
            sweep.pending[sweep.count + 1] = node.child
            sweep.count += 2
            continue
        steps = task.steps - before
        oriented_boxes.earn(forest, task, nodes[sweep.target], steps)
        sweep.steps, sweep.disks_left = sweep.steps + steps, sweep.disks_left - node.size
        sweep.recent_steps = _MEMORY * sweep.recent_steps + steps
        sweep.recent_disks = _MEMORY * sweep.recent_disks + node.size


@routine(inline=True)
def _girth(node: PackedNode) -> float:
    low, high = node.box.low, node.box.high
    return (high[X] - low[X]) + (high[Y] - low[Y]) + (high[Z] - low[Z])


@routine(inline=False)
def _join(forest: Forest, task: Task, a: int, b: int) -> None:
    nodes, pairs, count = forest.nodes, task.pairs, 2
    pairs[0], pairs[1] = a, b
    while count and _may_go_on(forest, task):
        count -= 2
        a, b = pairs[count], pairs[count + 1]
        if _is_settled(forest, task, nodes[a], nodes[b]):
            continue
        if nodes[a].child == NONE:
            _search(forest, task, nodes[a], b)
        elif nodes[b].child == NONE:
            _turn_round(task, True)
            _search(forest, task, nodes[b], a)
            _turn_round(task, True)
        elif _check_uniform(forest, nodes[a]) or _is_uniform(nodes[b]):
            _join_by_sweeps(forest, task, a, b)
        else:
            splits_a = _girth(nodes[a]) >= _girth(nodes[b])
            for child in range(2):
                pairs[count] = nodes[a].child + child if splits_a else a
                pairs[count + 1] = b if splits_a else nodes[b].child + child
                count += 2


@standalone_entry
def connect(forest: Forest, task: Task, first: int, end: int, other: int) -> None:
    """Join each node from `end` back to `first` to `other`, or with NONE connect it within.

    One entry point does both, since each would be compiled with its own copy of the search.
    """
    for index in range(end - 1, first - 1, -1):
        node = forest.nodes[index]
        if atomic_load(forest.stopped, 0):
            return
        if other != NONE:
            _join(forest, task, index, index if other == OWN_COPY else other)
        elif node.child == NONE:
            leaves.connect_leaf(forest, task, node)
        else:
            _join(forest, task, node.child, node.child + 1)
        _check_uniform(forest, node)
