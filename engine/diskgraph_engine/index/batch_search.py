"""Searching the pool for a group of disks at once, ahead of their insertion.

One search is a chain of cache misses and unpredictable branches. Here a group advances stage by
stage, each stage fetching what the next will read, and almost without branches. The result is a
list of the sites that each disk touches; the insertions then happen in order. A disk whose search
turns out long is given up on, and left to `search`, which knows about uniform nodes and shells.
"""

from typing import Annotated

from diskgraph_engine.compiler.intrinsics import greater, lesser, lowest_bit, prefetch
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE, Int32, Row, struct
from diskgraph_engine.geometry import boxes
from diskgraph_engine.geometry.boxes import Box
from diskgraph_engine.geometry.space import Disk, lies_within, reach_of, touches
from diskgraph_engine.index import awnn
from diskgraph_engine.index.arena import BUCKET_SIZE, Arena, Node, z_at
from diskgraph_engine.index.awnn import Path
from diskgraph_engine.index.search import Index, candidates, scan
from diskgraph_engine.sets.dsu import DisjointSets, find, touch

GROUP_SIZE = BUCKET_SIZE
MAX_STEPS = 48
MAX_HITS = 16
_QUEUE_SIZE = GROUP_SIZE * MAX_STEPS + 1
_BUCKETS_AHEAD = 4


@struct
class Query:
    """One disk of a group, and what its search has found."""

    window: Box
    disk: Disk
    steps: Int32  # nodes entered; above MAX_STEPS once given up on
    hit_count: Int32
    covered: int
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
    group: Node  # stands for a bucket that holds the group's own disks
    entered: Annotated[Row[Visit], _QUEUE_SIZE]
    inner: Annotated[Row[Visit], _QUEUE_SIZE]
    buckets: Annotated[Row[Visit], _QUEUE_SIZE]


@routine(inline=False)
def _descend(arena: Arena, root: int, batch: BatchSearch) -> None:
    """Take all paths down together, a level at a time."""
    nodes, node_boxes = arena.nodes.items, arena.boxes.items
    for row in range(batch.count):
        batch.queries[row].path.depth, batch.queries[row].path.nodes[0] = 0, root
    depth, going = 0, True
    while going:
        going = False
        for row in range(batch.count):
            query = batch.queries[row]
            node = nodes[query.path.nodes[depth]]
            # A path that has ended repeats its last node.
            inner = node.child >= 0
            following = awnn.child_for(node, query.disk) if inner else query.path.nodes[depth]
            query.path.nodes[depth + 1] = following
            query.path.depth += inner
            going |= inner
            prefetch(nodes[following])
            prefetch(node_boxes[following])
            prefetch(node_boxes[following ^ 1])
        depth += 1


@routine(inline=True)
def _enter(batch: BatchSearch, count: int, row: int, node: int, box: Box) -> int:
    """Queue a node if the query overlaps it and may go on. Return the queue's new length."""
    query = batch.queries[row]
    batch.entered[count].query, batch.entered[count].node = row, node
    overlaps = boxes.overlaps(box, query.window)
    query.steps += overlaps
    return count + (overlaps & (query.steps <= MAX_STEPS))


@routine
def _enter_beside_paths(arena: Arena, batch: BatchSearch) -> int:
    node_boxes, count = arena.boxes.items, 0
    for row in range(batch.count):
        query = batch.queries[row]
        path = query.path
        own = path.nodes[path.depth]
        if arena.nodes[own].uniform_site != NONE:
            query.steps = MAX_STEPS + 1
        else:
            count = _enter(batch, count, row, own, node_boxes[own])
            for depth in range(1, path.depth + 1):
                sibling = path.nodes[depth] ^ 1
                count = _enter(batch, count, row, sibling, node_boxes[sibling])
    return count


@routine
def _reach_buckets(arena: Arena, batch: BatchSearch, entered: int) -> int:
    """Go down from the entered nodes, breadth first. Return how many buckets that reaches."""
    nodes, node_boxes, buckets = arena.nodes.items, arena.boxes.items, 0
    while entered:
        inner = 0
        for position in range(entered):
            visit = batch.entered[position]
            child = nodes[visit.node].child
            batch.inner[inner] = batch.buckets[buckets] = visit
            inner, buckets = inner + (child >= 0), buckets + (child < 0)
            child = greater(child, 0)
            prefetch(nodes[child])
            prefetch(node_boxes[child])
            prefetch(node_boxes[child + 1])
        entered = 0
        for position in range(inner):
            row, node = batch.inner[position].query, nodes[batch.inner[position].node]
            if node.shell >= 0:
                batch.queries[row].steps = MAX_STEPS + 1
            entered = _enter(batch, entered, row, node.child, node_boxes[node.child])
            entered = _enter(batch, entered, row, node.child + 1, node_boxes[node.child + 1])
    return buckets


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
        _fetch_bucket(arena, query.path.nodes[query.path.depth])
        for position in range(query.hit_count):
            prefetch(sets.records[find(sets, query.hits[position])])


@routine
def fetch_paths(arena: Arena, root: int, batch: BatchSearch) -> None:
    """Bring into the cache what searches of a tree will read first."""
    _descend(arena, root, batch)
    for row in range(batch.count):
        path = batch.queries[row].path
        _fetch_bucket(arena, path.nodes[path.depth])


@routine(inline=False)
def run(index: Index, root: int, batch: BatchSearch) -> None:
    """Find the path of each query's disk in a tree, and its hits there."""
    for row in range(batch.count):
        query = batch.queries[row]
        query.steps = query.hit_count = query.covered = 0
        boxes.make_window(query.window, query.disk, reach_of(index.space, query.disk))
    _descend(index.arena, root, batch)
    entered = _enter_beside_paths(index.arena, batch)
    _scan_buckets(index, batch, _reach_buckets(index.arena, batch, entered))
    _fetch_components(index.sets, index.arena, batch)


@routine(inline=True)
def is_complete(query: Query) -> bool:
    return query.steps <= MAX_STEPS or query.covered != 0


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
