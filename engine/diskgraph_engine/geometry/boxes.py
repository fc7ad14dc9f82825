"""Bounding boxes of disks. Every test here rounds outward, so a tangent pair is never pruned.

A box covers the whole of its disks and knows their least radius. So its corners can be rounded off
by that radius, which makes it as tight as a box of centres when the radii are alike, and as tight
as an R-tree's when they are not.
"""

import math
from typing import Annotated

from diskgraph_engine.compiler.intrinsics import (
    all_at_most,
    fill,
    greater,
    lesser,
    lower_to,
    raise_to,
)
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import Row, struct
from diskgraph_engine.geometry.predicate import ROUND_UP, UNDERFLOW
from diskgraph_engine.geometry.space import (
    AXES,
    Disk,
    R,
    Space,
    X,
    Y,
    Z,
    length,
    longest_chord,
    shortest_chord,
)


@struct
class Box:
    """A range along each of X, Y and Z, and the range of radii."""

    low: Annotated[Row[float], AXES]
    high: Annotated[Row[float], AXES]


@routine(inline=True)
def empty(box: Box) -> None:
    for axis in range(AXES):
        box.low[axis], box.high[axis] = math.inf, -math.inf
    box.low[R] = 1e301  # above every radius, but finite, so that no test meets a NaN


@routine(inline=True)
def padded(centre: float, radius: float) -> float:
    """Return a radius that still covers `radius` after it is added to `centre` with rounding."""
    return radius + (abs(centre) + radius) * 2.0**-51


@routine(inline=True)
def enclose(box: Box, at: Row[float], radius: float) -> None:
    """Make `box` the box of one disk."""
    x, y, z = at[X], at[Y], at[Z]
    dx, dy, dz = padded(x, radius), padded(y, radius), padded(z, radius)
    # Rows are read whole, which would stall if they had just been written item by item.
    fill(box.low, x - dx, y - dy, z - dz, radius)
    fill(box.high, x + dx, y + dy, z + dz, radius)


@routine(inline=True)
def widen(box: Box, low: Row[float], high: Row[float]) -> None:
    lower_to(box.low, low)
    raise_to(box.high, high)


@routine(inline=True)
def breadth(box: Box, axis: int) -> float:
    """Measure a box of centres and radii. A radius counts twice, as it reaches out both ways."""
    return (box.high[axis] - box.low[axis]) * (2 if axis == R else 1)


@routine
def widest_axis(box: Box) -> int:
    widest = 0
    for axis in range(1, AXES):
        if breadth(box, axis) > breadth(box, widest):
            widest = axis
    return widest


@routine(inline=True)
def make_window(window: Box, disk: Disk, reach: float) -> None:
    """Make `window` overlap the box of every disk within `reach` of the centre of `disk`."""
    enclose(window, disk.at, reach * ROUND_UP)
    window.low[R], window.high[R] = 0.0, math.inf


@routine(inline=True)
def contains(box: Box, other: Box) -> bool:
    return all_at_most(box.low, other.low) & all_at_most(other.high, box.high)


@routine(inline=True)
def overlaps(box: Box, window: Box) -> bool:
    return all_at_most(box.low, window.high) & all_at_most(window.low, box.high)


@routine(inline=True)
def _offset(box: Box, at: Row[float], axis: int) -> float:
    """Return how far a point lies outside the box, once that is shrunk by the least radius."""
    return greater(box.low[axis] - at[axis], at[axis] - box.high[axis]) + box.low[R]


@routine(inline=True)
def _outside(box: Box, at: Row[float]) -> tuple[float, float, float]:
    dx, dy, dz = _offset(box, at, X), _offset(box, at, Y), _offset(box, at, Z)
    return greater(dx, 0.0), greater(dy, 0.0), greater(dz, 0.0)


@routine(inline=True)
def may_reach(space: Space, box: Box, at: Row[float], reach: float) -> bool:
    """Tell whether a disk in `box` could come within `reach` of a point."""
    dx, dy, dz = _outside(box, at)
    limit = reach + box.low[R]
    limit = (longest_chord(limit) if space.sphere else limit) * ROUND_UP
    # The first test still prunes where squares underflow.
    return (greater(dx, dy) <= limit) & (dx * dx + dy * dy + dz * dz <= limit * limit + UNDERFLOW)


@routine(inline=True)
def _furthest(box: Box, at: Row[float], axis: int) -> float:
    return greater(box.high[axis] - at[axis], at[axis] - box.low[axis]) - box.low[R]


@routine
def touches_all(space: Space, box: Box, disk: Disk) -> bool:
    """Tell whether `disk` surely touches every disk in `box`.

    The hardest to reach would have the least radius, and lie in the furthest corner.
    """
    dx, dy = _furthest(box, disk.at, X), _furthest(box, disk.at, Y)
    dz = _furthest(box, disk.at, Z) if space.sphere else 0.0
    limit = disk.at[R] + box.low[R] + space.gap
    limit = shortest_chord(lesser(limit, 2.0)) if space.sphere else limit * (1 - 1e-12)
    return dx * dx + dy * dy + dz * dz + UNDERFLOW < limit * limit


@routine
def least_distance(space: Space, box: Box, at: Row[float]) -> float:
    """Return a lower bound on centre distance minus radius, from a point to the disks in a box."""
    apart = greater(greater(_offset(box, at, X), _offset(box, at, Y)), _offset(box, at, Z))
    if apart == math.inf:
        return apart
    if apart > 0:
        dx, dy, dz = _outside(box, at)
        apart = length(dx, dy, dz)
        if space.sphere:
            apart = 2 * math.asin(lesser(apart / (2 * ROUND_UP), 1.0))
    return apart - box.low[R] - (abs(apart) + box.high[R]) * 2.0**-49
