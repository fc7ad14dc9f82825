"""Bounds that follow a curve, and so prune the near misses that boxes cannot.

A box around disks on a curve sticks out of the curve, so a query that runs along it without
touching enters every box. A bounding shell is a circle or line, with the range of signed distances
from it that a node's disks cover. It is sound whatever its shape; `shell_fitting` picks tight ones.
A shape that is not a number proves nothing, since every comparison with it fails.
"""

import math
from typing import Annotated

from diskgraph_engine.compiler.intrinsics import greater, lesser
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import Int32, Row, struct
from diskgraph_engine.geometry.boxes import Box, empty, widen
from diskgraph_engine.geometry.predicate import UNDERFLOW
from diskgraph_engine.geometry.space import (
    ANGLE_TOLERANCE,
    AXES,
    Disk,
    R,
    Space,
    X,
    Y,
    Z,
    distance,
    length,
)

_ROUNDING = 2.0**-48


@struct
class Range:
    """An interval of signed distances."""

    low: float
    high: float


@struct
class BoundingShell:
    """A band around the circle that crosses `anchor` at right angles to `normal`."""

    anchor: Annotated[Row[float], AXES]  # a typical centre and radius
    normal: Annotated[Row[float], 3]
    bend: float
    pole: Annotated[Row[float], 3]  # on the sphere, the circle's centre
    credit: Int32  # for `shell_fitting`
    cost_factor: Int32
    curved: Range  # from the circle
    straight: Range  # from its tangent at the anchor, with radii less the anchor's
    lateral: Range  # in the plane, of the centres along that tangent, tapering along the normal
    taper: float  # from 0 to 1
    box: Box  # of centres and radii


@routine(inline=True)
def offset(point: Row[float], origin: Row[float]) -> tuple[float, float, float]:
    return point[X] - origin[X], point[Y] - origin[Y], point[Z] - origin[Z]


@routine(inline=True)
def dot(row: Row[float], x: float, y: float, z: float) -> float:
    return row[X] * x + row[Y] * y + row[Z] * z


@routine(inline=True)
def sideways(shell: BoundingShell, x: float, y: float) -> float:
    """Return the part of a vector in the plane that is at right angles to the normal."""
    return shell.normal[X] * y - shell.normal[Y] * x


@routine(inline=False)
def set_direction(row: Row[float], x: float, y: float, z: float) -> None:
    size = length(x, y, z)
    size = size if size > UNDERFLOW else math.nan
    row[X], row[Y], row[Z] = x / size, y / size, z / size


@routine
def shape(shell: BoundingShell, x: float, y: float, z: float, bend: float) -> None:
    """Give an anchored shell a normal and a bend. Its disks must then be admitted anew."""
    at, normal, shell.bend = shell.anchor, shell.normal, bend
    set_direction(normal, x, y, z)
    x, y, z = bend * at[X] - normal[X], bend * at[Y] - normal[Y], bend * at[Z] - normal[Z]
    set_direction(shell.pole, x, y, z)
    shell.taper = 0.0
    shell.curved.low = shell.straight.low = shell.lateral.low = math.inf
    shell.curved.high = shell.straight.high = shell.lateral.high = -math.inf
    empty(shell.box)


@routine(inline=True)
def depth(space: Space, shell: BoundingShell, at: Row[float]) -> tuple[float, float]:
    """Return a point's signed distance from the circle, but for a constant, and its error."""
    if space.sphere:
        return distance(space, shell.pole, at[X], at[Y], at[Z]), ANGLE_TOLERANCE
    # This form never names the centre, so it stays accurate as the circle becomes a line.
    x, y, _ = offset(at, shell.anchor)
    out_x, out_y = shell.normal[X] + shell.bend * x, shell.normal[Y] + shell.bend * y
    divisor = 1 + math.sqrt(out_x * out_x + out_y * out_y)
    if not divisor < 1e100:
        return 0.0, math.inf
    signed = (x * (out_x + shell.normal[X]) + y * (out_y + shell.normal[Y])) / divisor
    return signed, (abs(x) + abs(y)) * _ROUNDING + UNDERFLOW


@routine(inline=True)
def _cover(covered: Range, middle: float, radius: float) -> None:
    covered.low = lesser(covered.low, middle - radius)
    covered.high = greater(covered.high, middle + radius)


