"""Disks in the plane and on the sphere, in the one form that the index stores.

In the plane a disk is (x, y, 0, r). On the sphere it is the unit vector of its centre and its
radius as an angle, so that straight distances in the index are chords.
"""

import math
from typing import Annotated

from diskgraph_engine.compiler.intrinsics import greater, lesser
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import Row, Vector, struct
from diskgraph_engine.geometry.predicate import UNDERFLOW, disks_touch

X, Y, Z, R = range(4)
AXES = 4

ANGLE_TOLERANCE = 1e-14
"""Radians. Covers the rounding of unit vectors, so that two names of one point do touch."""

RADIANS = math.pi / 180


@struct
class Disk:
    """A disk as the index stores it, with its site."""

    at: Annotated[Row[float], AXES]
    site: int


@struct
class Space:
    """The surface that the disks lie on, and the gap that still counts as touching."""

    sphere: float  # its radius in metres, or 0 for the plane
    gap: float  # in the units of a stored radius
    limbs: Vector[int]  # scratch for the exact predicate


@routine
def place(space: Space, disk: Disk, x: float, y: float, r: float) -> None:
    """Fill in `disk` from a user's coordinates."""
    z = 0.0
    if space.sphere:
        longitude, latitude = x * RADIANS, y * RADIANS
        ring, z = math.cos(latitude), math.sin(latitude)
        x, y, r = ring * math.cos(longitude), ring * math.sin(longitude), r / space.sphere
    disk.at[X], disk.at[Y], disk.at[Z], disk.at[R] = x, y, z, r


@routine
def reach_of(space: Space, disk: Disk) -> float:
    """Return a radius that surely meets every disk adjacent to `disk`."""
    return disk.at[R] + space.gap + (ANGLE_TOLERANCE if space.sphere else 0.0)


@routine(inline=True)
def length(dx: float, dy: float, dz: float) -> float:
    """Return the length of a vector, however short."""
    squared = dx * dx + dy * dy + dz * dz
    if squared > 1e-200:
        return math.sqrt(squared)
    dx, dy, dz = dx * 2.0**600, dy * 2.0**600, dz * 2.0**600
    return math.sqrt(dx * dx + dy * dy + dz * dz) * 2.0**-600


@routine(inline=True)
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
def shortest_chord(angle: float) -> float:
    """Return a lower bound on the chord of an arc, with room for rounding. It may be negative."""
    return angle * (1 - 1e-12 - angle * angle * (1 / 24))


@routine(inline=True)
def touches(space: Space, disk: Disk, x: float, y: float, z: float, r: float) -> bool:
    """Tell whether `disk` is adjacent to the disk (x, y, z, r). This defines the graph."""
    at = disk.at
    if not space.sphere:
        return disks_touch(space.limbs, at[X], at[Y], at[R], x, y, r, space.gap)
    angle = at[R] + r + space.gap
    dx, dy, dz = at[X] - x, at[Y] - y, at[Z] - z
    surely = shortest_chord(angle)
    if surely > 0 and dx * dx + dy * dy + dz * dz < surely * surely:
        return True
    return distance(space, at, x, y, z) <= angle


@routine(inline=True)
def lies_within(space: Space, disk: Disk, x: float, y: float, z: float, r: float) -> bool:
    """Tell whether `disk` is the disk (x, y, z, r), or so well inside that no rounding matters."""
    at = disk.at
    dx, dy, dz = at[X] - x, at[Y] - y, at[Z] - z
    room = r * (1 - 1e-9) - at[R]
    if space.sphere:
        room = lesser(greater(room - 10 * ANGLE_TOLERANCE, 0.0), math.pi)
        room *= 1 - room * room * (1 / 24)
    inside = (room > 0) & (dx * dx + dy * dy + dz * dz + UNDERFLOW < room * room)
    return inside | ((dx == 0) & (dy == 0) & (dz == 0) & (at[R] <= r))
