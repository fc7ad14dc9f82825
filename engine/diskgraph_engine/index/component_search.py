"""Finding the components that have a disk in one AWNN touching the query."""

from typing import Annotated

from diskgraph_engine.compiler.intrinsics import greater, lesser, lowest_bit, prefetch
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE, Int32, Row, struct
from diskgraph_engine.geometry.boxes import may_reach
from diskgraph_engine.geometry.predicate import ROUND_UP, UNDERFLOW
from diskgraph_engine.geometry.space import (
    Disk,
    Space,
    X,
    Y,
    Z,
    lies_within,
    longest_chord,
    reach_of,
    touches,
)
from diskgraph_engine.index import shell_fitting, shells
from diskgraph_engine.index.arena import BUCKET_SIZE, Arena, Node, z_at
from diskgraph_engine.index.awnn import MAX_DEPTH, Path
from diskgraph_engine.index.splits import coordinate
from diskgraph_engine.index.tree_building import rebuild
from diskgraph_engine.sets.dsu import ComponentRecord, DisjointSets, find, touch

FREE_REPEATS = 64
"""How often a search may find components again before they are charged for it."""

LONG_MISS = 6
"""A search that takes so many steps below a node, and finds nothing, earns it a shell."""

_HIT = 1 << 32


@struct
class Index:
    """All that a search reads, and its scratch."""

    space: Space
    arena: Arena
    sets: DisjointSets
    eager: int
    covered: int  # whether the query was seen to lie within a disk, which ends the search
    cover: int  # the site of that disk
    has_covered: int  # whether any disk has ever been left out of the index
    relocated: int  # whether disks have moved since the paths and hits in use were found
    pool_pause: int  # see `batch_search.run`
    tree_pause: int
    repeats: int
    steps: int  # less _HIT for each hit, so that it has risen only over a search in vain
    nearest: Disk  # so far
    pending: Annotated[Row[Int32], 3 * MAX_DEPTH]  # nodes to enter, and the complements to leave
    entered_at: Annotated[Row[int], 3 * MAX_DEPTH]


@routine(inline=True)
def candidates(arena: Arena, node: Node, at: Row[float], reach: float) -> int:
    """Return a bit for each disk in a bucket that may be within reach. The loops vectorise."""
    bucket, mask = arena.buckets[~node.child], 0
    x, y, z = at[X], at[Y], at[Z]
    if arena.has_z:
        bucket_z = arena.bucket_z[~node.child]
        for slot in range(BUCKET_SIZE):
            dx, dy, dz = bucket.x[slot] - x, bucket.y[slot] - y, bucket_z.z[slot] - z
            limit = longest_chord(bucket.r[slot] + reach) * ROUND_UP
            mask |= (dx * dx + dy * dy + dz * dz <= limit * limit) << slot
    else:
        for slot in range(BUCKET_SIZE):
            dx, dy = bucket.x[slot] - x, bucket.y[slot] - y
            limit = (bucket.r[slot] + reach) * ROUND_UP
            mask |= (dx * dx + dy * dy <= limit * limit + UNDERFLOW) << slot
    return mask & ((1 << node.size) - 1)


@routine(inline=True)
def _found_again(index: Index, record: ComponentRecord) -> None:
    index.repeats += 1
    record.repeat_cost += index.repeats > FREE_REPEATS


@routine
def _note_uniform_bucket(index: Index, node: Node) -> None:
    sites = index.arena.buckets[~node.child].site
    component = find(index.sets, sites[0])
    for slot in range(node.size - 1, 0, -1):
        if find(index.sets, sites[slot]) != component:
            return
    node.uniform_site = sites[0]


@routine(inline=True)
def note_uniform_parent(index: Index, node: Node) -> None:
    nodes = index.arena.nodes
    first, second = nodes[node.child].uniform_site, nodes[node.child + 1].uniform_site
    if lesser(first, second) != NONE and find(index.sets, first) == find(index.sets, second):
        node.uniform_site = first


@routine(inline=True)
def scan(index: Index, node: Node, disk: Disk, reach: float, first_only: bool) -> None:
    arena, sets = index.arena, index.sets
    bucket, repeats = arena.buckets[~node.child], index.repeats
    mask = candidates(arena, node, disk.at, reach)
    while mask:
        slot = lowest_bit(mask)
        mask &= mask - 1
        x, y, z = bucket.x[slot], bucket.y[slot], z_at(arena, ~node.child, slot)
        if not touches(index.space, disk, x, y, z, bucket.r[slot]):
            continue
        site = bucket.site[slot]
        component = find(sets, site if node.uniform_site == NONE else node.uniform_site)
        if sets.records[component].touched:
            _found_again(index, sets.records[component])
        else:
            touch(sets, component)
        index.steps -= _HIT
        index.covered = not index.eager and lies_within(index.space, disk, x, y, z, bucket.r[slot])
        index.cover = site
        if first_only or index.covered or node.uniform_site != NONE:
            return
    if index.repeats - repeats > 3:
        _note_uniform_bucket(index, node)


