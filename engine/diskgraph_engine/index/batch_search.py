"""Searching an AWNN for a group of disks at once, ahead of their insertion.

One search is a chain of cache misses and unpredictable branches. Here a group advances stage by
stage, each stage fetching what the next will read, and almost without branches. The result is a
list of the sites that each disk touches; the insertions then happen in order. A disk whose search
turns out long is given up on, and left to `component_search`, which learns from it.
"""

import math
from typing import Annotated

from diskgraph_engine.compiler.intrinsics import fill, greater, lesser, lowest_bit, prefetch
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE, Int32, Row, struct
from diskgraph_engine.geometry import boxes
from diskgraph_engine.geometry.boxes import Box
from diskgraph_engine.geometry.predicate import ROUND_UP
from diskgraph_engine.geometry.space import AXES, Disk, R, lies_within, reach_of, touches
from diskgraph_engine.index import awnn, shells
from diskgraph_engine.index.arena import BUCKET_SIZE, Arena, Node, z_at
from diskgraph_engine.index.awnn import Path
from diskgraph_engine.index.component_search import Index, candidates, note_uniform_parent, scan
from diskgraph_engine.index.splits import coordinate
from diskgraph_engine.sets.dsu import DisjointSets, find, touch

GROUP_SIZE = BUCKET_SIZE
MAX_STEPS = 96
MAX_HITS = 16
_QUEUE_SIZE = GROUP_SIZE * MAX_STEPS + 1
_BUCKETS_AHEAD = 4
_PAUSE = 31
_BUCKET_STEPS = 2
"""What a bucket costs a query beyond its step. Many buckets in vain are a case for shells."""

_DEEPEST = 62
"""The last bit of `near_depths`. A query with a longer path is given up on."""


@struct
class Query:
    """One disk of a group, and what its search has found."""

    window: Box
    disk: Disk
    steps: Int32  # nodes entered; above MAX_STEPS once given up on
    hit_count: Int32
    covered: Int32
    component: Int32  # that of its own bucket, if that is uniform and was hit; else NONE
    near_depths: int  # a bit for each depth at which the path's sibling may be within reach
    furthest: Annotated[Row[float], AXES]  # along each axis, from it to any disk that it touches
    clears_tree: int  # whether it is known to touch nothing in the component tree
    hits: Annotated[Row[Int32], MAX_HITS]
    path: Path


@struct
class Visit:
    """A node that a query is yet to look at."""

    query: Int32
    node: Int32


@struct
class BatchSearch:
    """The queries of one group, and the queues that they share."""

    queries: Annotated[Row[Query], GROUP_SIZE]
    count: int
    descending: Annotated[Row[Int32], GROUP_SIZE]  # the rows whose paths have not ended
    group: Node  # stands for a bucket that holds the group's own disks
    entered: Annotated[Row[Visit], _QUEUE_SIZE]
    inner: Annotated[Row[Visit], _QUEUE_SIZE]
    buckets: Annotated[Row[Visit], _QUEUE_SIZE]


@routine(inline=False)
def _descend(arena: Arena, root: int, batch: BatchSearch) -> None:
    """Take all paths down together, a level at a time.

    A split that is further from a query than any disk can reach rules out the sibling, whose box
    then need not be fetched.
    """
    nodes, node_boxes, descending = arena.nodes.items, arena.boxes.items, batch.descending
    for row in range(batch.count):
        descending[row], batch.queries[row].path.nodes[0] = row, root
    depth, going = 0, batch.count
    while going:
        count, going, bit = going, 0, 1 << lesser(depth + 1, _DEEPEST)
        for position in range(count):
            row = descending[position]
            query = batch.queries[row]
            index = query.path.nodes[depth]
            node = nodes[index]
            if node.child < 0:
                query.path.depth = depth
                prefetch(node_boxes[index])
                continue
            descending[going] = row
            going += 1
            axis = node.axis
            beyond = coordinate(query.disk.at, axis) - node.split
            is_near = axis < 0 or abs(beyond) <= query.furthest[axis]
            # Ties are rare, and a branch for them is cheaper than comparing sites every time.
            following = node.child + (beyond > 0) if beyond else awnn.child_for(node, query.disk)
            query.path.nodes[depth + 1] = following
            prefetch(nodes[following])
            query.near_depths |= bit * is_near
            prefetch(node_boxes[(following ^ 1) * is_near])
        depth += 1


