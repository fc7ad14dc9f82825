"""Work on all the disks of a leaf at once. The loops over LEAF_SIZE vectorise."""

import math

from diskgraph_engine.compiler.intrinsics import greater, lesser, lowest_bit
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import Int32, Row
from diskgraph_engine.geometry.boxes import Box, padded
from diskgraph_engine.geometry.metric import Ball, are_adjacent, shift_of
from diskgraph_engine.geometry.predicate import UNDERFLOW
from diskgraph_engine.geometry.space import Disk, R, X, Y, Z, shortest_chord
from diskgraph_engine.static.state import LEAF_SIZE, Forest, OrientedBox, PackedNode, Task

MARGIN = 1 + 2.0**-46
"""Outweighs the roundings of a rotation and a distance."""


@routine(inline=True)
def read(forest: Forest, task: Task, position: int) -> Disk:
    """Return a disk as bounds see it, which lasts until the task reads another."""
    at, columns = task.disk.at, forest.columns
    at[X], at[Y], at[R] = columns[X][position], columns[Y][position], columns[R][position]
    at[Z] = columns[Z][position] if task.metric.has_z else 0.0
    return task.disk


@routine(inline=True)
def ball(forest: Forest, task: Task, position: int) -> Ball:
    """Return a disk as the metric sees it."""
    columns = forest.columns
    z = columns[Z][position] if task.metric.has_z else 0.0
    return columns[X][position], columns[Y][position], z, forest.angles[position]


@routine(inline=True)
def all_of(leaf: PackedNode) -> int:
    return (1 << leaf.size) - 1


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
def near_box(
    forest: Forest,
    task: Task,
    start: int,
    box: Box,
    axes: OrientedBox,
    radii: Row[float],
    first: int,
    gap: float,
) -> int:
    """Return a bit for each position from `start` on that, shifted, may touch a disk in a box.

    The radii of those positions are taken to be `radii`, from `first` on.
    """
    xs, ys, zs, metric = forest.columns[X], forest.columns[Y], forest.columns[Z], task.metric
    reach, has_z, mask = box.low[R] + gap + metric.slack, metric.has_z != 0, 0
    east, north, up = shift_of(metric)
    for slot in range(LEAF_SIZE):
        x, y = xs[start + slot] + east, ys[start + slot] + north
        along, across = x * axes.along.x + y * axes.along.y, x * axes.across.x + y * axes.across.y
        dz = 0.0
        if has_z:
            z = zs[start + slot] + up
            along, across = along + z * axes.along.z, across + z * axes.across.z
            dz = _outside(box, Z, x * axes.up.x + y * axes.up.y + z * axes.up.z)
        dx, dy = _outside(box, X, along), _outside(box, Y, across)
        limit = (radii[first + slot] + reach) * MARGIN
        mask |= (dx * dx + dy * dy + dz * dz <= limit * limit + UNDERFLOW) << slot
    return mask


@routine(inline=True)
def squared_distance(forest: Forest, task: Task, position: int, other: int) -> float:
    """Return the straight distance, squared, from a shifted centre to another, but for slack."""
    xs, ys, zs, shift = forest.columns[X], forest.columns[Y], forest.columns[Z], task.metric.shift
    dx, dy = xs[other] - (xs[position] + shift[X]), ys[other] - (ys[position] + shift[Y])
    apart = dx * dx + dy * dy
    if task.metric.has_z:
        dz = zs[other] - (zs[position] + shift[Z])
        apart += dz * dz
    return apart


@routine(inline=False)
def near_disk(forest: Forest, task: Task, start: int, position: int, reach: float) -> int:
    """Return a bit for each position from `start` on that may be in reach of a shifted centre."""
    radii, reach, mask = forest.columns[R], reach + task.metric.slack, 0
    for slot in range(LEAF_SIZE):
        apart = squared_distance(forest, task, position, start + slot)
        limit = (radii[start + slot] + reach) * MARGIN
        mask |= (apart <= limit * limit + UNDERFLOW) << slot
    return mask


@routine(inline=False)
def other_than(values: Row[Int32], start: int, count: int, value: int) -> int:
    """Return a bit for each of so many positions that has another value.

    With a constant count, this loop would be unrolled instead of vectorised.
    """
    mask = 0
    for slot in range(count):
        mask |= (values[start + slot] != value) << slot
    return mask


@routine(inline=False)
def _touching_exactly(forest: Forest, task: Task, start: int, position: int, mask: int) -> int:
    metric, disk, found = task.metric, ball(forest, task, position), 0
    while mask:
        slot, mask = lowest_bit(mask), mask & (mask - 1)
        found |= (
            are_adjacent(metric, disk, ball(forest, task, start + slot), shift_of(metric)) << slot
        )
        task.steps += 1
    return found


@routine(inline=False)
def _touching_roughly(forest: Forest, task: Task, start: int, position: int) -> int:
    """Return the mask of the disks that may touch one, and above it of those that surely do."""
    radii, metric, masks = forest.columns[R], task.metric, 0
    reach, is_curved = radii[position] + metric.space.gap, metric.space.sphere != 0
    far, near = reach + metric.slack, reach - metric.slack
    for slot in range(LEAF_SIZE):
        apart = squared_distance(forest, task, position, start + slot)
        most, least = (radii[start + slot] + far) * MARGIN, radii[start + slot] + near
        least = greater(shortest_chord(least) if is_curved else least * (1 - 1e-12), 0.0)
        masks |= (apart <= most * most + UNDERFLOW) << slot
        masks |= (apart + UNDERFLOW < least * least) << slot + LEAF_SIZE
    if forest.has_via:
        counting, slot = (
            other_than(forest.via, start, LEAF_SIZE, position),
            forest.via[position] - start,
        )
        counting &= ~(((slot >= 0) & (slot < LEAF_SIZE)) << (slot & (LEAF_SIZE - 1)))
        masks &= counting << LEAF_SIZE | counting
    return masks


@routine(inline=True)
def _settle(forest: Forest, task: Task, start: int, position: int, masks: int, wanted: int) -> int:
    found = masks >> LEAF_SIZE & wanted
    doubtful = masks & wanted & ~found
    return found | _touching_exactly(forest, task, start, position, doubtful) if doubtful else found


@routine(inline=True)
def touching(forest: Forest, task: Task, start: int, position: int, wanted: int) -> int:
    """Return those of the wanted positions from `start` on that a disk touches, once shifted."""
    masks = _touching_roughly(forest, task, start, position)
    return _settle(forest, task, start, position, masks, wanted)


@routine(inline=True)
def connect_leaf(forest: Forest, task: Task, leaf: PackedNode) -> None:
    """Find the components within a leaf by flood fill, before anything else is united with it.

    The masks come first, so that none waits for another. The fill has no branch to mispredict:
    where its frontier is empty, it takes the first unreached disk.
    """
    start, unreached, masks, frontier, root = leaf.start, all_of(leaf), task.masks, 0, 0
    for slot in range(leaf.size):
        masks[slot] = _touching_roughly(forest, task, start, start + slot)
        if not unreached & ~(masks[slot] >> LEAF_SIZE):  # one disk touches all
            for position in range(start, start + leaf.size):
                forest.parents[position] = start
            return
    for _ in range(leaf.size):
        slot = lowest_bit(frontier if frontier else unreached)
        root = forest.parents[start + slot] = root if frontier else start + slot
        unreached &= ~(1 << slot)
        found = _settle(forest, task, start, start + slot, masks[slot], unreached)
        unreached, frontier = unreached ^ found, frontier & (frontier - 1) | found
