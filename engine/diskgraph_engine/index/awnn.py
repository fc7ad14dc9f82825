"""The additively weighted nearest-neighbour structure: a dynamic k-d tree over centre and radius.

This module changes trees. `component_search` and `disk_search` ask them questions.
A subtree is rebuilt when one child holds too much of it, so depth stays logarithmic.
"""

from typing import Annotated

from diskgraph_engine.compiler.intrinsics import greater, swap
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE, Int32, Row, struct
from diskgraph_engine.compiler.vectors import extend, push
from diskgraph_engine.geometry.boxes import contains, enclose, widen
from diskgraph_engine.geometry.space import Disk, R, Space
from diskgraph_engine.index import shells
from diskgraph_engine.index.arena import (
    BUCKET_SIZE,
    Arena,
    Node,
    drop_shell,
    fit_box,
    new_pair,
    read,
    write,
)
from diskgraph_engine.index.splits import precedes
from diskgraph_engine.index.tree_building import build, collect, rebuild

HEAVIEST_SHARE = 0.8
ROTATING_SHARE = 0.67
"""A rotation is cheap, so it is tried long before a rebuild is due."""

MAX_DEPTH = 95
"""No path is longer: 2**31 disks shrink to a bucket in 84 steps of HEAVIEST_SHARE."""


@struct
class Path:
    """The nodes from a root down to the bucket where a disk belongs."""

    depth: Int32  # the index of the last
    nodes: Annotated[Row[Int32], MAX_DEPTH]


@routine
def create(arena: Arena) -> int:
    """Return a new tree of the disks in `arena.loose`."""
    root = new_pair(arena)
    build(arena, root, False, False)
    return root


@routine
def copy(arena: Arena, root: int) -> int:
    collect(arena, root, False)
    return create(arena)


@routine
def destroy(arena: Arena, root: int) -> None:
    collect(arena, root, True)
    arena.loose.length = 0
    push(arena.unused_pairs, root)


@routine(inline=True)
def child_for(node: Node, disk: Disk) -> int:
    return node.child + 1 - precedes(disk, node.axis, node.split, node.split_site)


@routine(inline=True)
def finish_descent(arena: Arena, disk: Disk, path: Path) -> None:
    nodes, depth = arena.nodes.items, path.depth
    index = path.nodes[depth]
    while nodes[index].child >= 0:
        index, depth = child_for(nodes[index], disk), depth + 1
        path.nodes[depth] = index
    path.depth = depth


@routine
def descend(arena: Arena, root: int, disk: Disk, path: Path) -> None:
    path.depth, path.nodes[0] = 0, root
    finish_descent(arena, disk, path)


@routine(inline=True)
def _is_balanced(first: int, second: int) -> bool:
    size = first + second
    return greater(first, second) <= HEAVIEST_SHARE * size and size > BUCKET_SIZE // 2


@routine
def _rotate(arena: Arena, index: int) -> bool:
    """Balance a node by a rotation, if its heavy child splits on the same axis and that is enough.

    Disks that arrive in order along an axis then cost few rebuilds.
    """
    nodes, top = arena.nodes, arena.nodes[index]
    side = nodes[top.child + 1].size > nodes[top.child].size
    heavy, light = top.child + side, top.child + 1 - side
    if nodes[heavy].child < 0 or nodes[heavy].axis != top.axis:
        return False
    outer, inner = nodes[heavy].child + side, nodes[heavy].child + 1 - side
    joined = nodes[light].size + nodes[inner].size
    if joined >= nodes[heavy].size or not _is_balanced(joined, nodes[outer].size):
        return False
    if not _is_balanced(nodes[light].size, nodes[inner].size):
        return False
    for a, b in ((heavy, light), (heavy, outer), (outer, inner)):
        swap(nodes.items, a, b)
        swap(arena.boxes.items, a, b)
    lowered = nodes[light]
    top.split, lowered.split = lowered.split, top.split
    top.split_site, lowered.split_site = lowered.split_site, top.split_site
    lowered.size = joined
    lowered.uniform_site = NONE if top.uniform_site == NONE else nodes[lowered.child].uniform_site
    drop_shell(arena, lowered)
    fit_box(arena, light)
    return True


@routine(inline=False)
def rebalance(arena: Arena, root: int, disk: Disk) -> None:
    """Restore the balance on the way to a disk. Every path in the tree is then out of date."""
    index = root
    while arena.nodes[index].child >= 0:
        child = arena.nodes[index].child
        first, second = arena.nodes[child].size, arena.nodes[child + 1].size
        is_lopsided = greater(first, second) > ROTATING_SHARE * (first + second)
        if not (is_lopsided and _rotate(arena, index)) and not _is_balanced(first, second):
            rebuild(arena, index)
            return
        index = child_for(arena.nodes[index], disk)


@routine
def insert(space: Space, arena: Arena, disk: Disk, path: Path) -> bool:
    """Add a disk at the end of its path. If that splits a bucket, say so: `rebalance` is due.

    Until then other paths in the tree hold, though they may need `finish_descent`.
    """
    nodes, boxes, extent = arena.nodes.items, arena.boxes.items, arena.extent
    enclose(extent, disk.at, disk.at[R])
    widens = True
    for depth in range(path.depth, -1, -1):
        index = path.nodes[depth]
        widens = widens and not contains(boxes[index], extent)
        if widens:
            widen(boxes[index], extent.low, extent.high)
        node = nodes[index]
        node.size += 1
        if node.shell >= 0:
            shells.admit(space, arena.shells[node.shell], disk)
    end = nodes[path.nodes[path.depth]]
    if end.size <= BUCKET_SIZE:
        write(arena, ~end.child, end.size - 1, disk)
        return False
    end.size -= 1
    waiting = extend(arena.loose, 1)
    arena.loose[waiting] = disk
    rebuild(arena, path.nodes[path.depth])
    return True


@routine
def slot_of(arena: Arena, node: Node, site: int) -> int:
    """Return the place of a site in the bucket that holds it."""
    for slot in range(node.size):
        if arena.buckets[~node.child].site[slot] == site:
            return slot
    raise AssertionError("a disk is missing from the index")


@routine
def delete(arena: Arena, disk: Disk, path: Path) -> None:
    """Remove a disk from the end of its path."""
    end = arena.nodes[path.nodes[path.depth]]
    slot, spare = slot_of(arena, end, disk.site), extend(arena.loose, 1)
    read(arena, ~end.child, end.size - 1, arena.loose[spare])
    write(arena, ~end.child, slot, arena.loose[spare])
    arena.loose.length = spare
    shrinks, uniform, balanced = True, True, True
    for depth in range(path.depth, -1, -1):
        index = path.nodes[depth]
        node = arena.nodes[index]
        node.size -= 1
        uniform = uniform and node.uniform_site != disk.site
        if not uniform:
            node.uniform_site = NONE
        if node.child >= 0:
            below = arena.nodes[path.nodes[depth + 1]].size
            balanced &= _is_balanced(below, node.size - below)
        if shrinks:
            arena.extent = arena.boxes[index]
            fit_box(arena, index)
            shrinks = not contains(arena.boxes[index], arena.extent)
    if not balanced:
        rebalance(arena, path.nodes[0], disk)
