"""Finding disks in one AWNN, whatever their components: all that touch a query, or the nearest."""

import math
from typing import Annotated

from diskgraph_engine.compiler.intrinsics import fill, greater, lesser, lowest_bit
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE, Int32, Row, Vector, struct
from diskgraph_engine.compiler.vectors import push
from diskgraph_engine.geometry.bounds import Bounds
from diskgraph_engine.geometry.boxes import Box, least_distance
from diskgraph_engine.geometry.space import (
    RADIANS,
    Disk,
    R,
    Space,
    X,
    Y,
    Z,
    distance,
    reach_of,
    touches,
)
from diskgraph_engine.index import awnn, shells, splits
from diskgraph_engine.index.arena import Node, read, z_at
from diskgraph_engine.index.awnn import Path
from diskgraph_engine.index.component_search import (
    Index,
    candidates,
    enter_beside_path,
    enter_children,
)
from diskgraph_engine.sets.history import NEVER

_ROUNDING = 2.0**-49
_SLACK = 1e-12
"""On the unit sphere, far more than the rounding of a side and the tolerance of touching."""


@struct
class Side:
    """The points whose product with a direction, in X, Y and Z, is at least the value in R."""

    at: Annotated[Row[float], 4]


@struct
class Sides:
    """Half-spaces that every wanted disk reaches into."""

    count: int
    all: Annotated[Row[Side], 4]


@routine
def set_sides(sides: Sides, space: Space, box: Bounds) -> None:
    """Take the sides of a rectangle. A disk around a thin one would hold far too much."""
    sides.count = 4
    if not space.sphere:
        fill(sides.all[0].at, 0.0, 1.0, 0.0, box.south)
        fill(sides.all[1].at, 0.0, -1.0, 0.0, -box.north)
        fill(sides.all[2].at, 1.0, 0.0, 0.0, box.west)
        fill(sides.all[3].at, -1.0, 0.0, 0.0, -box.east)
        return
    west, east = box.west * RADIANS, box.east * RADIANS
    fill(sides.all[0].at, 0.0, 0.0, 1.0, math.sin(box.south * RADIANS) - _SLACK)
    fill(sides.all[1].at, 0.0, 0.0, -1.0, -math.sin(box.north * RADIANS) - _SLACK)
    fill(sides.all[2].at, -math.sin(west), math.cos(west), 0.0, -_SLACK)
    fill(sides.all[3].at, math.sin(east), -math.cos(east), 0.0, -_SLACK)
    if box.east - box.west > 180:
        sides.count = 2


@routine(inline=True)
def _is_beyond(sides: Sides, box: Box) -> bool:
    for position in range(sides.count):
        side, furthest = sides.all[position].at, 0.0
        for axis in range(R):
            furthest += greater(side[axis] * box.low[axis], side[axis] * box.high[axis])
        if furthest < side[R]:
            return True
    return False


@routine(inline=False)
def enter_tree(index: Index, root: int, disk: Disk, path: Path) -> int:
    """Start `index.pending` with the subtrees that `disk` may reach. Return their count."""
    awnn.descend(index.arena, root, disk, path)
    return enter_beside_path(index, path, disk.at, reach_of(index.space, disk))


@routine(inline=True)
def is_outside_shell(index: Index, node: Node, disk: Disk, reach: float) -> bool:
    return node.shell >= 0 and shells.rules_out(
        index.space, index.arena.shells[node.shell], disk.at, reach
    )


@routine(inline=False)
def touching_slots(index: Index, node: Node, disk: Disk, reach: float) -> int:
    """Return a bit for each disk of a bucket that touches `disk`."""
    arena = index.arena
    bucket, slots = arena.buckets[~node.child], candidates(arena, node, disk.at, reach)
    untried = slots
    while untried:
        slot = lowest_bit(untried)
        untried &= untried - 1
        x, y, z = bucket.x[slot], bucket.y[slot], z_at(arena, ~node.child, slot)
        slots ^= (not touches(index.space, disk, x, y, z, bucket.r[slot])) << slot
    return slots


@routine(inline=False)
def list_touching(
    index: Index, root: int, disk: Disk, sides: Sides, path: Path, sites: Vector[Int32]
) -> None:
    """Add to `sites` those of a tree that touch `disk`, but not all that lie beyond a side."""
    count, reach = enter_tree(index, root, disk, path), reach_of(index.space, disk)
    while count:
        count -= 1
        node, box = index.arena.nodes[index.pending[count]], index.arena.boxes[index.pending[count]]
        if _is_beyond(sides, box) or is_outside_shell(index, node, disk, reach):
            continue
        if node.child >= 0:
            count = enter_children(index, node, count, disk.at, reach)
            continue
        slots = touching_slots(index, node, disk, reach)
        while slots:
            push(sites, index.arena.buckets[~node.child].site[lowest_bit(slots)])
            slots &= slots - 1


@routine(inline=True)
def _holds_one_place(box: Box) -> bool:
    """Tell whether the disks in a box are the same, but for rounding."""
    for axis in range(R):
        size = greater(abs(box.low[axis]), abs(box.high[axis]))
        if box.high[axis] - box.low[axis] - 2 * box.low[R] > size * _ROUNDING:
            return False
    return True


@routine
def _oldest_twin(index: Index, root: int, disk: Disk) -> int:
    """Return the oldest site of a tree that has this disk. Older twins lie further left."""
    arena, pending, count, at = index.arena, index.pending, 1, disk.at
    pending[0] = root
    while count:
        count -= 1
        node, oldest = arena.nodes[pending[count]], NEVER
        if node.child >= 0:
            key = splits.coordinate(at, node.axis)
            pending[count] = node.child + 1
            count += key >= node.split
            pending[count] = node.child
            count += key <= node.split
            continue
        bucket = arena.buckets[~node.child]
        for slot in range(node.size):
            if (
                bucket.x[slot] == at[X]
                and bucket.y[slot] == at[Y]
                and bucket.r[slot] == at[R]
                and z_at(arena, ~node.child, slot) == at[Z]
            ):
                oldest = lesser(oldest, bucket.site[slot])
        if oldest != NEVER:
            return oldest
    return disk.site


@routine
def nearest(index: Index, root: int, at: Row[float], site: int, least: float) -> tuple[int, float]:
    """Return the nearest of a tree's disks and `site`, which is `least` away. Ties go by age.

    That is the disk with the least distance to its centre minus its radius.
    """
    space, arena, pending = index.space, index.arena, index.pending
    pending[0], count, best, skipped = root, 1, index.nearest, False
    best.site = NONE
    while count:
        count -= 1
        node, box = arena.nodes[pending[count]], arena.boxes[pending[count]]
        if least_distance(space, box, at) > least:
            continue
        if node.child < 0:
            bucket = arena.buckets[~node.child]
            for slot in range(node.size):
                z = z_at(arena, ~node.child, slot)
                apart = distance(space, at, bucket.x[slot], bucket.y[slot], z) - bucket.r[slot]
                if apart < least or (apart == least and bucket.site[slot] < site):
                    site, least = bucket.site[slot], apart
                    read(arena, ~node.child, slot, best)
        elif _holds_one_place(box):
            pending[count], skipped = node.child, True
            count += 1
        else:
            first = least_distance(space, arena.boxes[node.child], at)
            near = node.child + (least_distance(space, arena.boxes[node.child + 1], at) < first)
            pending[count], pending[count + 1] = near ^ 1, near
            count += 2
    if skipped and best.site != NONE:
        site = _oldest_twin(index, root, best)
    return site, least
