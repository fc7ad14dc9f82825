"""Boxes: around disks and components, and the one that a user asks to see."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from diskgraph_engine.limits import centre_limits
from diskgraph_maps import caps
from diskgraph_maps.raster import View
from diskgraph_maps.scene import Scene
from diskgraph_tables.arrays import Floats, first_rows
from diskgraph_tables.errors import OptionError
from diskgraph_tables.wording import option


def half_sides(scene: Scene) -> tuple[Floats, Floats]:
    """Return how far each disk reaches east and north of its centre: on a sphere, in degrees."""
    if scene.sphere is None:
        return scene.rs, scene.rs
    angles = np.minimum(scene.rs / scene.sphere, math.pi)
    heights, sines = np.degrees(angles), np.sin(angles) / np.cos(np.radians(scene.ys))
    widths = np.degrees(np.arcsin(np.clip(sines, 0, 1)))
    return np.where(np.abs(scene.ys) + heights < 90, widths, 180), heights


def component_bounds(scene: Scene) -> Floats:
    """Return the west, south, east and north of each component, as four rows.

    On a sphere, west is greater than east for a component that crosses the antimeridian.
    """
    (widths, heights), xs, ys = half_sides(scene), scene.xs, scene.ys
    boxes = xs - widths, ys - heights, xs + widths, ys + heights
    is_sphere = scene.sphere is not None
    return joined_bounds(scene.components, len(scene.names), xs, boxes, is_sphere=is_sphere)


def joined_bounds(
    numbers: NDArray[np.intp], count: int, xs: Floats, boxes: Iterable[Floats], *, is_sphere: bool
) -> Floats:
    """Return the bounds around the boxes of each number. Each box holds its one of `xs`."""
    wests, souths, easts, norths = boxes
    south, north = _extremes(numbers, count, souths, norths)
    if not is_sphere:
        west, east = _extremes(numbers, count, wests, easts)
        return np.stack([west, south, east, north])
    shifts = 360 * np.round((xs - xs[first_rows(numbers)][numbers]) / 360)
    west, east = _extremes(numbers, count, wests - shifts, easts - shifts)
    # One that reaches over half way round from its first disk may yet leave a gap.
    for number in np.flatnonzero((east - west >= 360) & (south > -90) & (north < 90)):
        west[number], east[number] = _covered_arc(
            wests[numbers == number], easts[numbers == number]
        )
    is_ring, turns = east - west >= 360, 360 * np.floor((west + 180) / 360)
    west, east = west - turns, east - turns - 360 * (east - turns > 180)
    west, east = np.where(is_ring, -180, west), np.where(is_ring, 180, east)
    return np.stack([west, np.maximum(south, -90), east, np.minimum(north, 90)])


def _extremes(
    numbers: NDArray[np.intp], count: int, lows: Floats, highs: Floats
) -> tuple[Floats, Floats]:
    least, most = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(least, numbers, lows)
    np.maximum.at(most, numbers, highs)
    return least, most


def _covered_arc(wests: Floats, easts: Floats) -> tuple[float, float]:
    """Return the arc that leaves out the widest run of longitudes with no disk."""
    order = np.argsort(wests % 360)
    starts = wests[order] % 360
    ends = np.maximum.accumulate(starts + (easts - wests)[order])
    ends = np.maximum(ends, ends[-1] - 360)
    following = np.r_[starts[1:], starts[0] + 360]
    widest = np.argmax(following - ends)
    return following[widest], ends[widest] + 360


def checked_view(bounds: Sequence[float], sphere: float | None) -> View:
    """Return a user's west, south, east and north, or say what is wrong with them.

    On a sphere, east may be less than west: the view then crosses the antimeridian.
    """
    x_limit, y_limit = centre_limits(sphere is not None)
    west, south, east, north = map(float, bounds) if len(bounds) == 4 else [math.nan] * 4
    if sphere is None:
        # A disk's bounds reach beyond the limit for its centre.
        x_limit, y_limit = 2 * x_limit, 2 * y_limit
    is_ordered = west <= east if sphere is None else abs(east - west) <= 360 != west - east
    is_inside = max(abs(west), abs(east)) <= x_limit and -y_limit <= south <= north <= y_limit
    if not (is_ordered and is_inside):
        raise OptionError(
            f"{option('bounds')} takes west, south, east and north, in that order, "
            f"up to {x_limit:g} and {y_limit:g}"
        )
    return View(west, south, east + 360 if east < west else east, north)


def meets(scene: Scene, view: View) -> NDArray[np.bool_]:
    """Say of each disk whether any of it is in the view."""
    rise = np.maximum(np.maximum(view.south - scene.ys, scene.ys - view.north), 0)
    if scene.sphere is None:
        across = np.maximum(np.maximum(view.west - scene.xs, scene.xs - view.east), 0)
        return np.hypot(across, rise) <= scene.rs
    offsets = np.abs((scene.xs - (view.west + view.east) / 2 + 180) % 360 - 180)
    across = np.radians(offsets - (view.east - view.west) / 2)
    centres, angles = np.radians(scene.ys), np.minimum(scene.rs / scene.sphere, math.pi)
    # A cap is widest at this latitude, or else at an edge of the view.
    widest = np.arcsin(np.clip(np.sin(centres) / np.cos(angles), -1, 1))
    south, north = math.radians(view.south), math.radians(view.north)
    latitudes = (np.clip(widest, south, north), np.float64(south), np.float64(north))
    reach = np.max([caps.half_widths(centres, angles, at) for at in latitudes], axis=0)  # type: ignore[arg-type]
    is_met: NDArray[np.bool_] = (np.radians(rise) <= angles) & (across <= reach + 1e-14)
    return is_met


def nothing_in_view(scene: Scene, view: View) -> str:
    """Word the warning for a view with no disk in it."""
    swapped = View(view.south, view.west, view.north, view.east)
    could_be = scene.sphere is None or max(abs(view.west), abs(view.east)) <= 90
    hint = " The axes seem to be swapped." if could_be and meets(scene, swapped).any() else ""
    sides = (scene.xs.min(), scene.ys.min(), scene.xs.max(), scene.ys.max())
    return (
        f"no disk is within these bounds.{hint} The order is west, south, east, north; "
        f"the centres lie within {', '.join(f'{side:.10g}' for side in sides)}"
    )
