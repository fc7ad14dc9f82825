"""Disks in the plane and on the sphere, in the one form that the index stores.

In the plane a disk is (x, y, 0, r). On the sphere it is the unit vector of its centre and its
radius as an angle, so that straight distances in the index are chords.
"""

import math
from typing import Annotated

from diskgraph_engine.jit import routine
from diskgraph_engine.layout import Row, Vector, struct
from diskgraph_engine.predicate import ROUND_UP, UNDERFLOW, disks_touch
from diskgraph_engine.primitives import greater, lesser

X, Y, Z, R = range(4)
AXES = 4

ANGLE_TOLERANCE = 1e-14
"""Radians. Covers the rounding of unit vectors, so that two names of one point do touch."""

_RADIANS = math.pi / 180


@struct
class Disk:
    at: Annotated[Row[float], AXES]
    site: int


@struct
class Box:
    """The range of each coordinate, radius included, over some disks."""

    low: Annotated[Row[float], AXES]
    high: Annotated[Row[float], AXES]


@struct
class Space:
    sphere: float  # its radius in metres, or 0 for the plane
    gap: float  # in the units of a stored radius
    limbs: Vector[int]  # scratch for the exact predicate


@routine
def place(space: Space, disk: Disk, x: float, y: float, r: float) -> None:
    """Fill in `disk` from a user's coordinates."""
    z = 0.0
    if space.sphere:
        longitude, latitude = x * _RADIANS, y * _RADIANS
        ring, z = math.cos(latitude), math.sin(latitude)
        x, y, r = ring * math.cos(longitude), ring * math.sin(longitude), r / space.sphere
    disk.at[X], disk.at[Y], disk.at[Z], disk.at[R] = x, y, z, r


@routine
def reach_of(space: Space, disk: Disk) -> float:
    """Return a radius that surely meets every disk adjacent to `disk`."""
    return disk.at[R] + space.gap + (ANGLE_TOLERANCE if space.sphere else 0.0)


@routine
def length(dx: float, dy: float, dz: float) -> float:
    """Return the length of a vector, however short."""
    squared = dx * dx + dy * dy + dz * dz
    if squared > 1e-200:
        return math.sqrt(squared)
    dx, dy, dz = dx * 2.0**600, dy * 2.0**600, dz * 2.0**600
    return math.sqrt(dx * dx + dy * dy + dz * dz) * 2.0**-600


@routine
def distance(space: Space, at: Row[float], x: float, y: float, z: float) -> float:
    """Return the distance between two centres, along the surface."""
    chord = length(at[X] - x, at[Y] - y, at[Z] - z)
    if not space.sphere:
        return chord
    if chord < 1.5:
        return 2 * math.asin(chord / 2)
    return math.pi - 2 * math.asin(length(at[X] + x, at[Y] + y, at[Z] + z) / 2)


@routine(inline=True)
def longest_chord(angle: float) -> float:
    """Return an upper bound on the chord of an arc, without trigonometry."""
    angle = lesser(angle, math.pi)
    squared = angle * angle
    return angle * (1 - squared * (1 / 24 - squared * (1 / 1920)))


@routine(inline=True)
def touches(space: Space, disk: Disk, x: float, y: float, z: float, r: float) -> bool:
    """Tell whether `disk` is adjacent to the disk (x, y, z, r). This defines the graph."""
    at = disk.at
    if not space.sphere:
        return disks_touch(space.limbs, at[X], at[Y], at[R], x, y, r, space.gap)
    angle = at[R] + r + space.gap
    dx, dy, dz = at[X] - x, at[Y] - y, at[Z] - z
    surely = angle * (1 - 1e-12 - angle * angle * (1 / 24))
    if surely > 0 and dx * dx + dy * dy + dz * dz < surely * surely:
        return True
    return distance(space, at, x, y, z) <= angle


@routine(inline=True)
def offsets(box: Box, at: Row[float]) -> tuple[float, float, float]:
    """Return how far a point lies outside a box along each axis."""
    dx = greater(greater(box.low[X] - at[X], at[X] - box.high[X]), 0.0)
    dy = greater(greater(box.low[Y] - at[Y], at[Y] - box.high[Y]), 0.0)
    dz = greater(greater(box.low[Z] - at[Z], at[Z] - box.high[Z]), 0.0)
    return dx, dy, dz


@routine(inline=True)
def may_reach(space: Space, box: Box, at: Row[float], reach: float) -> bool:
    """Tell whether a disk in `box` could come within `reach` of a point. Rounds outward."""
    dx, dy, dz = offsets(box, at)
    limit = reach + box.high[R]
    limit = (longest_chord(limit) if space.sphere else limit) * ROUND_UP
    # The first test still prunes where squares underflow.
    return (greater(dx, dy) <= limit) & (dx * dx + dy * dy + dz * dz <= limit * limit + UNDERFLOW)


@routine
def empty_box(box: Box) -> None:
    for axis in range(AXES):
        box.low[axis], box.high[axis] = math.inf, -math.inf
    box.high[R] = 0.0


@routine(inline=True)
def widen(box: Box, low: Row[float], high: Row[float]) -> None:
    for axis in range(AXES):
        box.low[axis] = lesser(box.low[axis], low[axis])
        box.high[axis] = greater(box.high[axis], high[axis])
