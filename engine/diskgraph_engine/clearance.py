"""Remembered empty circles, which prune the near misses that boxes cannot.

A box around disks on a curve sticks out of the curve, so a query that runs along it without
touching enters every box. A node that is often entered in vain remembers the largest circle about
such a query's centre that none of its disks enters. That one fact excludes similar queries too.
"""

import math
from typing import Annotated

from diskgraph_engine.boxes import Box, widen
from diskgraph_engine.geometry import ANGLE_TOLERANCE, Disk, R, Space, X, Y, Z, distance
from diskgraph_engine.jit import routine
from diskgraph_engine.layout import Int32, Row, struct
from diskgraph_engine.predicate import ROUND_UP
from diskgraph_engine.primitives import greater, lesser

SIDES = 2
"""A curve can be missed from either side."""

_ROUNDING = 2.0**-49
_SUBNORMAL = 1e-320


@struct
class Circle:
    at: Annotated[Row[float], 4]  # no circle, if the radius is not positive


@struct
class Memo:
    circles: Annotated[Row[Circle], SIDES]
    box: Box  # of the centres and radii below
    has_box: Int32
    patience: Int32
    visits: int  # since a circle was last looked for


@routine
def reset(memo: Memo) -> None:
    memo.has_box, memo.patience, memo.visits = False, 1, 0
    for side in range(SIDES):
        memo.circles[side].at[R] = 0.0


@routine(inline=True)
def room(space: Space, at: Row[float], x: float, y: float, z: float, r: float) -> float:
    """Return a lower bound on the distance from a point to a disk."""
    slack = ANGLE_TOLERANCE if space.sphere else _SUBNORMAL
    return distance(space, at, x, y, z) * (1 - _ROUNDING / 2) - r - slack


@routine(inline=False)
def admit(space: Space, memo: Memo, disk: Disk) -> None:
    """Shrink the circles to keep a new disk out."""
    widen(memo.box, disk.at, disk.at)
    for side in range(SIDES):
        at = memo.circles[side].at
        if at[R] > 0:
            at[R] = lesser(at[R], room(space, at, disk.at[X], disk.at[Y], disk.at[Z], disk.at[R]))


@routine
def remember(memo: Memo, at: Row[float], radius: float) -> None:
    """Keep an empty circle, in place of the older one or of one on the same side of the box."""
    newest, agreement = memo.circles[0].at, 0.0
    for axis in range(R):
        middle = (memo.box.low[axis] + memo.box.high[axis]) / 2
        agreement += (at[axis] - middle) / radius * (newest[axis] - middle)
    if newest[R] > 0 and (agreement < 0 or not memo.circles[1].at[R] > 0):
        memo.circles[1] = memo.circles[0]
    newest[X], newest[Y], newest[Z], newest[R] = at[X], at[Y], at[Z], radius


@routine
def _middle(box: Box, axis: int) -> tuple[float, float]:
    middle = (box.low[axis] + box.high[axis]) / 2
    return middle, greater(box.high[axis] - middle, middle - box.low[axis])


@routine
def _excludes(space: Space, circle: Row[float], box: Box, at: Row[float], reach: float) -> bool:
    """Tell whether no disk that is in `box` and outside `circle` comes within reach of a point.

    Call squared distance minus squared sum of radii the power. Every disk here has a positive
    power to the circle, so its power to the query exceeds that power minus `weight` times the
    one to the circle. The weight makes the slopes of the two cancel, and the nearly constant
    difference is bounded over the box. Lengths are in units of the query's, against underflow.
    """
    r, r_half = _middle(box, R)
    query_chord, circle_chord = r + reach, r + circle[R]
    weight = query_chord / circle_chord
    bend = r_bend = 1 - weight
    if space.sphere:
        if box.high[R] + greater(reach, circle[R]) * ROUND_UP >= math.pi:
            return False
        weight = math.sin(query_chord) / math.sin(circle_chord)
        bend, r_bend = 1 - weight, math.cos(query_chord) - weight * math.cos(circle_chord)
        query_chord, circle_chord = 2 * math.sin(query_chord / 2), 2 * math.sin(circle_chord / 2)
    unit = 1 / query_chord

    # On the sphere the slope along the normal can be traded for curvature, as |centre| is 1.
    normal, depth = 0.0, 1.0
    if space.sphere:
        for axis in range(R):
            middle = _middle(box, axis)[0]
            normal += (at[axis] - middle - weight * (circle[axis] - middle)) * middle
            depth -= middle * middle

    to_query = to_circle = tilt = spread = 0.0
    for axis in range(R):
        middle, half = _middle(box, axis)
        q, c, half = (at[axis] - middle) * unit, (circle[axis] - middle) * unit, half * unit
        to_query, to_circle, spread = to_query + q * q, to_circle + c * c, spread + half * half
        tilt += 2 * half * abs(q - weight * c - normal * middle * unit)
    circle_chord, r_half, lift = circle_chord * unit, r_half * unit, normal * unit * unit
    least = (to_query - 1) - weight * (to_circle - circle_chord * circle_chord) - lift * depth
    least += lesser(bend + normal, 0.0) * spread - greater(r_bend, 0.0) * r_half * r_half - tilt
    magnitude = to_query + 1 + weight * (to_circle + circle_chord * circle_chord) + 2 * abs(lift)
    magnitude += (1 + weight + abs(normal)) * (spread + r_half * r_half)
    return least > magnitude * _ROUNDING


@routine(inline=True)
def shelters(space: Space, memo: Memo, at: Row[float], reach: float) -> bool:
    """Tell whether all within reach of a point lies inside one of a node's circles."""
    sheltered = False
    for side in range(SIDES):
        circle = memo.circles[side].at
        # A bound on the distance that needs no root; an arc is under 1.6 times its chord.
        apart = abs(at[X] - circle[X]) + abs(at[Y] - circle[Y]) + abs(at[Z] - circle[Z])
        sheltered |= (reach + apart * (1.6 if space.sphere else 1.0)) * ROUND_UP < circle[R]
    return sheltered


@routine(inline=False)
def rules_out(space: Space, memo: Memo, at: Row[float], reach: float) -> bool:
    """Tell whether a node's circles prove that none of its disks comes within reach."""
    if shelters(space, memo, at, reach):
        return True
    for side in range(SIDES):
        circle = memo.circles[side].at
        if circle[R] > 0 and _excludes(space, circle, memo.box, at, reach):
            return True
    return False
