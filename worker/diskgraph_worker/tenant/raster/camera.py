"""Where a picture is taken from: as a job says, or so that it shows every disk."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diskgraph_engine import DiskGraph
from diskgraph_engine.limits import centre_limits
from diskgraph_protocol import raster as layout
from diskgraph_protocol.errors import invalid, short_repr
from diskgraph_worker.intake.arguments import Floats, array, number
from diskgraph_worker.tenant.raster import painting

_FILLED_SHARE = 0.92  # of a picture that is fitted to the disks


class Camera(NamedTuple):
    """The point at the middle of a picture, and the length of a pixel's side there.

    On a sphere, north is `roll` degrees clockwise from the top.
    """

    x: float
    y: float
    scale: float
    roll: float = 0.0


def checked_camera(camera: object, on_sphere: bool, *, may_roll: bool) -> Camera:
    values = [number(value, "camera") for value in array(camera, "camera")]
    x_limit, y_limit = centre_limits(on_sphere)
    if len(values) == 3 or (may_roll and len(values) == 4):
        found = Camera(*values)
        if (
            abs(found.x) <= x_limit
            and abs(found.y) <= y_limit
            and layout.SMALLEST_SCALE <= found.scale <= layout.LARGEST_SCALE
            and abs(found.roll) <= (360 if on_sphere else 0)
        ):
            return found
    roll = ", and on a sphere may end in a roll of up to 360" if may_roll else ""
    raise invalid(
        "camera",
        f"must be [x, y, scale], with x up to {x_limit:g}, y up to {y_limit:g} and scale from "
        f"{layout.SMALLEST_SCALE:g} to {layout.LARGEST_SCALE:g}{roll}; got {short_repr(camera)}",
    )


def fitted_camera(
    graph: DiskGraph, is_present: NDArray[np.bool_], shape: tuple[int, int]
) -> Camera:
    """Return a camera that shows every disk, or the whole sphere if they go round it."""
    xs, ys, rs = graph.x[is_present], graph.y[is_present], graph.r[is_present]
    height, width = (side * _FILLED_SHARE for side in shape)
    if graph.sphere is not None:
        x, y, across, up = _extent_on_sphere(xs, ys, rs / graph.sphere)
        least = max(across / width, up / height) * graph.sphere or graph.sphere * 1e-4 / width
    elif len(xs):
        (x, across), (y, up) = _span(xs, rs), _span(ys, rs)
        least = max(across / width, up / height) or 1 / width
        # Floats far from the origin are too coarse for a closer look.
        least = max(least, 1e-15 * max(abs(x), abs(y)))
    else:
        x, y, least = 0.0, 0.0, 100 / width
    x_limit, y_limit = centre_limits(graph.sphere is not None)
    scale = min(max(least, layout.SMALLEST_SCALE), layout.LARGEST_SCALE)
    return Camera(min(max(x, -x_limit), x_limit), min(max(y, -y_limit), y_limit), scale)


def _span(values: Floats, reaches: Floats) -> tuple[float, float]:
    """Return the middle and the length of the range that holds each value with its reach."""
    low, high = float((values - reaches).min()), float((values + reaches).max())
    return (low + high) / 2, high - low


def _extent_on_sphere(xs: Floats, ys: Floats, angles: Floats) -> tuple[float, float, float, float]:
    """Return the point to look down on, and the width and height to show on a unit sphere."""
    if not len(xs):
        return 0.0, 0.0, 2.0, 2.0
    longitude, latitude = _point_at(0.0, 0.0, *turned(xs, ys, 0.0, 0.0).sum(axis=1))
    across, up, toward = turned(xs, ys, longitude, latitude)
    (x, width), (y, height) = _span(across, angles), _span(up, angles)
    if toward.min() < 0.5 or max(width, height) > 1.5:
        return longitude, latitude, 2.0, 2.0
    return *_point_at(longitude, latitude, x, y, math.sqrt(1 - x * x - y * y)), width, height


def _point_at(
    longitude: float, latitude: float, x: float, y: float, z: float
) -> tuple[float, float]:
    """The inverse of `turned`, for one vector of any length."""
    sine, cosine = math.sin(math.radians(latitude)), math.cos(math.radians(latitude))
    ahead, up = cosine * z - sine * y, sine * z + cosine * y
    east, north = math.atan2(x, ahead), math.atan2(up, math.hypot(x, ahead))
    return math.remainder(longitude + math.degrees(east), 360), math.degrees(north)


def turned(xs: Floats, ys: Floats, longitude: float, latitude: float, roll: float = 0.0) -> Floats:
    """Return rows of x, y and z on a unit sphere, as seen from above one point."""
    out = np.empty((3, len(xs)))
    painting.turn_to_viewer(xs, ys, longitude, latitude, roll, out)
    return out
