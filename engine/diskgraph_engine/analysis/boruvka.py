"""Borůvka's rounds: each component finds its cheapest link, and all of those are made.

Links are ordered by gap and then by rows, so the tree is unique. A gap is known as a narrow range,
and is worked out to the last bit only where two ranges overlap.

Any component may sit a round out, since others will link to it. The largest does, and so does one
whose search runs over a budget: a search that is quadratic from one side is seldom so from the
other.
"""

import math

import numpy as np

from diskgraph_engine.analysis.short_links import make_short_links, rows_of
from diskgraph_engine.compiler.arrays import Int32s
from diskgraph_engine.compiler.intrinsics import (
    atomic_load,
    float_bits,
    greater,
    lesser,
    lowest_bit,
)
from diskgraph_engine.compiler.jit import routine, standalone_entry
from diskgraph_engine.compiler.structs import NONE, Int32, Row, struct
from diskgraph_engine.geometry.metric import (
    LEAST_FLOAT,
    arc_above,
    gap_range,
    least_gap_between,
    stored_gap,
)
from diskgraph_engine.geometry.predicate import UNDERFLOW
from diskgraph_engine.static import walking
from diskgraph_engine.static.leaves import all_of, ball, other_than, squared_distance
from diskgraph_engine.static.state import LEAF_SIZE, Forest, PackedNode, Task
from diskgraph_engine.static.trees import Trees, point_to
from diskgraph_engine.static.union_find import find, unite

FIRST_BUDGET = 2048
"""The steps that the disks of one leaf may take."""

FEWEST_FOR_LIST = 20_000
"""With fewer components, `short_links` would not repay its search for a gap."""

_LABEL = 0
"""The mark of a node that holds the component of all its disks, or NONE."""

_MIXED = -2
_RESTING = -2
_LAST_KEY = 2**63 - 1


@struct
class Rounds:
    """The state of the rounds. A component is named by the position of its root."""

    labels: Row[Int32]  # by position, and readable for a leaf beyond
    nearest: Row[Int32]  # by position: the nearest disk of another component, if it is known
    low: Row[float]  # by position: at most that gap; or, if it is not known, less than it
    high: Row[float]  # by position: at least that gap
    bounds: Row[float]  # by component: at least its cheapest gap. Threads race, and any is true
    best: Row[Int32]  # by component: the disk with its cheapest link, NONE or _RESTING
    sizes: Row[Int32]  # by component
    components: Row[Int32]
    component_count: int
    leaves: Row[Int32]
    inner_nodes: Row[Int32]
    inner_count: int
    ends: Row[Int32]  # two positions for each link made
    link_count: int
    max_gap: float
    budget: int


