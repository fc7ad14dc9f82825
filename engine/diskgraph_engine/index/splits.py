"""The directions along which a node of a k-d tree can split its disks.

An axis is X, Y, Z or R, or a negative number that stands for an oblique direction in the plane.

Oblique splits are for disks of many radii that all rest on one curve. Those that rest on one point
of it are nested, with centres along the curve's normal, and a query near that point all but touches
each of them. Splitting along the normals keeps them in one bucket, where the four axes would
spread them over about the square root of all buckets.
"""

import math

from diskgraph_engine.compiler.intrinsics import lesser
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import Row
from diskgraph_engine.geometry.space import Disk, R, X, Y

OBLIQUE = -1
"""The axis of a node that is to be split obliquely, if its disks allow."""

_TILT_STEP = 2.0**-30
_SPECK = 1e-5
_NESTED = 1 - 1e-6
_NEARLY_NESTED = 1.02


@routine(inline=True)
def coordinate(at: Row[float], axis: int) -> float:
    if axis >= 0:
        return at[axis]
    tilt = 1 + axis * _TILT_STEP
    return (1 - abs(tilt)) * at[X] + tilt * at[Y]


@routine(inline=True)
def precedes(disk: Disk, axis: int, value: float, site: int) -> bool:
    """Order disks along an axis. Sites break ties, so each disk has one place in a tree."""
    key = coordinate(disk.at, axis)
    return (key < value) | ((key == value) & (disk.site < site))


@routine(inline=False)
def axis_across_normal(disks: Row[Disk], start: int, count: int, at: Row[float]) -> int:
    """Return the oblique axis that does not part the disk `at` from those nested with it.

    Return X unless some disk of the range all but touches its rim from within or without, as
    nested disks do, and none is more deeply nested than that.
    """
    least, along_x, along_y = math.inf, 0.0, 0.0
    for index in range(start, start + count):
        other = disks[index].at
        dx, dy, dr = other[X] - at[X], other[Y] - at[Y], other[R] - at[R]
        ratio = (dx * dx + dy * dy) / (dr * dr)  # not a number for the disk itself
        if ratio < least:
            least, along_x, along_y = ratio, dx, dy
    if not _NESTED < least < _NEARLY_NESTED:
        return X
    tilt = (along_x if along_y < 0 else -along_x) / (abs(along_x) + abs(along_y))
    return lesser(int((tilt - 1) / _TILT_STEP), OBLIQUE)


@routine(inline=False)
def all_overlap(disks: Row[Disk], count: int) -> bool:
    """Tell whether some disks all overlap, but for specks. If so they are on one side of a curve.

    Splits along the normals would never part its two sides, and no shell could bound both.
    """
    for first in range(count):
        for second in range(first):
            a, b = disks[first].at, disks[second].at
            is_speck = lesser(a[R], b[R]) <= _SPECK * (a[R] + b[R])
            dx, dy, reach = a[X] - b[X], a[Y] - b[Y], a[R] + b[R]
            if not is_speck and dx * dx + dy * dy > reach * reach:
                return False
    return True
