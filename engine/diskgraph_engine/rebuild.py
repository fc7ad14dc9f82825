"""Taking a k-d subtree apart, and building a balanced one."""

from diskgraph_engine.arena import (
    BUCKET_SIZE,
    Arena,
    drop_memo,
    fit_box,
    new_bucket,
    new_pair,
    read,
    write,
)
from diskgraph_engine.boxes import empty, widen
from diskgraph_engine.geometry import AXES, Disk
from diskgraph_engine.jit import routine
from diskgraph_engine.layout import NONE, Row
from diskgraph_engine.memory import clear, extend, pop, push
from diskgraph_engine.primitives import lesser, swap

_AXIS_SAMPLE = 32
_PIVOT_SAMPLE = 63


@routine(inline=True)
def precedes(disk: Disk, axis: int, value: float, site: int) -> bool:
    """Order disks along an axis. Sites break ties, so each disk has one place in a tree."""
    return (disk.at[axis] < value) | ((disk.at[axis] == value) & (disk.site < site))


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
            drop_memo(arena, node)
            if node.child >= 0:
                push(arena.unused_pairs, node.child)
            else:
                push(arena.unused_buckets, ~node.child)


@routine(inline=True)
def _random_below(arena: Arena, limit: int) -> int:
    arena.random = (arena.random * 1664525 + 1013904223) & 0xFFFFFFFF
    return (arena.random * limit) >> 32


@routine
def _widest_axis(arena: Arena, start: int, count: int) -> int:
    box = arena.sample
    empty(box)
    for drawn in range(lesser(count, _AXIS_SAMPLE)):
        index = _random_below(arena, count) if count > 2 * _AXIS_SAMPLE else drawn
        at = arena.loose[start + index].at
        widen(box, at, at)
    widest = 0
    for axis in range(1, AXES):
        if box.high[axis] - box.low[axis] > box.high[widest] - box.low[widest]:
            widest = axis
    return widest


@routine
def _partition(disks: Row[Disk], axis: int, start: int, stop: int, pivot: int) -> int:
    """Move the pivot to its sorted place, with all that precede it in front. Return the place."""
    swap(disks, pivot, stop - 1)
    value, site, cut = disks[stop - 1].at[axis], disks[stop - 1].site, start
    for index in range(start, stop - 1):
        ahead = precedes(disks[index], axis, value, site)
        swap(disks, index, cut)  # always, since a branch here is a coin toss
        cut += ahead
    swap(disks, cut, stop - 1)
    return cut


@routine(inline=False)
def _select(arena: Arena, axis: int, start: int, stop: int, pivot: int, tolerance: int) -> int:
    """Partition, first around `pivot`, until the cut is within `tolerance` of the middle."""
    middle = (start + stop) // 2
    while True:
        cut = _partition(arena.loose.items, axis, start, stop, pivot)
        if abs(cut - middle) <= tolerance:
            return cut
        if cut < middle:
            start = cut + 1
        else:
            stop = cut
        pivot = start + _random_below(arena, stop - start)


@routine
def _halve(arena: Arena, axis: int, start: int, count: int) -> int:
    """Cut near the median. A sample's median usually does it in one pass."""
    drawn = lesser(count >> 4, _PIVOT_SAMPLE) | 1
    for index in range(drawn):
        swap(arena.loose.items, start + index, start + index + _random_below(arena, count - index))
    pivot = _select(arena, axis, start, start + drawn, start, 0)
    return _select(arena, axis, start, start + count, pivot, count >> 3)


@routine(inline=False)
def build(arena: Arena, root: int, mark: int) -> None:
    """Make `root` a balanced tree of the disks in `arena.loose`, which is left empty."""
    pending = arena.pending
    arena.nodes[root].size = arena.loose.length
    push(pending, root)
    start = 0
    while pending.length:
        index = pop(pending)
        count = arena.nodes[index].size
        child = new_pair(arena) if count > BUCKET_SIZE else ~new_bucket(arena)
        node = arena.nodes[index]
        node.child, node.mark, node.memo, node.axis = child, mark, NONE, 0
        if child < 0:
            for slot in range(count):
                write(arena, ~child, slot, arena.loose[start + slot])
            fit_box(arena, index)
            start += count
            continue
        node.axis = _widest_axis(arena, start, count)
        cut = _halve(arena, node.axis, start, count)
        node.split, node.split_site = arena.loose[cut].at[node.axis], arena.loose[cut].site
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
    build(arena, root, arena.nodes[root].mark)