@routine(inline=False)
def admit(space: Space, shell: BoundingShell, disk: Disk) -> None:
    at = disk.at
    signed, error = depth(space, shell, at)
    _cover(shell.curved, signed, at[R] * (1 + _ROUNDING) + error)
    x, y, z = offset(at, shell.anchor)
    ahead = dot(shell.normal, x, y, z)
    _cover(shell.straight, ahead, at[R] - shell.anchor[R])
    _cover(shell.lateral, sideways(shell, x, y), shell.taper * ahead)
    widen(shell.box, at, at)


@routine(inline=True)
def _clears_tangent(shell: BoundingShell, at: Row[float], reach: float) -> bool:
    """Tell whether all disks lie beyond one tangent of the query.

    The tangent faces the place where the largest disk would be, as that one comes nearest: radii
    grow along the normal. Its direction is the normal or its opposite, along which `straight`
    bounds the disks, plus a rest, along which `lateral` and the box do.
    """
    anchor, box, normal_x, normal_y = shell.anchor, shell.box, shell.normal[X], shell.normal[Y]
    x, y, _ = offset(anchor, at)
    ahead, aside = normal_x * x + normal_y * y, sideways(shell, x, y)
    aim = ahead + (box.high[R] - anchor[R])
    apart = length(aim, aside, 0.0)
    if not apart > UNDERFLOW:
        return False
    cos, sin = aim / apart, aside / apart
    west, east = normal_x * (box.low[X] - anchor[X]), normal_x * (box.high[X] - anchor[X])
    south, north = normal_y * (box.low[Y] - anchor[Y]), normal_y * (box.high[Y] - anchor[Y])
    least, most = (
        lesser(west, east) + lesser(south, north),
        greater(west, east) + greater(south, north),
    )
    rest = cos + abs(sin) * shell.taper
    from_behind = lesser((rest - 1) * least, (rest - 1) * most) + shell.straight.low
    from_ahead = lesser((rest + 1) * least, (rest + 1) * most) - shell.straight.high
    margin = cos * ahead + sin * aside - anchor[R] - reach + greater(from_behind, from_ahead)
    margin += sin * (shell.lateral.low if sin > 0 else shell.lateral.high)
    magnitude = abs(x) + abs(y) + anchor[R] + reach + box.high[R]
    for axis in (X, Y):
        magnitude += 4 * greater(box.high[axis] - anchor[axis], anchor[axis] - box.low[axis])
    return margin > magnitude * _ROUNDING + UNDERFLOW


@routine(inline=True)
def _clears_tangent_on_sphere(shell: BoundingShell, at: Row[float], reach: float) -> bool:
    """Tell whether all disks lie beyond the query's tangent that faces the anchor.

    The tangent's direction is the shell's normal, along which `straight` bounds the disks, plus a
    small rest, along which the box does. A chord is at most linear in its angle.
    """
    anchor, box = shell.anchor, shell.box
    x, y, z = offset(anchor, at)
    apart, angle = length(x, y, z), anchor[R] + reach
    if not apart > UNDERFLOW or angle > 3:
        return False
    needed, slope, outward = 2 * math.sin(angle / 2), math.cos(angle / 2), apart / 2
    facing = dot(shell.normal, x, y, z) > 0
    margin = apart - needed + slope * (shell.straight.low if facing else -shell.straight.high)
    along, inverse = slope if facing else -slope, 1 / apart
    magnitude = apart + needed + box.high[R]
    for axis in range(R):
        rest = (anchor[axis] - at[axis]) * inverse - along * shell.normal[axis]
        rest -= outward * anchor[axis]
        low, high = box.low[axis] - anchor[axis], box.high[axis] - anchor[axis]
        extent = greater(abs(low), abs(high))
        margin += lesser(rest * low, rest * high) - outward * extent * extent / 2
        magnitude += extent
    return margin > magnitude * _ROUNDING + ANGLE_TOLERANCE


@routine(inline=False)
def rules_out(space: Space, shell: BoundingShell, at: Row[float], reach: float) -> bool:
    """Tell whether a shell proves that none of its disks comes within reach of a point."""
    signed, error = depth(space, shell, at)
    radius = reach * (1 + _ROUNDING) + error
    if signed + radius < shell.curved.low or signed - radius > shell.curved.high:
        return True
    if space.sphere:
        return _clears_tangent_on_sphere(shell, at, reach)
    return _clears_tangent(shell, at, reach)
