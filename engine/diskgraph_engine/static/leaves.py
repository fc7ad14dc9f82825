"""Work on all the disks of a leaf at once. The loops over LEAF_SIZE vectorise.

On the sphere, these tests take a disk for a ball in space whose radius is the angle. An arc is no
shorter than its chord, so they miss nothing.
"""

import math

from diskgraph_engine.compiler.intrinsics import greater, lesser, lowest_bit
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.geometry.boxes import Box, padded
from diskgraph_engine.geometry.predicate import UNDERFLOW
from diskgraph_engine.geometry.space import Disk, R, X, Y, Z, touches
from diskgraph_engine.static.building import read
from diskgraph_engine.static.state import LEAF_SIZE, Forest, PackedNode, Task

MARGIN = 1 + 2.0**-47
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


@routine(inline=False)
def near_box(forest: Forest, task: Task, start: int, box: Box, cos: float, sin: float) -> int:
    """Return a bit for each position from `start` on whose disk may touch one in a rotated box."""
    xs, ys, zs, rs = forest.columns[X], forest.columns[Y], forest.columns[Z], forest.columns[R]
    low, high, least, mask = box.low, box.high, box.low[R], 0
    reach, has_z = least + task.space.gap, task.space.sphere != 0
    for slot in range(LEAF_SIZE):
        x, y = xs[start + slot], ys[start + slot]
        along, across = x * cos + y * sin, y * cos - x * sin
        dx = greater(greater(low[X] - along, along - high[X]) + least, 0.0)
        dy = greater(greater(low[Y] - across, across - high[Y]) + least, 0.0)
        apart, limit = dx * dx + dy * dy, (rs[start + slot] + reach) * MARGIN
        if has_z:
            z = zs[start + slot]
            dz = greater(greater(low[Z] - z, z - high[Z]) + least, 0.0)
            apart += dz * dz
        mask |= (apart <= limit * limit + UNDERFLOW) << slot
    return mask


@routine(inline=False)
def near_disk(forest: Forest, task: Task, start: int, disk: Disk) -> int:
    """Return a bit for each position from `start` on whose disk may touch `disk`."""
    xs, ys, zs, rs = forest.columns[X], forest.columns[Y], forest.columns[Z], forest.columns[R]
    at, reach, has_z, mask = disk.at, disk.at[R] + task.space.gap, task.space.sphere != 0, 0
    for slot in range(LEAF_SIZE):
        dx, dy = xs[start + slot] - at[X], ys[start + slot] - at[Y]
        apart, limit = dx * dx + dy * dy, (rs[start + slot] + reach) * MARGIN
        if has_z:
            dz = zs[start + slot] - at[Z]
            apart += dz * dz
        mask |= (apart <= limit * limit + UNDERFLOW) << slot
    return mask


@routine(inline=True)
def touches_position(forest: Forest, task: Task, disk: Disk, position: int) -> bool:
    columns, space = forest.columns, task.space
    z = columns[Z][position] if space.sphere else 0.0
    return touches(space, disk, columns[X][position], columns[Y][position], z, columns[R][position])


@routine(inline=True)
def connect_leaf(forest: Forest, task: Task, leaf: PackedNode) -> None:
    """Find the components within a leaf by flood fill, before anything else is united with it."""
    start, unreached, frontier, root = leaf.start, (1 << leaf.size) - 1, 0, 0
    while unreached:
        if not frontier:
            frontier, root = unreached & -unreached, start + lowest_bit(unreached)
            unreached ^= frontier
        disk = read(forest, task, start + lowest_bit(frontier))
        frontier &= frontier - 1
        candidates = near_disk(forest, task, start, disk) & unreached
        while candidates:
            slot = lowest_bit(candidates)
            candidates &= candidates - 1
            if touches_position(forest, task, disk, start + slot):
                forest.parents[start + slot] = root
                unreached, frontier = unreached ^ (1 << slot), frontier | (1 << slot)
