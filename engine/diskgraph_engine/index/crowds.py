"""Showing that disks in a crowd are connected, without listing the crowd.

A clique is a subtree whose disks all touch each other. It holds together whichever of them leaves,
so one disk can stand for all. Every answer here is a proof; False only means that none was found.
"""

import math

from diskgraph_engine.compiler.intrinsics import greater, lesser, lowest_bit
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.geometry.boxes import Box, touches_all
from diskgraph_engine.geometry.predicate import UNDERFLOW
from diskgraph_engine.geometry.space import (
    Disk,
    R,
    Space,
    X,
    Y,
    Z,
    length,
    reach_of,
    shortest_chord,
    touches,
)
from diskgraph_engine.index.arena import Node, read, z_at
from diskgraph_engine.index.awnn import Path, child_for
from diskgraph_engine.index.component_search import Index, candidates
from diskgraph_engine.index.disk_search import touching_slots

_CLOSE = 0.6
"""In radii. A disk this near covers 72 degrees of the rim to each side of its own direction."""

_ROUNDING_ON_SPHERE = 1e-11
_LEVELS_AROUND = 8
_HOPS = 6
_STRIDE = 0.6
"""The share of its reach that a hop aims for. The bucket there then holds disks within reach."""


@routine(inline=False)
def are_adjacent(space: Space, disk: Disk, other: Disk) -> bool:
    return touches(space, disk, other.at[X], other.at[Y], other.at[Z], other.at[R])


@routine(inline=True)
def distance_to_edge(disk: Disk, other: Disk) -> float:
    at, to = disk.at, other.at
    return length(at[X] - to[X], at[Y] - to[Y], at[Z] - to[Z]) - to[R]


@routine(inline=True)
def is_clique(space: Space, box: Box) -> bool:
    """The hardest pair would have the least radius, and lie in opposite corners."""
    width = 2 * box.low[R]
    dx, dy = box.high[X] - box.low[X] - width, box.high[Y] - box.low[Y] - width
    dz = box.high[Z] - box.low[Z] - width if space.sphere else 0.0
    limit = width + space.gap
    limit = shortest_chord(lesser(limit, 2.0)) if space.sphere else limit * (1 - 1e-12)
    return dx * dx + dy * dy + dz * dz + UNDERFLOW < limit * limit


@routine(inline=True)
def _bucket_toward(index: Index, node: int, disk: Disk) -> int:
    while index.arena.nodes[node].child >= 0:
        node = child_for(index.arena.nodes[node], disk)
    return node


@routine(inline=True)
def _octants_taken(index: Index, node: Node, disk: Disk) -> int:
    """Return a bit for each eighth of the compass in which a bucket has a close disk no smaller."""
    bucket, at, octants = index.arena.buckets[~node.child], disk.at, 0
    least, most = _ROUNDING_ON_SPHERE if index.space.sphere else 0.0, _CLOSE * at[R]
    for slot in range(node.size):
        east, north = bucket.x[slot] - at[X], bucket.y[slot] - at[Y]
        dz = z_at(index.arena, ~node.child, slot) - at[Z]
        squared = east * east + north * north + dz * dz
        if index.space.sphere:
            outward = east * at[X] + north * at[Y]
            east = north * at[X] - east * at[Y]
            north = dz * (at[X] * at[X] + at[Y] * at[Y]) - outward * at[Z]
        octant = (abs(north) > abs(east)) ^ 3 * (east < 0) ^ 7 * (north < 0)
        is_close = (least * least <= squared) & (squared + UNDERFLOW < most * most)
        octants |= (is_close & (bucket.r[slot] >= at[R])) << octant
    return octants


@routine(inline=False)
def is_surrounded(index: Index, path: Path, disk: Disk) -> bool:
    """Tell whether a disk lies within the union of some others near its path, which all touch.

    Then whatever touches it touches one of those. So it is if they are no smaller and are close,
    and leave no more than 135 degrees of its compass free.
    """
    arena, octants = index.arena, 0
    if not is_clique(index.space, arena.boxes[path.nodes[path.depth]]):
        return False
    if index.space.sphere and disk.at[R] > 1:
        return False
    for depth in range(path.depth + 1, greater(path.depth - _LEVELS_AROUND, 0), -1):
        node = path.nodes[path.depth] if depth > path.depth else path.nodes[depth] ^ 1
        octants |= _octants_taken(index, arena.nodes[_bucket_toward(index, node, disk)], disk)
        if (octants | octants >> 1 | octants << 7) & 0xFF == 0xFF:
            return True
    return False


@routine(inline=False)
def touches_one_below(index: Index, node: int, disk: Disk) -> bool:
    """Try the one way down from a node that leads toward `disk`."""
    space, arena = index.space, index.arena
    while arena.nodes[node].child >= 0:
        node = child_for(arena.nodes[node], disk)
        if touches_all(space, arena.boxes[node], disk):
            return arena.nodes[node].size > 0
    bucket = ~arena.nodes[node].child
    slots, disks = (
        candidates(arena, arena.nodes[node], disk.at, reach_of(space, disk)),
        arena.buckets[bucket],
    )
    if not slots:
        return False
    slot = lowest_bit(slots)
    return touches(
        space, disk, disks.x[slot], disks.y[slot], z_at(arena, bucket, slot), disks.r[slot]
    )


@routine(inline=False)
def walks_to(index: Index, root: int, walker: Disk, goal: Disk, spare: Disk) -> bool:
    """Look for a short, straight chain from one disk of a tree to another. `walker` is moved."""
    space, arena = index.space, index.arena
    for _ in range(_HOPS):
        if are_adjacent(space, walker, goal):
            return True
        apart = distance_to_edge(goal, walker)
        share = _STRIDE * (walker.at[R] + reach_of(space, walker)) / (apart + walker.at[R])
        if not share * _HOPS >= 1:
            return False
        for axis in range(R):
            spare.at[axis] = walker.at[axis] + lesser(share, 1.0) * (
                goal.at[axis] - walker.at[axis]
            )
        spare.at[R], spare.site = walker.at[R], walker.site
        node = arena.nodes[_bucket_toward(index, root, spare)]
        slots, best, least = (
            touching_slots(index, node, walker, reach_of(space, walker)),
            0,
            math.inf,
        )
        while slots:
            read(arena, ~node.child, lowest_bit(slots), spare)
            if distance_to_edge(goal, spare) < least:
                best, least = lowest_bit(slots), distance_to_edge(goal, spare)
            slots &= slots - 1
        if least >= apart:
            return False
        read(arena, ~node.child, best, walker)
    return False
