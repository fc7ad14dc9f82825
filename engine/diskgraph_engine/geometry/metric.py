"""Where fixed disks lie: the one owner of dimension, distance and wrapping.

There are three metrics: the plane, space, and the sphere, whose centres are unit vectors. In the
first two, any axis may wrap round after its period. Centres are then reduced to within half a
period of zero, which is exact. So the nearest copy of one disk is at most one period from another
along each axis, and a search tries those shifts in turn.
"""

import itertools
import math
from typing import Annotated, NamedTuple

from diskgraph_engine.compiler.intrinsics import greater, lesser
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import Row, struct
from diskgraph_engine.geometry.predicate import (
    Point,
    balls_touch,
    difference,
    precise_clearance,
    two_sum,
)
from diskgraph_engine.geometry.space import (
    ANGLE_TOLERANCE,
    RADIANS,
    Disk,
    R,
    Space,
    X,
    Y,
    Z,
    distance,
    length,
    touches,
)

Ball = tuple[float, float, float, float]
"""A disk in any metric, as it is stored: X, Y, Z and R."""

NO_SHIFT = 0.0, 0.0, 0.0
LEAST_FLOAT = 5e-324
_SINE_TERMS = tuple(1 / (4 * n * (n + 1)) for n in range(16, 0, -2))


@struct
class Metric:
    """A `Geometry` for compiled code, and the copy of the box that is being searched from."""

    space: Space
    has_z: int  # whether stored centres have three coordinates
    wraps: int
    periods: Annotated[Row[float], 3]  # 0 for an axis that does not wrap
    shift: Annotated[Row[float], 3]  # added to the first of two disks
    slack: float  # outweighs the rounding of a shifted coordinate; 0 if there is no shift
    disk: Disk  # scratch


class Geometry(NamedTuple):
    """The checked settings that decide which disks touch."""

    gap: float = 0.0
    sphere: float | None = None
    dimensions: int = 2
    periods: Point = NO_SHIFT

    @property
    def wraps(self) -> bool:
        return any(self.periods)

    def shifts(self) -> list[Point]:
        """Return the shifts to the adjoining copies of the box: one of each opposite pair."""
        steps = ((-period, 0.0, period) if period else (0.0,) for period in self.periods)
        return [(x, y, z) for x, y, z in itertools.product(*steps) if (x, y, z) > NO_SHIFT]

    def fill(self, metric: Metric, shift: Point) -> None:
        metric.space.sphere = self.sphere or 0.0
        metric.space.gap = stored_gap(metric, self.gap)
        metric.has_z, metric.wraps = self.dimensions == 3 or self.sphere is not None, self.wraps
        if self.wraps:
            metric.periods[X], metric.periods[Y], metric.periods[Z] = self.periods
            set_shift(metric, shift)


@routine(inline=True)
def stored_gap(metric: Metric, gap: float) -> float:
    """Return a user's gap in the units of a stored radius."""
    return gap / metric.space.sphere + ANGLE_TOLERANCE if metric.space.sphere else gap


@routine(inline=True)
def unit_of(metric: Metric) -> float:
    """Return the length, to the user, of a stored radius of 1."""
    return metric.space.sphere if metric.space.sphere else 1.0


@routine(inline=True)
def is_solid(metric: Metric) -> bool:
    """Tell whether the disks are balls in space."""
    return metric.has_z != 0 and metric.space.sphere == 0


@routine(inline=True)
def set_shift(metric: Metric, shift: Point) -> None:
    metric.shift[X], metric.shift[Y], metric.shift[Z] = shift
    metric.slack = (abs(shift[X]) + abs(shift[Y]) + abs(shift[Z])) * 2.0**-50


@routine(inline=True)
def shift_of(metric: Metric) -> Point:
    return metric.shift[X], metric.shift[Y], metric.shift[Z]


@routine(inline=True)
def wrapped(value: float, period: float) -> float:
    """Return the copy of a coordinate that is nearest to zero. No step of this rounds."""
    if abs(value) > period:
        value = math.copysign(abs(value) % period, value)
    return value - (math.copysign(period, value) if 2 * abs(value) > period else 0.0)


@routine(inline=True)
def _nearest_along(a: float, b: float, period: float) -> float:
    apart, lost = two_sum(a, -b)
    twice = 2 * abs(apart)
    is_past_half = twice > period or (twice == period and lost != 0 and (lost > 0) == (apart > 0))
    return -math.copysign(period, apart) if is_past_half else 0.0


@routine(inline=True)
def nearest_shift(metric: Metric, a: Ball, b: Ball) -> Point:
    """Return the shift that brings `a` nearest to `b`. Of two that do, it is the smaller."""
    if not metric.wraps:
        return NO_SHIFT
    return (
        _nearest_along(a[X], b[X], metric.periods[X]),
        _nearest_along(a[Y], b[Y], metric.periods[Y]),
        _nearest_along(a[Z], b[Z], metric.periods[Z]),
    )


