"""Work on all the disks of a leaf at once. The loops over LEAF_SIZE vectorise."""

import math

from diskgraph_engine.compiler.intrinsics import greater, lesser, lowest_bit
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.geometry.boxes import Box, padded
from diskgraph_engine.geometry.predicate import UNDERFLOW
from diskgraph_engine.geometry.space import R, X, Y, Z, touches
from diskgraph_engine.static.building import read
from diskgraph_engine.static.state import LEAF_SIZE, Forest, OrientedBox, PackedNode, Task

MARGIN = 1 + 2.0**-46
"""Outweighs the roundings of a rotation and a distance."""


@routine(inline=True)
def fit_leaf(forest: Forest, task: Task, leaf: PackedNode) -> None:
    west = south = bottom = least = math.inf
    east = north = top = most = -math.inf
    for position in range(leaf.start, leaf.start + leaf.size):
        at = read(forest, task, position).at
        x, y, z, r = at[X], at[Y], at[Z], at[R]
        pad = padded(abs(x) + abs(y) + abs(z), r)
        west, east = lesser(west, x - pad), greater(east, x + pad)
        south, north = lesser(south, y - pad), greater(north, y + pad)
        bottom, top = lesser(bottom, z - pad), greater(top, z + pad)
        least, most = lesser(least, r), greater(most, r)
    low, high = leaf.box.low, leaf.box.high
    low[X], low[Y], low[Z], low[R] = west, south, bottom, least
    high[X], high[Y], high[Z], high[R] = east, north, top, most


@routine(inline=True)
def _outside(box: Box, axis: int, value: float) -> float:
    """Return how far a value lies outside a box, once that is shrunk by the least radius."""
    return greater(greater(box.low[axis] - value, value - box.high[axis]) + box.low[R], 0.0)


@routine(inline=False)
def near_box(forest: Forest, task: Task, start: int, box: Box, axes: OrientedBox) -> int:
    """Return a bit for each position from `start` on whose disk may touch one in a box."""
    xs, ys, zs, rs = forest.columns[X], forest.columns[Y], forest.columns[Z], forest.columns[R]
    reach, has_z, mask = box.low[R] + task.space.gap, task.space.sphere != 0, 0
    for slot in range(LEAF_SIZE):
        x, y = xs[start + slot], ys[start + slot]
        along, across = x * axes.along.x + y * axes.along.y, x * axes.across.x + y * axes.across.y
        dz = 0.0
        if has_z:
            z = zs[start + slot]
            along, across = along + z * axes.along.z, across + z * axes.across.z
            dz = _outside(box, Z, x * axes.up.x + y * axes.up.y + z * axes.up.z)
        dx, dy = _outside(box, X, along), _outside(box, Y, across)
        limit = (rs[start + slot] + reach) * MARGIN
        mask |= (dx * dx + dy * dy + dz * dz <= limit * limit + UNDERFLOW) << slot
    return mask


@routine(inline=False)
def near_disk(forest: Forest, task: Task, start: int, position: int) -> int:
    """Return a bit for each position from `start` on whose disk may touch the given one."""
    xs, ys, zs, rs = forest.columns[X], forest.columns[Y], forest.columns[Z], forest.columns[R]
    reach, has_z, mask = rs[position] + task.space.gap, task.space.sphere != 0, 0
    for slot in range(LEAF_SIZE):
        dx, dy = xs[start + slot] - xs[position], ys[start + slot] - ys[position]
        apart, limit = dx * dx + dy * dy, (rs[start + slot] + reach) * MARGIN
        if has_z:
            dz = zs[start + slot] - zs[position]
            apart += dz * dz
        mask |= (apart <= limit * limit + UNDERFLOW) << slot
    return mask


@routine(inline=True)
def touch(forest: Forest, task: Task, a: int, b: int) -> bool:
    """Tell whether the disks at two positions are adjacent."""
    columns, space, disk = forest.columns, task.space, read(forest, task, a)
    disk.at[R], z = forest.angles[a], columns[Z][b] if space.sphere else 0.0
    return touches(space, disk, columns[X][b], columns[Y][b], z, forest.angles[b])


@routine(inline=True)
def connect_leaf(forest: Forest, task: Task, leaf: PackedNode) -> None:
    """Find the components within a leaf by flood fill, before anything else is united with it."""
    start, unreached, frontier, root = leaf.start, (1 << leaf.size) - 1, 0, 0
    while unreached:
        if not frontier:
            frontier, root = unreached & -unreached, start + lowest_bit(unreached)
            unreached ^= frontier
        position = start + lowest_bit(frontier)
        frontier &= frontier - 1
        candidates = near_disk(forest, task, start, position) & unreached
        while candidates:
            slot = lowest_bit(candidates)
            candidates &= candidates - 1
            if touch(forest, task, position, start + slot):
                forest.parents[start + slot] = root
                unreached, frontier = unreached ^ (1 << slot), frontier | (1 << slot)
