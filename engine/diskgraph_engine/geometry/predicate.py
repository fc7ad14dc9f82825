"""Whether two disks or balls touch, decided exactly on their float64 values.

The sign of dx² + dy² + dz² - (r1 + r2 + gap)² is tried in floats, then in pairs of floats, and at
last in integers wide enough for any product of two floats. In a periodic box the first centre is
shifted by a period. Adding that beforehand would round, so it is a term of its own.
"""

import math

from diskgraph_engine.compiler.intrinsics import float_bits, fused_multiply_add, lesser
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import Vector
from diskgraph_engine.compiler.vectors import extend

Point = tuple[float, float, float]
_Square = tuple[float, float, float]

ROUND_UP = 1 + 2.0**-49
"""Outweighs sixteen roundings."""

UNDERFLOW = 1e-300
"""Outweighs whatever a sum of squares loses to underflow."""

_SMALL = 2.0**-400
_MAGNIFY = 2.0**700
_LIMB_BITS = 27
_LIMB_MASK = (1 << _LIMB_BITS) - 1
_LIMBS = 2 * 2047 // _LIMB_BITS + 6


@routine
def two_sum(a: float, b: float) -> tuple[float, float]:
    """Return the rounded sum and what the rounding lost."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


@routine
def _square(head: float, tail: float) -> _Square:
    """Return (head + tail)² as a head, a tail, and a size that bounds the tail's error."""
    square = head * head
    lost, cross = fused_multiply_add(head, head, -square), (2 * head + tail) * tail
    may_underflow = tail != 0 or 0 < abs(head) < _SMALL
    return square, lost + cross, abs(lost) + abs(cross) + (UNDERFLOW if may_underflow else 0.0)


@routine
def _split(value: float) -> tuple[int, int]:
    """Return m and e such that abs(value) is m * 2**(e - 1075)."""
    bits = float_bits(value)
    exponent, fraction = (bits >> 52) & 2047, bits & ((1 << 52) - 1)
    return (fraction, 1) if exponent == 0 else (fraction | (1 << 52), exponent)


@routine(inline=False)
def _add_product(limbs: Vector[int], factor: int, a: float, b: float) -> None:
    (m, e), (n, f) = _split(a), _split(b)
    if (a < 0) != (b < 0):
        factor = -factor
    first, shift = (e + f) // _LIMB_BITS, (e + f) % _LIMB_BITS
    for i in range(2):
        for j in range(2):
            part = ((m >> i * _LIMB_BITS) & _LIMB_MASK) * ((n >> j * _LIMB_BITS) & _LIMB_MASK)
            limbs[first + i + j] += factor * ((part & _LIMB_MASK) << shift)
            limbs[first + i + j + 1] += factor * ((part >> _LIMB_BITS) << shift)


@routine(inline=False)
def _add_square(limbs: Vector[int], sign: int, a: float, b: float, c: float) -> None:
    for factor, u, v in ((1, a, a), (1, b, b), (1, c, c), (2, a, b), (2, a, c), (2, b, c)):
        if u != 0 and v != 0:
            _add_product(limbs, sign * factor, u, v)


@routine(inline=False)
def _touch_in_integers(
    limbs: Vector[int], a: Point, b: Point, shift: Point, r: float, s: float, gap: float
) -> bool:
    limbs.length = 0
    extend(limbs, _LIMBS)
    for index in range(_LIMBS):
        limbs[index] = 0
    _add_square(limbs, 1, r, s, gap)
    for axis in range(3):
        _add_square(limbs, -1, a[axis], -b[axis], shift[axis])
    carry = 0
    for index in range(_LIMBS):
        carry = (carry + limbs[index]) >> _LIMB_BITS
    return carry >= 0


@routine(inline=True)
def _squared_difference(a: float, b: float, shift: float, scale: float) -> _Square:
    """Square a + shift - b as `_square` does. The size is infinite if the difference is rounded.

    For the nearest copy it never is, since floats within a factor of two subtract exactly.
    """
    (head, tail), lost = two_sum(a, -b), 0.0
    if shift != 0:
        head, lost = two_sum(head, shift)
        head, tail = two_sum(head, tail)
    square, square_tail, size = _square(head * scale, tail * scale)
    return square, square_tail, math.inf if lost else size