@routine(inline=True)
def _as_disk(metric: Metric, ball: Ball) -> Disk:
    at = metric.disk.at
    at[X], at[Y], at[Z], at[R] = ball
    return metric.disk


@routine(inline=True)
def are_adjacent(metric: Metric, a: Ball, b: Ball, shift: Point) -> bool:
    """Tell whether `a`, once shifted, touches `b`. This defines the graph."""
    space = metric.space
    if space.sphere:
        return touches(space, _as_disk(metric, a), b[X], b[Y], b[Z], b[R])
    return balls_touch(space.limbs, a[:3], b[:3], shift, a[R], b[R], space.gap)


@routine(inline=True)
def _offset(metric: Metric, a: Ball, b: Ball) -> Point:
    """Return the vector from `b` to the nearest copy of `a`."""
    x, y, z = nearest_shift(metric, a, b)
    return difference(a[X], b[X], x), difference(a[Y], b[Y], y), difference(a[Z], b[Z], z)


@routine(inline=True)
def centre_distance(metric: Metric, a: Ball, b: Ball) -> float:
    """Return the distance between the nearest copies of two centres, in stored units."""
    if metric.space.sphere:
        return distance(metric.space, _as_disk(metric, a).at, b[X], b[Y], b[Z])
    dx, dy, dz = _offset(metric, a, b)
    return length(dx, dy, dz)


@routine(inline=True)
def gap_range(metric: Metric, a: Ball, b: Ball) -> tuple[float, float]:
    """Return bounds on `least_gap_between` two disks, a few roundings apart."""
    apart, radii = centre_distance(metric, a, b), a[R] + b[R] + stored_gap(metric, 0.0)
    error, unit = (apart + radii) * 2.0**-50 + 2 * LEAST_FLOAT, unit_of(metric)
    return (apart - radii - error) * unit, (apart - radii + error) * unit


@routine(inline=False)
def least_gap_between(metric: Metric, a: Ball, b: Ball) -> float:
    """Return the least float that, as the gap, makes two disks touch, which at 0 they must not.

    The predicate itself is asked: in growing steps away from an estimate, and then by bisection.
    """
    space, shift, own_gap = metric.space, nearest_shift(metric, a, b), metric.space.gap
    low, high = gap_range(metric, a, b)
    trial, coarse = (low + high) / 2, (high - low) / 32
    if not space.sphere:
        trial, coarse = precise_clearance(a[:3], b[:3], shift, a[R], b[R]), coarse * 2.0**-50
    trial = greater(trial, LEAST_FLOAT) if trial < math.inf else high
    step, short, enough = greater(trial * 1.2e-16, LEAST_FLOAT), 0.0, math.inf
    while short < trial < enough:
        space.gap = stored_gap(metric, trial)
        if are_adjacent(metric, a, b, shift):
            enough, trial = trial, trial - step
        else:
            short, trial = trial, trial + step
        step = greater(4 * step, coarse)
        if not short < trial < enough:
            trial = (short + enough) / 2
    space.gap = own_gap
    return enough


@routine(inline=True)
def middle_of_gap(metric: Metric, a: Ball, b: Ball) -> Point:
    """Return the point midway between two rims: in degrees, or else as an offset from `a`."""
    apart = centre_distance(metric, a, b)
    way = (apart + a[R] - b[R]) / 2
    if not metric.space.sphere:
        dx, dy, dz = _offset(metric, b, a)
        return dx * (way / apart), dy * (way / apart), dz * (way / apart)
    # The heading, from whichever of `b` and its antipode is nearer, so that no digit is lost.
    side = 1.0 if apart < math.pi / 2 else -1.0
    dx, dy, dz = b[X] - side * a[X], b[Y] - side * a[Y], b[Z] - side * a[Z]
    if length(dx, dy, dz) < ANGLE_TOLERANCE:  # antipodes, between which any way is shortest
        dx, dy, dz = (0.0, 0.0, 1.0) if abs(a[Z]) < 0.5 else (1.0, 0.0, 0.0)
    up = dx * a[X] + dy * a[Y] + dz * a[Z]
    dx, dy, dz = dx - up * a[X], dy - up * a[Y], dz - up * a[Z]
    stay, go = math.cos(way), math.sin(way) / length(dx, dy, dz)
    x, y, z = stay * a[X] + go * dx, stay * a[Y] + go * dy, stay * a[Z] + go * dz
    return math.atan2(y, x) / RADIANS, math.atan2(z, length(x, y, 0.0)) / RADIANS, 0.0


@routine(inline=True)
def chord_above(angle: float) -> float:
    """Return the chord of an arc, or up to 1e-13 more, in a way that vectorises."""
    angle = lesser(angle, math.pi)
    series = 1.0
    for term in _SINE_TERMS:
        series = 1 - angle * angle * term * series
    return angle * series + 4e-15


@routine(inline=True)
def arc_above(metric: Metric, chord: float) -> float:
    """Return an upper bound on the distance of two centres, from their straight distance."""
    return chord * (1 + chord * chord * (1 / 6)) if metric.space.sphere else chord
