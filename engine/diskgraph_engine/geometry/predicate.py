"""Whether two disks in the plane touch, decided exactly on their float64 values.

The sign of dx² + dy² - (r1 + r2 + gap)² is tried in floats, then in pairs of floats, and at last
in integers wide enough for any product of two floats.
"""

from diskgraph_engine.compiler.intrinsics import float_bits, fused_multiply_add, greater, lesser
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import Vector
from diskgraph_engine.compiler.vectors import extend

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
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """Return the rounded sum and what the rounding lost."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


@routine
def _square(head: float, tail: float) -> tuple[float, float, float]:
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
def _touch_in_integers(
    limbs: Vector[int], x: float, y: float, r: float, u: float, v: float, s: float, gap: float
) -> bool:
    limbs.length = 0
    extend(limbs, _LIMBS)
    for index in range(_LIMBS):
        limbs[index] = 0
    for factor, a, b in (
        (1, r, r), (1, s, s), (1, gap, gap), (2, r, s), (2, r, gap), (2, s, gap),
        (-1, x, x), (2, x, u), (-1, u, u), (-1, y, y), (2, y, v), (-1, v, v),
    ):  # fmt: skip
        _add_product(limbs, factor, a, b)
    carry = 0
    for index in range(_LIMBS):
        carry = (carry + limbs[index]) >> _LIMB_BITS
    return carry >= 0


@routine(inline=False)
def _touch_nearly_tangent(
    limbs: Vector[int], x: float, y: float, r: float, u: float, v: float, s: float, gap: float
) -> bool:
    (dx, dx_tail), (dy, dy_tail) = _two_sum(x, -u), _two_sum(y, -v)
    radii, radii_tail = _two_sum(r, s)
    reach, reach_tail = _two_sum(radii, gap)
    if greater(abs(dx), abs(dy)) > reach * ROUND_UP:
        return False
    scale = _MAGNIFY if reach < _SMALL else 1.0
    xx, xx_tail, xx_size = _square(dx * scale, dx_tail * scale)
    yy, yy_tail, yy_size = _square(dy * scale, dy_tail * scale)
    rr, rr_tail, rr_size = _square(reach * scale, (radii_tail + reach_tail) * scale)
    apart, apart_tail = _two_sum(xx, yy)
    excess = (apart - rr) + (apart_tail + xx_tail + yy_tail - rr_tail)
    doubt = (abs(apart_tail) + xx_size + yy_size + rr_size) * 2.0**-48
    # Two tails of the reach were added with rounding, and may have cancelled.
    if lesser(abs(radii_tail), abs(reach_tail)) != 0:
        doubt += rr * 2.0**-100
    if doubt == 0 or abs(excess) > doubt:
        return excess <= 0
    return _touch_in_integers(limbs, x, y, r, u, v, s, gap)


@routine(inline=True)
def disks_touch(
    limbs: Vector[int], x: float, y: float, r: float, u: float, v: float, s: float, gap: float
) -> bool:
    """Tell whether the disks (x, y, r) and (u, v, s) come within `gap`. `limbs` is scratch."""
    dx, dy, reach = x - u, y - v, r + s + gap
    apart, within = dx * dx + dy * dy, reach * reach
    if apart * ROUND_UP + UNDERFLOW < within:
        return True
    if within * ROUND_UP + UNDERFLOW < apart:
        return False
    return _touch_nearly_tangent(limbs, x, y, r, u, v, s, gap)