@routine(inline=True)
def _enter(batch: BatchSearch, count: int, row: int, node: int, box: Box) -> int:
    """Queue a node if the query overlaps it and may go on. Return the queue's new length."""
    query = batch.queries[row]
    batch.entered[count].query, batch.entered[count].node = row, node
    overlaps = boxes.overlaps(box, query.window)
    query.steps += overlaps
    return count + (overlaps & (query.steps <= MAX_STEPS))


@routine(inline=True)
def _fetch_bucket(arena: Arena, node: int) -> None:
    bucket = ~arena.nodes[node].child
    prefetch(arena.buckets[bucket])
    if arena.has_z:
        prefetch(arena.bucket_z[bucket])


@routine(inline=True)
def _list_hits(index: Index, query: Query, node: Node) -> None:
    space, bucket, disk = index.space, index.arena.buckets[~node.child], query.disk
    mask = candidates(index.arena, node, disk.at, reach_of(space, disk))
    while mask:
        slot = lowest_bit(mask)
        mask &= mask - 1
        x, y, z = bucket.x[slot], bucket.y[slot], z_at(index.arena, ~node.child, slot)
        if not touches(space, disk, x, y, z, bucket.r[slot]):
            continue
        if lies_within(space, disk, x, y, z, bucket.r[slot]):
            query.hits[0], query.hit_count, query.covered = bucket.site[slot], 1, True
            return
        if query.hit_count == MAX_HITS:
            query.steps = MAX_STEPS + 1
            return
        query.hits[query.hit_count] = bucket.site[slot]
        query.hit_count += 1
        prefetch(index.sets.parents, bucket.site[slot])
        if node.uniform_site != NONE:
            return


@routine(inline=False)
def _scan_path_end(index: Index, query: Query, first_only: bool) -> int:
    """Scan the bucket that ends a path. Return the depth to which siblings still count.

    Unless one hit is all that is wanted, the bucket is uniform. A hit then settles every uniform
    node above it.
    """
    nodes, path, depth = index.arena.nodes, query.path, query.path.depth
    _list_hits(index, query, nodes[path.nodes[depth]])
    if query.covered or (first_only and query.hit_count):
        return 0
    if query.hit_count:
        query.component = find(index.sets, query.hits[0])
        while depth and nodes[path.nodes[depth - 1]].uniform_site != NONE:
            depth -= 1
        if depth:
            note_uniform_parent(index, nodes[path.nodes[depth - 1]])
    return depth


@routine
def _enter_beside_paths(index: Index, batch: BatchSearch, first_only: bool) -> int:
    arena, count = index.arena, 0
    nodes, node_boxes = arena.nodes.items, arena.boxes.items
    for row in range(batch.count):
        path = batch.queries[row].path
        if first_only or nodes[path.nodes[path.depth]].uniform_site != NONE:
            _fetch_bucket(arena, path.nodes[path.depth])
    for row in range(batch.count):
        query = batch.queries[row]
        path = query.path
        own, deepest = path.nodes[path.depth], path.depth
        if first_only or nodes[own].uniform_site != NONE:
            deepest = _scan_path_end(index, query, first_only)
        else:
            count = _enter(batch, count, row, own, node_boxes[own])
        if deepest >= _DEEPEST:
            query.steps = MAX_STEPS + 1
            continue
        depths = query.near_depths & ((2 << deepest) - 1)
        while depths:
            sibling = path.nodes[lowest_bit(depths)] ^ 1
            depths &= depths - 1
            count = _enter(batch, count, row, sibling, node_boxes[sibling])
    return count


@routine(inline=True)
def _is_settled(index: Index, query: Query, node: Node) -> bool:
    if node.uniform_site == NONE or query.component == NONE:
        return False
    return find(index.sets, node.uniform_site) == query.component


@routine(inline=True)
def _is_outside_shell(index: Index, query: Query, node: Node) -> bool:
    shell, disk = index.arena.shells[node.shell], query.disk
    return shells.rules_out(index.space, shell, disk.at, reach_of(index.space, disk))


