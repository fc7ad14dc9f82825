"""Disks on a sphere, as shapes in longitude and latitude.

At each latitude a cap covers one run of longitudes, centred on its own. So its eastern half,
from top to bottom, describes it fully, whichever poles it holds.
"""

import math

import numpy as np

from diskgraph_tables.arrays import Floats

SIDES = 64
# How far a polygon must reach beyond its circle to hold all of it, with room for rounding.
COVER = 1.0001 / math.cos(math.pi / SIDES)

_BEARINGS = np.linspace(0, math.pi, SIDES // 2 + 1)
# A cap this small against its distance from the pole is still an ellipse on the map.
_ELLIPSE_SHARE = 0.01
_MOST_MARGIN_RADIANS = 2e-5
_MOST_HALVINGS = 40
# A cap around a pole overlaps itself by this much, so that its two ends leave no crack.
_SEAM_DEGREES = 180 + 1e-9


def half_widths(centre: Floats, angle: Floats, latitude: Floats) -> Floats:
    """Return how far east of its centre each cap reaches at a latitude, all in radians."""
    room = np.sin(angle / 2) ** 2 - np.sin((latitude - centre) / 2) ** 2
    share = room / np.maximum(np.cos(centre) * np.cos(latitude), 1e-300)
    widths: Floats = 2 * np.arcsin(np.sqrt(np.clip(share, 0, 1)))
    return widths


def is_elliptic(latitudes: Floats, angles: Floats) -> np.ndarray:
    small: np.ndarray = angles < _ELLIPSE_SHARE * np.cos(np.radians(latitudes))
    return small


def elliptic_rings(longitudes: Floats, latitudes: Floats, angles: Floats) -> Floats:
    """Return polygons that cover small caps, with the shape (caps, corners, 2)."""
    bearings = np.linspace(0, -2 * math.pi, SIDES, endpoint=False)
    east, north = _rim(np.radians(latitudes)[:, None], angles[:, None] * COVER, bearings)
    return np.stack([longitudes[:, None] + np.degrees(east), np.degrees(north)], axis=-1)


def cap_ring(longitude: float, latitude: float, angle: float) -> Floats:
    """Return a polygon that covers any cap. It may reach past the antimeridian."""
    centre = math.radians(latitude)
    margin = max(min(angle * (COVER - 1), _MOST_MARGIN_RADIANS), 1e-14)
    if angle + margin >= math.pi:
        east, north = np.full(2, _SEAM_DEGREES), np.array([90.0, -90.0])
    else:
        east, north = _eastern_half(centre, angle + margin, tolerance=margin / 2)
    return np.column_stack([longitude + np.r_[-east, east[::-1]], np.r_[north, north[::-1]]])


def _eastern_half(centre: float, angle: float, *, tolerance: float) -> tuple[Floats, Floats]:
    holds_north, holds_south = centre + angle > math.pi / 2, centre - angle < -math.pi / 2
    bearings = _BEARINGS
    for _ in range(_MOST_HALVINGS):
        east, north = _rim(centre, angle, bearings)
        east[0], east[-1] = math.pi * holds_north, math.pi * holds_south
        # Edges are straight on the map, where the rim may bend sharply: halve those that stray.
        stray = np.zeros(len(bearings) - 1, dtype=bool)
        for part in (0.25, 0.5, 0.75):
            on_edge = (each[:-1] + part * np.diff(each) for each in (east, north))
            stray |= np.abs(_distance(centre, *on_edge) - angle) > tolerance
        if not stray.any():
            break
        bearings = np.sort(np.r_[bearings, (bearings[:-1] + np.diff(bearings) / 2)[stray]])
    east, north = np.degrees(east), np.minimum.accumulate(np.clip(np.degrees(north), -90, 90))
    if holds_north:
        east, north = np.r_[_SEAM_DEGREES, _SEAM_DEGREES, east[1:]], np.r_[90, north]
    if holds_south:
        east, north = np.r_[east[:-1], _SEAM_DEGREES, _SEAM_DEGREES], np.r_[north, -90]
    return east, north


def _rim(centre: Floats | float, angle: Floats | float, bearings: Floats) -> tuple[Floats, Floats]:
    """Return the longitude offset and the latitude of the rim at each bearing."""
    northward = np.sin(angle) * np.cos(bearings)
    x = np.cos(centre) * np.cos(angle) - np.sin(centre) * northward
    y = np.sin(angle) * np.sin(bearings)
    z = np.sin(centre) * np.cos(angle) + np.cos(centre) * northward
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def _distance(centre: float, east: Floats, north: Floats) -> Floats:
    """Return the angle from a cap's centre to each point."""
    across = np.cos(north) * np.sin(east)
    along = math.cos(centre) * np.sin(north) - math.sin(centre) * np.cos(north) * np.cos(east)
    toward = math.sin(centre) * np.sin(north) + math.cos(centre) * np.cos(north) * np.cos(east)
    angles: Floats = np.arctan2(np.hypot(across, along), toward)
    return angles
