"""Whether a disk meets a rectangle. On the sphere its sides are meridians and parallels."""

import math

from diskgraph_engine.compiler.intrinsics import greater, lesser
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.geometry.bounds import Bounds
from diskgraph_engine.geometry.predicate import disks_touch
from diskgraph_engine.geometry.space import ANGLE_TOLERANCE, RADIANS, Space, length


@routine
def enclosing_disk(space: Space, box: Bounds) -> tuple[float, float, float]:
    """Return the x, y and r of a disk around a rectangle, with room for rounding."""
    x, y = (box.west + box.east) / 2, (box.south + box.north) / 2
    width, height = greater(box.east - x, x - box.west), greater(box.north - y, y - box.south)
    if not space.sphere:
        return x, y, length(width, height, 0.0) * (1 + 1e-9) + 1e-300
    # No point is further than the way along the centre's parallel, and then along a meridian.
    angle = (width * math.cos(y * RADIANS) + height) * RADIANS
    return x, y, (angle + 1e-12) * space.sphere


@routine
def _angle_between(latitude: float, other: float, turn: float) -> float:
    """Return the angle between two points whose longitudes are `turn` apart, all in radians."""
    east = math.cos(other) * math.sin(turn)
    toward = math.cos(other) * math.cos(turn)
    north = math.cos(latitude) * math.sin(other) - math.sin(latitude) * toward
    up = math.sin(latitude) * math.sin(other) + math.cos(latitude) * toward
    return math.atan2(length(east, north, 0.0), up)


@routine
def meets(space: Space, box: Bounds, x: float, y: float, r: float) -> bool:
    """Tell whether a disk, in the user's coordinates, shares a point with a rectangle."""
    if not space.sphere:
        u, v = lesser(greater(x, box.west), box.east), lesser(greater(y, box.south), box.north)
        return disks_touch(space.limbs, x, y, r, u, v, 0.0, 0.0)
    eastward = (x - box.west) % 360
    turn = greater(lesser(eastward - (box.east - box.west), 360 - eastward), 0.0) * RADIANS
    latitude, south, north = y * RADIANS, box.south * RADIANS, box.north * RADIANS
    # The closest point is on the nearest meridian: at its foot of the perpendicular, or an end.
    foot = math.atan2(math.sin(latitude), math.cos(latitude) * math.cos(turn))
    least = math.inf
    for other in (south, north, lesser(greater(foot, south), north)):
        least = lesser(least, _angle_between(latitude, other, turn))
    return least <= r / space.sphere + ANGLE_TOLERANCE