@routine(inline=True)
def _is_settled(index: Index, node: Node) -> bool:
    """Tell whether all disks below a node are of a component that was found already."""
    if node.uniform_site == NONE:
        return False
    record = index.sets.records[find(index.sets, node.uniform_site)]
    if record.touched:
        _found_again(index, record)
        index.steps -= _HIT
    return record.touched != 0


@routine(inline=True)
def _is_outside_shell(index: Index, visited: int, at: Row[float], reach: float) -> bool:
    space, arena, node = index.space, index.arena, index.arena.nodes[visited]
    if node.shell == NONE:
        return False
    if shell_fitting.is_due(arena, node):
        if shell_fitting.prepare_rebuilding(arena, visited):
            rebuild(arena, visited)
            index.relocated = True
            return False
        shell_fitting.fit_shell(space, arena, visited, at)
    return node.shell >= 0 and shells.rules_out(space, arena.shells[node.shell], at, reach)


@routine(inline=True)
def enter_beside_path(index: Index, path: Path, at: Row[float], reach: float) -> int:
    """Start `index.pending` with the subtrees within reach, nearest last. Return their count.

    A path's bucket and the siblings along the path cover the whole tree.
    """
    space, boxes, pending, count = index.space, index.arena.boxes, index.pending, 0
    for depth in range(1, path.depth + 1):
        sibling = path.nodes[depth] ^ 1
        pending[count] = sibling
        count += may_reach(space, boxes[sibling], at, reach)
    pending[count] = path.nodes[path.depth]
    return count + may_reach(space, boxes[pending[count]], at, reach)


@routine(inline=True)
def enter_children(index: Index, node: Node, count: int, at: Row[float], reach: float) -> int:
    """Add the children within reach to the `count` nodes of `index.pending`. Return the sum."""
    near = node.child + (coordinate(at, node.axis) >= node.split)
    index.pending[count] = near ^ 1
    count += may_reach(index.space, index.arena.boxes[near ^ 1], at, reach)
    index.pending[count] = near
    return count + may_reach(index.space, index.arena.boxes[near], at, reach)


@routine(inline=False)
def find_touched(index: Index, disk: Disk, path: Path, first_only: bool) -> None:
    """Add to `sets.touched` the components that touch `disk` in the tree that `path` descends."""
    space, arena, pending = index.space, index.arena, index.pending
    nodes, boxes = arena.nodes, arena.boxes
    at, reach, known = disk.at, reach_of(space, disk), index.sets.touched.length
    index.repeats = index.steps = 0
    count = enter_beside_path(index, path, at, reach)
    while count:
        count -= 1
        visited = pending[count]
        if visited < 0:
            if index.steps - index.entered_at[count] >= LONG_MISS:
                shell_fitting.earn(arena, nodes[~visited], index.steps - index.entered_at[count])
            continue
        node = nodes[visited]
        prefetch(boxes[greater(node.child, 0)])
        prefetch(boxes[greater(node.child, 0) + 1])
        prefetch(nodes[greater(node.child, 0)])
        index.steps += 1
        if _is_settled(index, node) or _is_outside_shell(index, visited, at, reach):
            continue
        node = nodes[visited]  # a rebuild may have moved it
        if node.child < 0:
            scan(index, node, disk, reach, first_only)
            if index.covered or (first_only and index.sets.touched.length > known):
                return
            continue
        if node.uniform_site == NONE:
            note_uniform_parent(index, node)
        pending[count], index.entered_at[count] = ~visited, index.steps
        count = enter_children(index, node, count + 1, at, reach)


@routine(inline=True)
def clear_uniform_sites(index: Index, path: Path, component: int) -> None:
    """Clear the uniform sites that a new disk of `component` at the end of `path` makes untrue.

    With a `component` of NONE, clear them all. If a node has a uniform site then so do its
    children, so the first that can stay ends the work.
    """
    for depth in range(path.depth, -1, -1):
        node = index.arena.nodes[path.nodes[depth]]
        if node.uniform_site == NONE or find(index.sets, node.uniform_site) == component:
            return
        node.uniform_site = NONE
