"""The extent of a component, kept up to date as it grows.

On the sphere, west and east are the ends of an arc of longitudes that is not wrapped: west is
never the greater, and a width of 360 degrees or more is the full circle.
"""

import math

from diskgraph_engine.compiler.intrinsics import greater, lesser
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import struct


@struct
class Bounds:
    """The extent of a disk or component, in the user's coordinates."""

    west: float
    south: float
    east: float
    north: float


@routine
def bound_disk(bounds: Bounds, sphere: float, x: float, y: float, r: float) -> None:
    half_width = half_height = r
    if sphere:
        angle = r / sphere
        half_height, half_width = angle * (180 / math.pi), 360.0
        if abs(y) + half_height < 90:
            sine = math.sin(angle) / math.cos(y * (math.pi / 180))
            half_width = math.asin(lesser(sine, 1.0)) * (180 / math.pi)
    bounds.west, bounds.east = x - half_width, x + half_width
    bounds.south, bounds.north = y - half_height, y + half_height


@routine(inline=True)
def _turn_toward(bounds: Bounds, sphere: float, other: Bounds) -> float:
    """Return the whole turns, in degrees, that bring `other` closest to `bounds`."""
    if not sphere:
        return 0.0
    apart = (bounds.west + bounds.east - other.west - other.east) / 2
    return 360.0 * math.floor(apart / 360 + 0.5)


@routine
def is_well_inside(bounds: Bounds, sphere: float, outer: Bounds) -> bool:
    """Tell whether `outer` would be the same without the disk that has these bounds."""
    if sphere and outer.east - outer.west >= 360:
        return False
    turn, room = _turn_toward(outer, sphere, bounds), 1e-9 if sphere else 0.0
    across = outer.west + room < bounds.west + turn and bounds.east + turn < outer.east - room
    return across and outer.south < bounds.south and bounds.north < outer.north


@routine(inline=True)
def include(bounds: Bounds, sphere: float, other: Bounds) -> None:
    """Widen `bounds` to cover `other`, by the shorter way round."""
    turn = _turn_toward(bounds, sphere, other)
    bounds.west = lesser(bounds.west, other.west + turn)
    bounds.east = greater(bounds.east, other.east + turn)
    bounds.south = lesser(bounds.south, other.south)
    bounds.north = greater(bounds.north, other.north)


def as_bbox(
    west: float, south: float, east: float, north: float
) -> tuple[float, float, float, float]:
    """Return bounds on the sphere as GeoJSON has them: west > east across the antimeridian."""
    if east - west >= 360:
        west, east = -180.0, 180.0
    else:
        turn = 360 * math.floor((west + 180) / 360)
        west, east = west - turn, east - turn
        if east > 180:
            east -= 360
    return west, max(south, -90.0), east, min(north, 90.0)
