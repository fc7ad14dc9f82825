"""Bounds that follow a curve, and so prune the near misses that boxes cannot.

A box around disks on a curve sticks out of the curve, so a query that runs along it without
touching enters every box. A fence is a circle or line, with the range of signed distances from it
that a node's disks cover. It is sound whatever its shape; `learning` picks shapes that are tight.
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
    low: float
    high: float


@struct
class Fence:
    """The circle through `anchor`, at right angles to `normal`, that bends away from it."""

    anchor: Annotated[Row[float], AXES]  # a typical centre and radius
    normal: Annotated[Row[float], 3]
    bend: float
    pole: Annotated[Row[float], 3]  # on the sphere, the circle's centre
    credit: Int32  # for `learning`
    patience: Int32
    curved: Range  # from the circle
    straight: Range  # from its tangent at the anchor, with radii less the anchor's
    box: Box  # of centres and radii


@routine(inline=True)
def offset(point: Row[float], origin: Row[float]) -> tuple[float, float, float]:
    return point[X] - origin[X], point[Y] - origin[Y], point[Z] - origin[Z]


@routine(inline=True)
def dot(row: Row[float], x: float, y: float, z: float) -> float:
    return row[X] * x + row[Y] * y + row[Z] * z


@routine(inline=False)
def set_direction(row: Row[float], x: float, y: float, z: float) -> None:
    size = length(x, y, z)
    size = size if size > UNDERFLOW else math.nan
    row[X], row[Y], row[Z] = x / size, y / size, z / size


@routine
def shape(fence: Fence, x: float, y: float, z: float, bend: float) -> None:
    """Give an anchored fence a normal and a bend. Its disks must then be admitted anew."""
    at, normal, fence.bend = fence.anchor, fence.normal, bend
    set_direction(normal, x, y, z)
    x, y, z = bend * at[X] - normal[X], bend * at[Y] - normal[Y], bend * at[Z] - normal[Z]
    set_direction(fence.pole, x, y, z)
    fence.curved.low = fence.straight.low = math.inf
    fence.curved.high = fence.straight.high = -math.inf
    empty(fence.box)


@routine(inline=True)
def depth(space: Space, fence: Fence, at: Row[float]) -> tuple[float, float]:
    """Return a point's signed distance from the circle, but for a constant, and its error."""
    if space.sphere:
        return distance(space, fence.pole, at[X], at[Y], at[Z]), ANGLE_TOLERANCE
    # This form never names the centre, so it stays accurate as the circle becomes a line.
    x, y, _ = offset(at, fence.anchor)
    out_x, out_y = fence.normal[X] + fence.bend * x, fence.normal[Y] + fence.bend * y
    divisor = 1 + math.sqrt(out_x * out_x + out_y * out_y)
    if not divisor < 1e100:
        return 0.0, math.inf
    signed = (x * (out_x + fence.normal[X]) + y * (out_y + fence.normal[Y])) / divisor
    return signed, (abs(x) + abs(y)) * _ROUNDING + UNDERFLOW


@routine(inline=True)
def _cover(covered: Range, middle: float, radius: float) -> None:
    covered.low = lesser(covered.low, middle - radius)
    covered.high = greater(covered.high, middle + radius)


@routine(inline=False)
def admit(space: Space, fence: Fence, disk: Disk) -> None:
    at = disk.at
    signed, error = depth(space, fence, at)
    _cover(fence.curved, signed, at[R] * (1 + _ROUNDING) + error)
    x, y, z = offset(at, fence.anchor)
    _cover(fence.straight, dot(fence.normal, x, y, z), at[R] - fence.anchor[R])
    widen(fence.box, at, at)


@routine(inline=True)
def _clears_tangent(space: Space, fence: Fence, at: Row[float], reach: float) -> bool:
    """Tell whether all disks lie beyond the query's tangent that faces the anchor.

    The tangent's direction is the fence's normal, along which `straight` bounds the disks, plus a
    small rest, along which the box does. On the sphere a chord is at most linear in its angle.
    """
    anchor, box = fence.anchor, fence.box
    x, y, z = offset(anchor, at)
    apart, needed, slope, outward = length(x, y, z), anchor[R] + reach, 1.0, 0.0
    if not apart > UNDERFLOW:
        return False
    if space.sphere:
        if needed > 3:
            return False
        needed = 2 * math.sin(needed / 2)
        slope, outward = math.cos((anchor[R] + reach) / 2), apart / 2
    facing = dot(fence.normal, x, y, z) > 0
    margin = apart - needed + slope * (fence.straight.low if facing else -fence.straight.high)
    along, inverse = slope if facing else -slope, 1 / apart
    magnitude = apart + needed + box.high[R]
    for axis in range(R):
        rest = (anchor[axis] - at[axis]) * inverse - along * fence.normal[axis]
        rest -= outward * anchor[axis]
        low, high = box.low[axis] - anchor[axis], box.high[axis] - anchor[axis]
        extent = greater(abs(low), abs(high))
        margin += lesser(rest * low, rest * high) - outward * extent * extent / 2
        magnitude += extent
    return margin > magnitude * _ROUNDING + (ANGLE_TOLERANCE if space.sphere else UNDERFLOW)


@routine(inline=False)
def rules_out(space: Space, fence: Fence, at: Row[float], reach: float) -> bool:
    """Tell whether a fence proves that none of its disks comes within reach of a point."""
    signed, error = depth(space, fence, at)
    radius = reach * (1 + _ROUNDING) + error
    if signed + radius < fence.curved.low or signed - radius > fence.curved.high:
        return True
    return _clears_tangent(space, fence, at, reach)
