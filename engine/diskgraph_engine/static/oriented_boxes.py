"""Boxes that are turned to follow their disks, and so prune near misses along any curve.

A node gets one when searches of it have cost about as much as the fit, so easy input has none.
"""

import math

from diskgraph_engine.compiler.intrinsics import (
    atomic_load,
    atomic_store,
    compare_and_swap,
    greater,
    lesser,
)
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.geometry.metric import is_solid
from diskgraph_engine.geometry.space import R, X, Y, Z
from diskgraph_engine.static.leaves import read
from diskgraph_engine.static.state import Direction, Forest, OrientedBox, PackedNode, Task

# A node's `credit` is a count until it is one of these.
_FITTING, _FITTED = -1, -2

_FREE_STEPS = 64
_DISKS_PER_STEP = 2
_SLOPE_TOLERANCE = 0.02
_TURNS_IN_SPACE = 5


@routine(inline=True)
def _dot(direction: Direction, x: float, y: float, z: float) -> float:
    return direction.x * x + direction.y * y + direction.z * z


@routine(inline=False)
def _point(direction: Direction, x: float, y: float, z: float) -> None:
    size = math.sqrt(x * x + y * y + z * z)
    direction.x, direction.y, direction.z = x / size, y / size, z / size


@routine(inline=False)
def _turn(oriented: OrientedBox, cos: float, sin: float) -> None:
    """Turn the axes about `up`, toward a mix of `along` and `across`, if that is a direction."""
    size = math.hypot(cos, sin)
    if not 1e-300 < size < math.inf:
        return
    a, b, cos, sin = oriented.along, oriented.across, cos / size, sin / size
    a.x, b.x = cos * a.x + sin * b.x, cos * b.x - sin * a.x
    a.y, b.y = cos * a.y + sin * b.y, cos * b.y - sin * a.y
    a.z, b.z = cos * a.z + sin * b.z, cos * b.z - sin * a.z


