"""The additively weighted nearest-neighbour structure: a dynamic k-d tree over centre and radius.

This module changes trees. `search` finds the disks that touch a query, and `nearest` the closest.
A subtree is rebuilt when one child holds too much of it, so depth stays logarithmic.
"""

from typing import Annotated

from diskgraph_engine import clearance
from diskgraph_engine.arena import BUCKET_SIZE, Arena, Node, fit_box, new_pair, read, write
from diskgraph_engine.boxes import enclose, widen
from diskgraph_engine.geometry import Disk, R, Space
from diskgraph_engine.jit import routine
from diskgraph_engine.layout import NONE, Int32, Row, struct
from diskgraph_engine.memory import extend, push
from diskgraph_engine.primitives import greater
from diskgraph_engine.rebuild import build, collect, precedes, rebuild

HEAVIEST_SHARE = 0.8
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
    build(arena, root, NONE)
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


@routine
def _first_unbalanced(arena: Arena, path: Path) -> int:
    """Return the depth of the highest node on a path to rebuild, or else of its bucket."""
    for depth in range(path.depth):
        node = arena.nodes[path.nodes[depth]]
        heavier = greater(arena.nodes[node.child].size, arena.nodes[node.child + 1].size)
        if heavier > HEAVIEST_SHARE * node.size or node.size <= BUCKET_SIZE // 2:
            return depth
    return path.depth


@routine
def insert(space: Space, arena: Arena, disk: Disk, path: Path) -> bool:
    """Add a disk at the end of its path. Tell whether other paths are now out of date."""
    nodes, boxes = arena.nodes.items, arena.boxes.items
    enclose(arena.extent, disk.at, disk.at[R])
    for depth in range(path.depth + 1):
        index = path.nodes[depth]
        nodes[index].size += 1
        widen(boxes[index], arena.extent.low, arena.extent.high)
        if nodes[index].memo != NONE:
            clearance.admit(space, arena.memos[nodes[index].memo], disk)
    end = nodes[path.nodes[path.depth]]
    if end.size <= BUCKET_SIZE:
        write(arena, ~end.child, end.size - 1, disk)
        return False
    depth = _first_unbalanced(arena, path)
    end.size -= 1
    waiting = extend(arena.loose, 1)
    arena.loose[waiting] = disk
    rebuild(arena, path.nodes[depth])
    return depth < path.depth


@routine
def delete(arena: Arena, disk: Disk, path: Path) -> None:
    """Remove a disk from the end of its path."""
    end = arena.nodes[path.nodes[path.depth]]
    sites, slot = arena.buckets[~end.child].site, 0
    while sites[slot] != disk.site:
        slot += 1
        if slot >= end.size:
            raise AssertionError("a disk is missing from the index")
    spare = extend(arena.loose, 1)
    read(arena, ~end.child, end.size - 1, arena.loose[spare])
    write(arena, ~end.child, slot, arena.loose[spare])
    arena.loose.length = spare
    for depth in range(path.depth, -1, -1):
        arena.nodes[path.nodes[depth]].size -= 1
        fit_box(arena, path.nodes[depth])
    depth = _first_unbalanced(arena, path)
    if depth < path.depth:
        rebuild(arena, path.nodes[depth])