def spanning_links(trees: Trees, labels: Int32s, sizes: Int32s, max_gap: float) -> Int32s:
    """Return the two positions of each link, given the components by position, and their sizes."""
    count, rounds = trees.count, Rounds()
    components = np.flatnonzero(sizes).astype(np.int32)
    ends = np.empty((len(components), 2), np.int32)
    if len(components) == len(trees.starts) or max_gap <= trees.geometry.gap:
        return ends[:0]
    rounds.component_count, rounds.inner_count = len(components), len(trees.inner_nodes)
    rounds.max_gap, rounds.budget = max_gap, FIRST_BUDGET
    labels = np.pad(labels, (0, LEAF_SIZE))
    if len(components) >= max(count // 8, FEWEST_FOR_LIST):
        rounds.link_count = make_short_links(trees, labels, max_gap, ends)
    address = point_to(
        rounds,
        labels=labels,
        nearest=np.full(count + LEAF_SIZE, NONE, np.int32),
        low=np.zeros(count),
        high=np.empty(count),
        bounds=np.empty(count),
        best=np.empty(count, np.int32),
        sizes=sizes.copy(),
        components=components,
        leaves=trees.leaves,
        inner_nodes=trees.inner_nodes,
        ends=ends,
    )
    shares = [(*share, address) for share in trees.shares(len(trees.leaves), 8)]
    over_budget = 0
    while trees.run(_start_round, address, not over_budget) > len(trees.starts):
        trees.run_all(_relabel_leaves, shares)
        trees.call(_relabel_inner_nodes, address)
        over_budget = sum(trees.run_all(_search_leaves, shares))
        made = trees.run(_make_links, address, count)
        if not made and not over_budget:
            break
        if over_budget > made:
            rounds.budget *= 4
    return ends[: rounds.link_count]


@standalone_entry
def _start_round(forest: Forest, task: Task, rounds: Rounds, rests_largest: int) -> int:
    """Strike out the components that were absorbed, and return how many are left."""
    components, sizes, count, largest = rounds.components, rounds.sizes, 0, rounds.components[0]
    for number in range(rounds.component_count):
        component = components[number]
        root = find(forest.parents, component)
        if root == component:
            components[count], count = component, count + 1
            rounds.bounds[root], rounds.best[root] = rounds.max_gap, NONE
        else:
            forest.parents[component] = root
            sizes[root] += sizes[component]
        largest = root if sizes[root] > sizes[largest] else largest
    if rests_largest:
        _rest(rounds, largest)
    rounds.component_count = count
    return count


@routine(inline=True)
def _rest(rounds: Rounds, component: int) -> None:
    rounds.bounds[component], rounds.best[component] = -math.inf, _RESTING


@standalone_entry
def _relabel_leaves(forest: Forest, task: Task, start: int, stop: int, rounds: Rounds) -> None:
    """Bring labels up to date, and forget the nearest disks that are now of the same component.

    Each old label points straight at its new one, as does each new one, so threads cannot clash.
    """
    labels, nearest, parents = rounds.labels, rounds.nearest, forest.parents
    for number in range(start, stop):
        leaf = forest.nodes[rounds.leaves[number]]
        first, differences = parents[labels[leaf.start]], 0
        for position in range(leaf.start, leaf.start + leaf.size):
            label = labels[position] = parents[labels[position]]
            differences |= label ^ first
        known = other_than(nearest, leaf.start, LEAF_SIZE, NONE) & all_of(leaf)
        while known:
            position, known = leaf.start + lowest_bit(known), known & (known - 1)
            label, other, low = labels[position], nearest[position], rounds.low[position]
            holds = parents[labels[other]] != label
            nearest[position] = other if holds else NONE
            rounds.low[position] = low if holds else low - (abs(low) * 2.0**-52 + LEAST_FLOAT)
            high = rounds.high[position] if holds else math.inf
            rounds.bounds[label] = lesser(rounds.bounds[label], high)
        leaf.marks[_LABEL] = NONE if differences else first


@standalone_entry
def _relabel_inner_nodes(forest: Forest, task: Task, rounds: Rounds) -> None:
    nodes = forest.nodes
    for number in range(rounds.inner_count):
        node = nodes[rounds.inner_nodes[number]]
        label = nodes[node.child].marks[_LABEL]
        node.marks[_LABEL] = label if label == nodes[node.child + 1].marks[_LABEL] else NONE


@routine(inline=False)
def _exact_gap(forest: Forest, task: Task, rounds: Rounds, position: int) -> float:
    """Narrow the range of a disk's gap to its nearest down to one float."""
    if rounds.low[position] < rounds.high[position]:
        a, b = ball(forest, task, position), ball(forest, task, rounds.nearest[position])
        rounds.low[position] = rounds.high[position] = least_gap_between(task.metric, a, b)
    return rounds.low[position]


@routine(inline=True)
def _offer(forest: Forest, task: Task, rounds: Rounds, a: int, b: int, limit: float) -> float:
    """Make `b` the nearest of `a` if it is nearer than the last. Return the new limit."""
    low, high = gap_range(task.metric, ball(forest, task, a), ball(forest, task, b))
    rival = rounds.nearest[a]
    if low > limit or b == rival:
        return limit
    if rival != NONE and high >= rounds.low[a]:
        task.steps += 1
        low = high = least_gap_between(task.metric, ball(forest, task, a), ball(forest, task, b))
        gap = _exact_gap(forest, task, rounds, a)
        if gap < low or (gap == low and forest.sites[rival] < forest.sites[b]):
            return limit
    rounds.nearest[a], rounds.low[a], rounds.high[a] = b, low, high
    return lesser(limit, high)


@routine(inline=False)
def _likely_nearest(forest: Forest, task: Task, position: int, start: int, mask: int) -> int:
    """Return the one of some positions from `start` on that seems nearest to a disk."""
    least, angles = _LAST_KEY, forest.angles
    for slot in range(LEAF_SIZE):
        apart = math.sqrt(squared_distance(forest, task, position, start + slot) + UNDERFLOW)
        rim = greater(arc_above(task.metric, apart) - angles[start + slot], 0.0)
        # Floats are ordered as their bits are, and only a minimum of integers vectorises.
        key = float_bits(rim) & -LEAF_SIZE | slot
        least = lesser(least, key if mask >> slot & 1 else _LAST_KEY)
    return start + (least & (LEAF_SIZE - 1))


@routine(inline=True)
def _set_limit(forest: Forest, task: Task, slot: int, position: int, limit: float) -> None:
    task.walk.gaps[slot] = limit
    task.walk.reach[slot] = forest.angles[position] + stored_gap(task.metric, limit)


@routine(inline=True)
def _scan(forest: Forest, task: Task, rounds: Rounds, leaf: PackedNode, other: PackedNode) -> bool:
    """Offer the disks of a leaf to those of the walk that are near it. Tell whether any were."""
    walk, mask, hopeful = task.walk, task.walk.found, 0
    while mask:  # first without a branch to mispredict
        slot, mask = lowest_bit(mask), mask & (mask - 1)
        near = other_than(rounds.labels, other.start, LEAF_SIZE, walk.labels[slot])
        near = task.masks[slot] = near & walking.candidates(forest, task, slot, other)
        hopeful |= (near != 0) << slot
    mask = hopeful
    while mask:
        slot, mask = lowest_bit(mask), mask & (mask - 1)
        position, label, near = leaf.start + slot, walk.labels[slot], task.masks[slot]
        candidate = _likely_nearest(forest, task, position, other.start, near)
        while near:
            limit = _offer(forest, task, rounds, position, candidate, walk.gaps[slot])
            _set_limit(forest, task, slot, position, limit)
            near &= walking.candidates(forest, task, slot, other) & ~(1 << candidate - other.start)
            candidate = other.start + lowest_bit(near | 1 << LEAF_SIZE)
        rounds.bounds[label] = lesser(rounds.bounds[label], walk.gaps[slot])
    return hopeful != 0


@routine(inline=True)
def _narrow(forest: Forest, task: Task, rounds: Rounds, leaf: PackedNode, asking: int) -> None:
    """Let no disk look further than its component's bound."""
    walk, widest = task.walk, 0.0
    while asking:
        slot, asking = lowest_bit(asking), asking & (asking - 1)
        limit = lesser(walk.gaps[slot], greater(rounds.bounds[walk.labels[slot]], 0.0))
        _set_limit(forest, task, slot, leaf.start + slot, limit)
        widest = greater(widest, limit)
    walking.set_margin(task, stored_gap(task.metric, widest))


@routine(inline=True)
def _search_leaf(forest: Forest, task: Task, rounds: Rounds, index: int) -> bool:
    """Find the nearest of each disk that could better its component's link, within the budget."""
    walk, leaf, asking = task.walk, forest.nodes[index], 0
    for slot in range(leaf.size):
        position = leaf.start + slot
        label = walk.labels[slot] = rounds.labels[position]
        limit, walk.gaps[slot] = rounds.bounds[label], rounds.max_gap
        asking |= ((rounds.nearest[position] == NONE) & (rounds.low[position] < limit)) << slot
    if not asking:
        return True
    walking.begin(forest, task, index, asking)
    label = walk.labels[lowest_bit(asking)]
    walk.has_labels = asking & other_than(walk.labels, 0, LEAF_SIZE, label) != 0
    walk.ignored, is_in_budget = _MIXED if walk.has_labels else label, True
    _narrow(forest, task, rounds, leaf, asking)
    while is_in_budget and walking.next_leaf(forest, task):
        if _scan(forest, task, rounds, leaf, forest.nodes[walk.other]):
            _narrow(forest, task, rounds, leaf, asking)
        is_in_budget = task.steps - walk.began <= rounds.budget
    while asking:
        slot, asking = lowest_bit(asking), asking & (asking - 1)
        position, limit = leaf.start + slot, walk.gaps[slot]
        if not is_in_budget:
            _rest(rounds, walk.labels[slot])
            rounds.nearest[position], rounds.low[position] = NONE, 0.0
        elif rounds.nearest[position] == NONE or (
            # Beyond the limit, a nearer disk may have been passed over.
            rounds.high[position] > limit
            and (rounds.low[position] > limit or _exact_gap(forest, task, rounds, position) > limit)
        ):
            rounds.nearest[position], rounds.low[position] = NONE, limit
    return is_in_budget


@standalone_entry
def _search_leaves(forest: Forest, task: Task, start: int, stop: int, rounds: Rounds) -> int:
    """Search from some leaves, and return how many ran over the budget."""
    task.walk.mark, task.walk.nearest_first, over_budget = _LABEL, 1, 0
    for number in range(start, stop):
        if atomic_load(forest.stopped, 0):
            break
        over_budget += not _search_leaf(forest, task, rounds, rounds.leaves[number])
    return over_budget


@routine(inline=True)
def _is_cheaper(forest: Forest, task: Task, rounds: Rounds, a: int, b: int) -> bool:
    if rounds.high[a] < rounds.low[b] or rounds.high[b] < rounds.low[a]:
        return rounds.high[a] < rounds.low[b]
    gap, rival = _exact_gap(forest, task, rounds, a), _exact_gap(forest, task, rounds, b)
    if gap != rival:
        return gap < rival
    return rows_of(forest, a, rounds.nearest[a]) < rows_of(forest, b, rounds.nearest[b])


@standalone_entry
def _make_links(forest: Forest, task: Task, rounds: Rounds, count: int) -> int:
    """Make the cheapest link of each component, and return how many there were."""
    best, before = rounds.best, rounds.link_count
    for start in range(0, count, LEAF_SIZE):
        known, hopeful = other_than(rounds.nearest, start, LEAF_SIZE, NONE), 0
        while known:
            slot, known = lowest_bit(known), known & (known - 1)
            bound = rounds.bounds[rounds.labels[start + slot]]
            hopeful |= (rounds.low[start + slot] <= bound) << slot
        while hopeful:
            position, hopeful = start + lowest_bit(hopeful), hopeful & (hopeful - 1)
            label = rounds.labels[position]
            rival = best[label]
            if rival == NONE or (rival >= 0 and _is_cheaper(forest, task, rounds, position, rival)):
                best[label] = position
    for number in range(rounds.component_count):
        component = rounds.components[number]
        position = best[component]
        if position >= 0:
            other = rounds.nearest[position]
            if unite(forest.parents, component, rounds.labels[other]):
                end = 2 * rounds.link_count
                rounds.ends[end], rounds.ends[end + 1] = position, other
                rounds.link_count += 1
    return rounds.link_count - before