@routine(inline=True)
def _squared_distance(a: Point, b: Point, shift: Point, scale: float) -> _Square:
    total, total_tail, size = _squared_difference(a[0], b[0], shift[0], scale)
    for axis in range(1, 3):
        if axis == 1 or a[axis] != b[axis] or shift[axis] != 0:
            square, tail, own_size = _squared_difference(a[axis], b[axis], shift[axis], scale)
            total, lost = two_sum(total, square)
            total_tail, size = total_tail + (lost + tail), size + (abs(lost) + own_size)
    return total, total_tail, size


@routine(inline=True)
def difference(a: float, b: float, shift: float) -> float:
    """Return a + shift - b. Both lie within half the shift of 0, so no digits cancel with one."""
    return (a + shift / 2) - (b - shift / 2) if shift else a - b


@routine(inline=False)
def _touch_nearly_tangent(
    limbs: Vector[int], a: Point, b: Point, shift: Point, r: float, s: float, gap: float
) -> bool:
    radii, radii_tail = two_sum(r, s)
    reach, reach_tail = two_sum(radii, gap)
    scale = 1.0
    if reach < _SMALL:
        scale = _MAGNIFY
        for axis in range(3):
            if abs(difference(a[axis], b[axis], shift[axis])) > reach * ROUND_UP:
                return False
    apart, apart_tail, apart_size = _squared_distance(a, b, shift, scale)
    rr, rr_tail, rr_size = _square(reach * scale, (radii_tail + reach_tail) * scale)
    excess = (apart - rr) + (apart_tail - rr_tail)
    doubt = (apart_size + rr_size) * 2.0**-48
    # Two tails of the reach were added with rounding, and may have cancelled.
    if lesser(abs(radii_tail), abs(reach_tail)) != 0:
        doubt += rr * 2.0**-100
    if doubt == 0 or abs(excess) > doubt:
        return excess <= 0
    return _touch_in_integers(limbs, a, b, shift, r, s, gap)


@routine(inline=True)
def balls_touch(
    limbs: Vector[int], a: Point, b: Point, shift: Point, r: float, s: float, gap: float
) -> bool:
    """Tell whether the balls (a + shift, r) and (b, s) come within `gap`. `limbs` is scratch."""
    dx, dy = difference(a[0], b[0], shift[0]), difference(a[1], b[1], shift[1])
    dz, reach = difference(a[2], b[2], shift[2]), r + s + gap
    apart, within = dx * dx + dy * dy + dz * dz, reach * reach
    if apart * ROUND_UP + UNDERFLOW < within:
        return True
    if within * ROUND_UP + UNDERFLOW < apart:
        return False
    return _touch_nearly_tangent(limbs, a, b, shift, r, s, gap)


@routine(inline=True)
def disks_touch(
    limbs: Vector[int], x: float, y: float, r: float, u: float, v: float, s: float, gap: float
) -> bool:
    """Tell whether the disks (x, y, r) and (u, v, s) of the open plane come within `gap`."""
    return balls_touch(limbs, (x, y, 0.0), (u, v, 0.0), (0.0, 0.0, 0.0), r, s, gap)


@routine(inline=True)
def precise_clearance(a: Point, b: Point, shift: Point, r: float, s: float) -> float:
    """Estimate the distance less both radii, as a rule to the last bit. It is NaN at underflow."""
    squared, squared_tail, _ = _squared_distance(a, b, shift, 1.0)
    apart, (radii, radii_tail) = math.sqrt(squared), two_sum(r, s)
    apart_tail = (fused_multiply_add(-apart, apart, squared) + squared_tail) / (2 * apart)
    clearance, lost = two_sum(apart, -radii)
    return clearance + (lost + apart_tail - radii_tail)
