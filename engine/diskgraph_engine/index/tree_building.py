"""Taking a k-d subtree apart, and building a balanced one."""

from diskgraph_engine.compiler.intrinsics import lesser, swap
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE, Row
from diskgraph_engine.compiler.vectors import clear, extend, pop, push
from diskgraph_engine.geometry.boxes import Box, empty, widen, widest_axis
from diskgraph_engine.geometry.space import Disk
from diskgraph_engine.index.arena import (
    BUCKET_SIZE,
    Arena,
    Node,
    drop_shell,
    fit_box,
    new_bucket,
    new_pair,
    read,
    write,
)
from diskgraph_engine.index.splits import OBLIQUE, axis_across_normal, coordinate, precedes

_AXIS_SAMPLE = 32
_OBLIQUE_TRIES = 12


@routine(inline=False)
def collect(arena: Arena, root: int, release: bool) -> None:
    """Copy the disks below a node to `arena.loose`, and free what is below it if asked."""
    push(arena.pending, root)
    while arena.pending.length:
        node = arena.nodes[pop(arena.pending)]
        if node.child >= 0:
            push(arena.pending, node.child + 1)
            push(arena.pending, node.child)
        else:
            start = extend(arena.loose, node.size)
            for slot in range(node.size):
                read(arena, ~node.child, slot, arena.loose[start + slot])
        if release:
            drop_shell(arena, node)
            if node.child >= 0:
                push(arena.unused_pairs, node.child)
            else:
                push(arena.unused_buckets, ~node.child)


@routine(inline=True)
def _random_below(arena: Arena, limit: int) -> int:
    arena.random = (arena.random * 1664525 + 1013904223) & 0xFFFFFFFF
    return (arena.random * limit) >> 32


@routine
def _sample_box(arena: Arena, start: int, count: int) -> Box:
    box = arena.sample
    empty(box)
    for drawn in range(lesser(count, _AXIS_SAMPLE)):
        index = _random_below(arena, count) if count > 2 * _AXIS_SAMPLE else drawn
        at = arena.loose[start + index].at
        widen(box, at, at)
    return box


@routine(inline=False)
def _partition(disks: Row[Disk], node: Node, start: int, stop: int) -> int:
    """Move the disks that precede a node's split to the front, and return where they end."""
    axis, value, site, cut = node.axis, node.split, node.split_site, start
    for index in range(start, stop):
        ahead = precedes(disks[index], axis, value, site)
        swap(disks, index, cut)  # always, since a branch here is a coin toss
        cut += ahead
    return cut


@routine
def _halve(arena: Arena, node: Node, start: int, count: int) -> int:
    """Choose a node's split, partition its disks, and return where the second child's start.

    The middle of the widest side is tried first. It parts clusters cleanly, where a median would
    leave a few of one among the other, and so spoil the bounds of many nodes.
    """
    box, disks = _sample_box(arena, start, count), arena.loose.items
    node.axis = widest_axis(box)
    node.split, node.split_site = (box.low[node.axis] + box.high[node.axis]) / 2, 0
    stop, middle = start + count, start + count // 2
    tolerance = count // 5 if count > 2 * BUCKET_SIZE else count // 8
    while True:
        cut = _partition(disks, node, start, stop)
        if abs(cut - middle) <= tolerance:
            return cut
        start, stop = (cut, stop) if cut < middle else (start, cut)
        pivot = disks[start + _random_below(arena, stop - start)]
        node.split, node.split_site, tolerance = pivot.at[node.axis], pivot.site, count // 8


@routine(inline=False)
def _halve_obliquely(arena: Arena, node: Node, start: int, count: int) -> int:
    """Do as `_halve` does, along a normal of the curve that the disks rest on; or return NONE."""
    disks = arena.loose.items
    for _ in range(_OBLIQUE_TRIES):
        pivot = disks[start + _random_below(arena, count)]
        node.axis = axis_across_normal(disks, start, count, pivot.at)
        if node.axis < 0:
            node.split, node.split_site = coordinate(pivot.at, node.axis), pivot.site
            cut = _partition(disks, node, start, start + count)
            if abs(cut - start - count // 2) <= count // 6:
                return cut
    return NONE


@routine(inline=False)
def build(arena: Arena, root: int, uniform: bool, oblique: bool) -> None:
    """Make `root` a balanced tree of the disks in `arena.loose`, which is left empty.

    They are `uniform` if they are known to be of one component. With `oblique`, oblique splits
    are tried first, now and whenever a bucket splits.
    """
    pending = arena.pending
    arena.nodes[root].size = arena.loose.length
    push(pending, root)
    start = 0
    while pending.length:
        index = pop(pending)
        count = arena.nodes[index].size
        child = new_pair(arena) if count > BUCKET_SIZE else ~new_bucket(arena)
        node = arena.nodes[index]
        node.child, node.shell, node.axis = child, NONE, OBLIQUE if oblique else 0
        node.uniform_site = arena.loose[start].site if uniform else NONE
        if child < 0:
            for slot in range(count):
                write(arena, ~child, slot, arena.loose[start + slot])
            fit_box(arena, index)
            start += count
            continue
        cut = _halve_obliquely(arena, node, start, count) if oblique else NONE
        if cut == NONE:
            cut = _halve(arena, node, start, count)
        arena.nodes[child].size, arena.nodes[child + 1].size = cut - start, start + count - cut
        push(pending, child + 1)
        push(pending, child)
        push(arena.inner, index)
    while arena.inner.length:
        fit_box(arena, pop(arena.inner))
    clear(arena.loose)


@routine
def rebuild(arena: Arena, root: int) -> None:
    """Build a subtree anew, from its disks and any that wait in `arena.loose`."""
    collect(arena, root, True)
    build(arena, root, arena.nodes[root].uniform_site != NONE, arena.nodes[root].axis < 0)