@routine(inline=True)
def _lay_on_surface(forest: Forest, task: Task, node: PackedNode) -> None:
    """Give a node axes of which `up` is at right angles to the surface, or to its disks."""
    node.oriented = task.upright
    if is_solid(task.metric):
        # Jacobi's method: turning about each axis in turn converges on the principal axes.
        a, b, c = node.oriented.along, node.oriented.across, node.oriented.up
        for _ in range(_TURNS_IN_SPACE):
            _turn_to_disks(forest, task, node)
            a.x, a.y, a.z, b.x, b.y, b.z, c.x, c.y, c.z = (
                b.x, b.y, b.z, c.x, c.y, c.z, a.x, a.y, a.z
            )  # fmt: skip
    elif task.metric.space.sphere:
        at, oriented = read(forest, task, node.start + node.size // 2).at, node.oriented
        x, y, z, along = at[X], at[Y], at[Z], oriented.along
        _point(oriented.up, x, y, z)
        if abs(z) < 0.5:
            _point(along, -y, x, 0.0)
        else:
            _point(along, 0.0, -z, y)
        _point(
            oriented.across,
            y * along.z - z * along.y,
            z * along.x - x * along.z,
            x * along.y - y * along.x,
        )


@routine(inline=False)
def _turn_to_disks(forest: Forest, task: Task, node: PackedNode) -> bool:
    """Face the line that a node's disks all rest on, and say so; or else follow their centres."""
    oriented, at = node.oriented, read(forest, task, node.start).at
    first_x, first_y, first_z, first_r = at[X], at[Y], at[Z], at[R]
    # Sums of the coordinates u and v, the radii r, and their products.
    u = v = r = uu = uv = vv = ur = vr = 0.0
    for position in range(node.start, node.start + node.size):
        at = read(forest, task, position).at
        x, y, z, dr = at[X] - first_x, at[Y] - first_y, at[Z] - first_z, at[R] - first_r
        du, dv = _dot(oriented.along, x, y, z), _dot(oriented.across, x, y, z)
        u, v, r, ur, vr = u + du, v + dv, r + dr, ur + du * dr, vr + dv * dr
        uu, uv, vv = uu + du * du, uv + du * dv, vv + dv * dv
    share = 1 / node.size
    uu, uv, vv = uu - u * u * share, uv - u * v * share, vv - v * v * share
    ur, vr, determinant = ur - u * r * share, vr - v * r * share, uu * vv - uv * uv
    # The radii of disks that rest on a line grow away from it with slope 1.
    slope_u, slope_v = (ur * vv - vr * uv) / determinant, (vr * uu - ur * uv) / determinant
    if abs(slope_u * slope_u + slope_v * slope_v - 1) < _SLOPE_TOLERANCE:
        _turn(oriented, slope_u, slope_v)
        return True
    angle = math.atan2(2 * uv, uu - vv) / 2
    _turn(oriented, math.cos(angle), math.sin(angle))
    return False


@routine(inline=False)
def _fit_box(forest: Forest, task: Task, node: PackedNode, oriented: OrientedBox) -> float:
    """Bound a node's disks along some axes. Return the lesser side on the surface."""
    west = south = bottom = math.inf
    east = north = top = -math.inf
    for position in range(node.start, node.start + node.size):
        at = read(forest, task, position).at
        x, y, z = at[X], at[Y], at[Z]
        along, across = _dot(oriented.along, x, y, z), _dot(oriented.across, x, y, z)
        up, pad = _dot(oriented.up, x, y, z), at[R] + (abs(x) + abs(y) + abs(z) + at[R]) * 2.0**-49
        west, east = lesser(west, along - pad), greater(east, along + pad)
        south, north = lesser(south, across - pad), greater(north, across + pad)
        bottom, top = lesser(bottom, up - pad), greater(top, up + pad)
    low, high = oriented.box.low, oriented.box.high
    low[X], low[Y], low[Z], low[R] = west, south, bottom, node.box.low[R]
    high[X], high[Y], high[Z], high[R] = east, north, top, node.box.high[R]
    return lesser(east - west, north - south) - 2 * low[R]


@routine(inline=False)
def _orient(forest: Forest, task: Task, node: PackedNode) -> None:
    """Keep an ancestor's direction, which rests on more disks, unless the node's is far better."""
    _lay_on_surface(forest, task, node)
    trial, above = task.trial, node.parent
    task.trial = node.oriented
    rests_on_line = _turn_to_disks(forest, task, node)
    if rests_on_line:
        # Again: sums along oblique axes lose the digits that tell a hair's breadth.
        _turn_to_disks(forest, task, node)
    width = _fit_box(forest, task, node, node.oriented)
    while above != NONE and not is_fitted(forest.nodes[above]):
        above = forest.nodes[above].parent
    if above != NONE and not rests_on_line:
        inherited = forest.nodes[above].oriented.along
        x, y, z = inherited.x, inherited.y, inherited.z
        _turn(trial, _dot(trial.along, x, y, z), _dot(trial.across, x, y, z))
        if _fit_box(forest, task, node, trial) < 1.5 * width:
            node.oriented = trial


@routine(inline=True)
def is_fitted(node: PackedNode) -> bool:
    return atomic_load(node.credit, 0) == _FITTED


@routine(inline=True)
def earn(forest: Forest, task: Task, node: PackedNode, steps: int) -> None:
    """Credit a node with steps that were spent on it, and fit its box if they pay for that."""
    credit = atomic_load(node.credit, 0)
    if credit < 0:
        return
    is_due = credit + steps > _FREE_STEPS + node.size // _DISKS_PER_STEP
    if compare_and_swap(node.credit, 0, credit, _FITTING if is_due else credit + steps) and is_due:
        _orient(forest, task, node)
        atomic_store(node.credit, 0, _FITTED)