@routine
def _reach_buckets(index: Index, batch: BatchSearch, entered: int) -> int:
    """Go down from the entered nodes, breadth first. Return how many buckets that reaches."""
    arena, buckets = index.arena, 0
    nodes, node_boxes = arena.nodes.items, arena.boxes.items
    while entered:
        inner = 0
        for position in range(entered):
            visit = batch.entered[position]
            query, node = batch.queries[visit.query], nodes[visit.node]
            if _is_settled(index, query, node):
                continue
            if node.shell >= 0:
                prefetch(arena.shells, node.shell)
            query.steps += _BUCKET_STEPS * (node.child < 0)
            batch.inner[inner] = batch.buckets[buckets] = visit
            inner, buckets = inner + (node.child >= 0), buckets + (node.child < 0)
            child = greater(node.child, 0)
            prefetch(nodes[child])
            prefetch(node_boxes[child])
            prefetch(node_boxes[child + 1])
        entered = 0
        for position in range(inner):
            row, node = batch.inner[position].query, nodes[batch.inner[position].node]
            if node.shell >= 0 and _is_outside_shell(index, batch.queries[row], node):
                continue
            entered = _enter(batch, entered, row, node.child, node_boxes[node.child])
            entered = _enter(batch, entered, row, node.child + 1, node_boxes[node.child + 1])
    return buckets


@routine
def _scan_buckets(index: Index, batch: BatchSearch, buckets: int) -> None:
    arena = index.arena
    for position in range(lesser(buckets, _BUCKETS_AHEAD)):
        _fetch_bucket(arena, batch.buckets[position].node)
    for position in range(buckets):
        _fetch_bucket(arena, batch.buckets[lesser(position + _BUCKETS_AHEAD, buckets - 1)].node)
        visit = batch.buckets[position]
        query = batch.queries[visit.query]
        if query.steps <= MAX_STEPS and not query.covered:
            _list_hits(index, query, arena.nodes[visit.node])


@routine
def _fetch_components(sets: DisjointSets, arena: Arena, batch: BatchSearch) -> None:
    for row in range(batch.count):
        query = batch.queries[row]
        path = query.path
        _fetch_bucket(arena, path.nodes[path.depth])
        prefetch(arena.boxes, path.nodes[greater(path.depth - 1, 0)])
        prefetch(arena.boxes, path.nodes[greater(path.depth - 2, 0)])
        for position in range(query.hit_count):
            prefetch(sets.records[find(sets, query.hits[position])])


@routine(inline=False)
def run(index: Index, root: int, batch: BatchSearch, first_only: bool, pause: int) -> int:
    """Find the path of each query's disk in a tree, and its hits there. Return the next `pause`.

    With `first_only`, the aim is to show that there is no hit. Where a search is of little use,
    as many groups as `pause` says get only their paths, and are given up on.
    """
    for row in range(batch.count):
        query = batch.queries[row]
        query.steps, query.hit_count, query.covered = MAX_STEPS + 1 if pause else 0, 0, False
        query.component, query.near_depths, reach = NONE, 0, reach_of(index.space, query.disk)
        furthest = (reach + index.arena.boxes[root].high[R]) * ROUND_UP
        fill(query.furthest, furthest, furthest, furthest, math.inf)
        boxes.make_window(query.window, query.disk, reach)
    _descend(index.arena, root, batch)
    if not pause:
        entered = _enter_beside_paths(index, batch, first_only)
        _scan_buckets(index, batch, _reach_buckets(index, batch, entered))
    _fetch_components(index.sets, index.arena, batch)
    if pause:
        return pause - 1
    answered = 0
    for row in range(batch.count):
        query = batch.queries[row]
        answered += found_nothing(query) if first_only else is_complete(query)
    return _PAUSE if 3 * answered < batch.count else 0


@routine(inline=True)
def is_complete(query: Query) -> bool:
    return query.steps <= MAX_STEPS or query.covered != 0


@routine(inline=True)
def found_nothing(query: Query) -> bool:
    return query.steps <= MAX_STEPS and query.hit_count == 0


@routine(inline=True)
def touch_hits(index: Index, batch: BatchSearch, row: int) -> None:
    """Add to `sets.touched` what a query hit, and what it touches earlier in its group."""
    query, sets = batch.queries[row], index.sets
    for position in range(query.hit_count):
        component = find(sets, query.hits[position])
        if not sets.records[component].touched:
            touch(sets, component)
    index.covered, index.cover, index.repeats = query.covered, query.hits[0], 0
    if not index.covered:
        batch.group.size, batch.group.uniform_site = row, NONE
        scan(index, batch.group, query.disk, reach_of(index.space, query.disk), False)
