"""Notices longitudes and latitudes that are about to be taken for coordinates in a plane."""

import math
from typing import Any

_LEAST_METRES = 0.5


class DegreesWarning(UserWarning):
    """Disks in a plane look like degrees with radii in metres, so nearly all of them will touch."""

    def __init__(self, message: str) -> None:
        super().__init__(message)


def looks_like_degrees(xs: Any, ys: Any, rs: Any) -> bool:
    """Say whether the centres fit on a globe, and the disks dwarf the ground they stand on."""
    import numpy as np

    if not np.any(rs >= _LEAST_METRES):
        return False
    good = np.isfinite(xs) & np.isfinite(ys) & np.isfinite(rs) & (rs > 0)
    xs, ys, rs = xs[good], ys[good], rs[good]
    if len(rs) < 2 or np.mean((xs >= -180) & (xs <= 360) & (np.abs(ys) <= 90)) < 0.95:
        return False
    if not np.any(xs * 4 % 1) and not np.any(ys * 4 % 1):
        return False
    side = max(float(np.ptp(np.percentile(each, [2, 98]))) for each in (xs, ys))
    radius = float(np.median(rs))
    return radius >= _LEAST_METRES and radius * math.sqrt(math.pi * len(rs)) > 5 * side
