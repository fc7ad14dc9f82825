"""The part of a plane or a globe that a page shows."""

import math
from typing import NamedTuple

import numpy as np

from diskgraph_engine.limits import LARGEST_VALUE

Bounds = tuple[float, float, float, float]

_EDGE = np.linspace(-1, 1, 129)
_MARGIN = 0.01  # of a box's size, for what lies between the samples of the picture's edge


class Viewport(NamedTuple):
    """A picture's middle, the length of a pixel's side there, and its size in pixels.

    A globe is seen from afar, from above the middle and with north up.
    """

    x: float
    y: float
    scale: float
    width: int
    height: int

    def bounds(self, sphere: float | None) -> Bounds:
        """Return a box, as `within` takes it, around everything in the picture."""
        across, up = self.scale * self.width / 2, self.scale * self.height / 2
        if sphere is not None:
            return self._bounds_on_globe(across / sphere, up / sphere)
        corners = (self.x - across, self.y - up, self.x + across, self.y + up)
        west, south, east, north = np.clip(corners, -LARGEST_VALUE, LARGEST_VALUE).tolist()
        return west, south, east, north

    def _bounds_on_globe(self, across: float, up: float) -> Bounds:
        """Follow the picture's edge, or the horizon where that is nearer, on a unit sphere."""
        ones = np.ones_like(_EDGE)
        xs = min(across, 1) * np.r_[_EDGE, _EDGE, -ones, ones]
        ys = min(up, 1) * np.r_[-ones, ones, _EDGE, _EDGE]
        beyond = np.maximum(np.hypot(xs, ys), 1)
        xs, ys = xs / beyond, ys / beyond
        zs = np.sqrt(np.maximum(1 - xs**2 - ys**2, 0))
        sine, cosine = math.sin(math.radians(self.y)), math.cos(math.radians(self.y))
        ahead = cosine * zs - sine * ys
        latitudes = np.degrees(np.arctan2(sine * zs + cosine * ys, np.hypot(xs, ahead)))
        margin = _MARGIN * float(np.ptp(latitudes)) + 1e-12
        south = max(float(latitudes.min()) - margin, -90.0)
        north = min(float(latitudes.max()) + margin, 90.0)
        if cosine <= up * (1 + _MARGIN):  # a pole is in the picture
            return -180.0, -90.0 if self.y <= 0 else south, 180.0, 90.0 if self.y >= 0 else north
        reach = math.degrees(np.arctan2(xs, ahead).max()) * (1 + _MARGIN) + 1e-12
        west, east = (math.remainder(self.x + side * reach, 360) for side in (-1, 1))
        return west, south, east, north
