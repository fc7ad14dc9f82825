"""Paints very many disks into pixels, at a cost of one step per pixel row of each disk.

Every row of a disk is a run of pixels. Adding its colour at the start of the run and taking it
off at the end, then summing along the row, paints all the runs at once.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diskgraph_maps import caps
from diskgraph_tables.arrays import Floats

_RUNS_PER_STEP = 2_000_000
_SAMPLES_PER_PIXEL_SIDE = 2
_DEEP_PILE = 1000


class View(NamedTuple):
    """The part of the map that is shown."""

    west: float
    south: float
    east: float
    north: float


def paint(
    disks: Floats, colours: Floats, view: View, shape: tuple[int, int], *, on_sphere: bool
) -> NDArray[np.uint8]:
    """Return an RGBA image of `shape`, bottom row first. On a sphere, radii are in degrees."""
    height, width = (side * _SAMPLES_PER_PIXEL_SIDE for side in shape)
    dx, dy = (view.east - view.west) / width, (view.north - view.south) / height
    if np.minimum(disks[:, 2] / dy, height).sum() > 5 * _RUNS_PER_STEP:
        # Large disks are costly, and many that crowd one picture look exactly alike.
        looks = np.column_stack([np.rint(disks / (dx, dy, dy)), colours])
        distinct = np.unique(
            np.ascontiguousarray(looks).view(f"V{looks[0].nbytes}"), return_index=True
        )[1]
        disks, colours = disks[distinct], colours[distinct]
    _, ys, rs = disks.T
    bottoms = np.clip(np.ceil((ys - rs - view.south) / dy - 0.5), 0, height).astype(np.intp)
    counts = (
        np.clip(np.ceil((ys + rs - view.south) / dy - 0.5), 0, height).astype(np.intp) - bottoms
    )
    edges = np.zeros((4, height * (width + 1)))
    cuts = np.searchsorted(np.cumsum(counts), np.arange(0, counts.sum(), _RUNS_PER_STEP)[1:])
    for part in np.split(np.arange(len(disks)), cuts):
        owners = np.repeat(part, counts[part])
        firsts = np.cumsum(counts[part]) - counts[part]
        rows = np.arange(len(owners)) + np.repeat(bottoms[part] - firsts, counts[part])
        x, y, r = disks[owners].T
        reach = _half_widths(y, r, view.south + (rows + 0.5) * dy, on_sphere)
        weights = [*colours[owners].T, None]
        for turn in (-360, 0, 360) if on_sphere else (0,):
            if not len(x) or (x + reach).max() + turn < view.west:
                continue
            if (x - reach).min() + turn > view.east:
                continue
            for sign in (-1, 1):
                columns = np.clip(np.rint((x + turn + sign * reach - view.west) / dx), 0, width)
                places = rows * (width + 1) + columns.astype(np.intp)
                for channel, weight in zip(edges, weights, strict=True):
                    channel -= sign * np.bincount(places, weight, len(channel))
    return _blend(edges.reshape(4, height, width + 1).cumsum(axis=2)[:, :, :-1], shape)


def _half_widths(ys: Floats, rs: Floats, heights: Floats, on_sphere: bool) -> Floats:
    if on_sphere:
        return np.degrees(caps.half_widths(np.radians(ys), np.radians(rs), np.radians(heights)))
    # As two roots, because the squares of extreme radii would underflow.
    rise = np.minimum(np.abs(heights - ys), rs)
    widths: Floats = np.sqrt(rs - rise) * np.sqrt(rs + rise)
    return widths


def _blend(sums: Floats, shape: tuple[int, int]) -> NDArray[np.uint8]:
    """Give each pixel the mean colour of its disks, darker where they pile up."""
    side = _SAMPLES_PER_PIXEL_SIDE
    blocks = sums.reshape(4, shape[0], side, shape[1], side)
    totals = blocks.sum(axis=(2, 4))
    covered = (blocks[3] > 0.5).mean(axis=(1, 3))
    depth = np.log(np.maximum(totals[3] / side**2, 1))
    shade = 1 - 0.75 * depth / max(depth.max(), math.log(_DEEP_PILE))
    image = np.dstack([*(shade * totals[:3] / np.maximum(totals[3], 1)), covered])
    pixels: NDArray[np.uint8] = np.rint(np.clip(image, 0, 1) * 255).astype(np.uint8)
    return pixels
