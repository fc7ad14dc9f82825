"""Boxes that are turned to follow their disks, and so prune near misses along any curve.

A node gets one when visits to it have cost about as much as the fit, so easy input has none.
"""

import math

from diskgraph_engine.compiler.atomics import atomic_load, atomic_store, compare_and_swap
from diskgraph_engine.compiler.intrinsics import greater, lesser
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.geometry.space import R, X, Y
from diskgraph_engine.static.state import Forest, OrientedBox, PackedNode, Task

# A node's `visits` is a count until it is one of these.
_FITTING, _FITTED = -1, -2

_FREE_VISITS = 24
_DISKS_PER_VISIT = 32


@routine(inline=False)
def _fit_box(
    forest: Forest, node: PackedNode, oriented: OrientedBox, cos: float, sin: float
) -> float:
    """Bound a node's disks along a direction and across it. Return the lesser side."""
    xs, ys, rs = forest.columns[X], forest.columns[Y], forest.columns[R]
    west = south = math.inf
    east = north = -math.inf
    for position in range(node.start, node.start + node.size):
        x, y, r = xs[position], ys[position], rs[position]
        along, across = x * cos + y * sin, y * cos - x * sin
        pad = r + (abs(x) + abs(y) + r) * 2.0**-49
        west, east = lesser(west, along - pad), greater(east, along + pad)
        south, north = lesser(south, across - pad), greater(north, across + pad)
    oriented.box, oriented.cos, oriented.sin = node.box, cos, sin
    box = oriented.box
    box.low[X], box.high[X], box.low[Y], box.high[Y] = west, east, south, north
    return lesser(east - west, north - south) - 2 * box.low[R]


@routine(inline=True)
def _principal_angle(forest: Forest, node: PackedNode) -> float:
    """Return the direction in which a node's centres spread most."""
    xs, ys, start = forest.columns[X], forest.columns[Y], node.start
    sum_x = sum_y = difference = product = 0.0
    for position in range(start, start + node.size):
        x, y = xs[position] - xs[start], ys[position] - ys[start]
        sum_x, sum_y = sum_x + x, sum_y + y
        difference, product = difference + (x * x - y * y), product + x * y
    difference -= (sum_x * sum_x - sum_y * sum_y) / node.size
    angle = math.atan2(2 * (product - sum_x * sum_y / node.size), difference) / 2
    return angle if abs(angle) < 2 else 0.0  # not a number, if the sums overflowed


@routine(inline=False)
def _orient(forest: Forest, task: Task, node: PackedNode) -> None:
    """Keep an ancestor's direction, which rests on more disks, unless the node's is far better."""
    angle = _principal_angle(forest, node)
    width = _fit_box(forest, node, node.oriented, math.cos(angle), math.sin(angle))
    above = node.parent
    while above != NONE and atomic_load(forest.nodes[above].visits, 0) != _FITTED:
        above = forest.nodes[above].parent
    if above != NONE:
        inherited = forest.nodes[above].oriented
        if _fit_box(forest, node, task.trial, inherited.cos, inherited.sin) < 1.5 * width:
            node.oriented = task.trial


@routine(inline=True)
def visit(forest: Forest, task: Task, node: PackedNode) -> bool:
    """Count a visit to a node, and tell whether it has an oriented box."""
    visits = atomic_load(node.visits, 0)
    if visits < 0:
        return visits == _FITTED
    is_due = visits > _FREE_VISITS + node.size // _DISKS_PER_VISIT
    if compare_and_swap(node.visits, 0, visits, _FITTING if is_due else visits + 1) and is_due:
        _orient(forest, task, node)
        atomic_store(node.visits, 0, _FITTED)
    return False
