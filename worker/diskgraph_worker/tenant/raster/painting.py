"""Paints disks into pixels, in one pass whose cost does not grow with how deep they pile up.

Everything is measured in pixels from the picture's middle, with x to the right, y up and z toward
the viewer. Each disk is the part of the surface inside a ball. A plane is the surface z = 0. A
sphere is seen from afar, and a cap on it is the ball around its centre that reaches to its rim.
"""

import math

import numpy as np
from numpy.typing import NDArray

from diskgraph_engine.compiler.jit import kernel
from diskgraph_protocol.raster import (
    COVER_LEVELS,
    HASH_MASK,
    HASH_PRIME,
    HASH_START,
    SHADE_BITS,
    SHADES,
)
from diskgraph_worker.intake.arguments import Floats
from diskgraph_worker.tenant.ids import Bytes, Ints

# How much of a disk is in the picture.
UNSEEN, PART_SEEN, CENTRE_SEEN = 0, 1, 2
# What `paint` notes of a pixel, in bits: it is inside a hollow disk, or on any disk's rim.
_HOLLOW, _RIM = 1, 2

_SPECK_PIXELS = 0.75  # a smaller radius may miss the centre of every pixel
_RIMMED_PIXELS = 2  # a smaller disk is all rim, and shows as its centre does
_HOLLOW_PIXELS = 4  # from this radius on, an outlined picture shows what lies inside a disk
_COVER_STEPS = (0.04, 0.2, 0.6)  # the covered shares of a pixel at which its level rises
# After this many pixels, a wide disk is painted only if a sample of its pixels finds an empty one.
_EXACT_PIXELS = 40_000_000
_WIDE_PIXELS = 64
_SAMPLES = 12
# Multiples of these two spread points evenly over a square (Roberts' R2 sequence).
_STEP_ACROSS, _STEP_DOWN = 0.7548776662466927, 0.5698402909980532
_DEEPEST_WITH_RIMS = 8  # disks over the average pixel; more rims would fill the picture
_CROWD_PIXELS, _CROWD = 2, 3  # this many centres within that distance make a crowd


@kernel
def turn_to_viewer(
    longitudes: Floats,
    latitudes: Floats,
    longitude: float,
    latitude: float,
    roll: float,
    out: Floats,
) -> None:
    """Fill the three rows of `out` with x, y and z on a unit sphere, seen from above one point."""
    sine, cosine = math.sin(math.radians(latitude)), math.cos(math.radians(latitude))
    tilt, upright = math.sin(math.radians(roll)), math.cos(math.radians(roll))
    for row in range(len(longitudes)):
        east, north = math.radians(longitudes[row] - longitude), math.radians(latitudes[row])
        up, outward = math.sin(north), math.cos(north)
        ahead = outward * math.cos(east)
        eastward, northward = outward * math.sin(east), cosine * up - sine * ahead
        out[0, row] = upright * eastward + tilt * northward
        out[1, row] = upright * northward - tilt * eastward
        out[2, row] = sine * up + cosine * ahead


@kernel
def paint(
    centres: Floats,
    radii: Floats,
    ranks: Ints,
    depths: Floats,
    owners: NDArray[np.int32],
    cover: NDArray[np.float32],
    notes: Bytes,
    sights: Bytes,
) -> bool:
    """Give each pixel its owner, covered share and notes, and say how much is seen of each disk.

    `depths` holds the surface's z at each pixel, or NaN beside the sphere. A pixel's owner is the
    least rank of its disks. Returns whether the rims are few enough to be told apart.
    """
    height, width = depths.shape
    tested, budget = 0, _EXACT_PIXELS
    for disk in range(len(radii)):
        x, y = centres[0, disk] + width / 2, height / 2 - centres[1, disk]
        z, r, rank = centres[2, disk], radii[disk], ranks[disk]
        if x + r < 0 or x - r >= width or y + r < 0 or y - r >= height:
            continue
        if z >= 0 and 0 <= x < width and 0 <= y < height:
            sights[disk] = CENTRE_SEEN
        if r < _SPECK_PIXELS:
            if sights[disk]:
                row, column = int(y), int(x)
                owners[row, column] = min(owners[row, column], rank)
                cover[row, column] += math.pi * r * r
            continue
        left, right = int(max(x - r, 0.0)), int(min(x + r + 1, float(width)))
        top, bottom = int(max(y - r, 0.0)), int(min(y + r + 1, float(height)))
        area, inside = (right - left) * (bottom - top), 0
        adds_pixels = tested <= budget or area <= _WIDE_PIXELS
        if not adds_pixels:
            column, row = int(min(max(x, 0.0), width - 1.0)), int(min(max(y, 0.0), height - 1.0))
            for sample in range(disk * _SAMPLES, (disk + 1) * _SAMPLES + 1):
                dx, dy, dz = column + 0.5 - x, row + 0.5 - y, depths[row, column] - z
                if dx * dx + dy * dy + dz * dz <= r * r:
                    inside = 1
                    adds_pixels = adds_pixels or cover[row, column] < 1
                across, down = sample * _STEP_ACROSS, sample * _STEP_DOWN
                column = left + int((across - int(across)) * (right - left))
                row = top + int((down - int(down)) * (bottom - top))
        if adds_pixels:
            tested, inside = tested + area, 0
            note = _HOLLOW if r >= _HOLLOW_PIXELS else 0
            for row in range(top, bottom):
                for column in range(left, right):
                    dx, dy, dz = column + 0.5 - x, row + 0.5 - y, depths[row, column] - z
                    square = dx * dx + dy * dy + dz * dz
                    if square <= r * r:
                        owners[row, column] = min(owners[row, column], rank)
                        cover[row, column], inside = 1, inside + 1
                        if r >= _RIMMED_PIXELS:
                            notes[row, column] |= note | (_RIM if square > (r - 1) ** 2 else 0)
            if inside == width * height:  # no later disk can add a pixel
                budget = min(budget, _DEEPEST_WITH_RIMS * inside)
        if inside and not sights[disk]:
            sights[disk] = PART_SEEN
    return tested <= min(budget, _DEEPEST_WITH_RIMS * width * height)


@kernel
def count_seen(components: Ints, sights: Bytes, counts: Ints) -> None:
    """Count each component's disks in the picture. NumPy's `bincount` would hold the GIL."""
    for disk in range(len(sights)):
        counts[components[disk]] += sights[disk] != UNSEEN


@kernel
def cover_levels(cover: NDArray[np.float32], levels: Bytes) -> None:
    """Set each pixel's level by how much of it is covered."""
    low, middle, high = _COVER_STEPS
    for row in range(cover.shape[0]):
        for column in range(cover.shape[1]):
            share = cover[row, column]
            levels[row, column] = (share >= low) + (share >= middle) + (share >= high)


@kernel
def outline(
    centres: Floats,
    sights: Bytes,
    notes: Bytes,
    cover: NDArray[np.float32],
    has_rims: bool,
    levels: Bytes,
) -> None:
    """Darken the insides of hollow disks, and light up the rims and the centres that lie there."""
    height, width = notes.shape
    crowds, brightest = np.zeros((height, width), np.uint8), COVER_LEVELS - 1
    for row in range(height):
        for column in range(width):
            if notes[row, column] & _HOLLOW:
                least = min(
                    cover[max(row - 1, 0), column],
                    cover[min(row + 1, height - 1), column],
                    cover[row, max(column - 1, 0)],
                    cover[row, min(column + 1, width - 1)],
                )
                is_rim = has_rims and notes[row, column] & _RIM > 0
                levels[row, column] = brightest if least < 1 else int(is_rim)
    for disk in range(len(sights)):
        if sights[disk] != CENTRE_SEEN:
            continue
        x, y = int(centres[0, disk] + width / 2), int(height / 2 - centres[1, disk])
        if not notes[y, x] & _HOLLOW:
            continue
        for row in range(max(y - _CROWD_PIXELS, 0), min(y + _CROWD_PIXELS + 1, height)):
            for column in range(max(x - _CROWD_PIXELS, 0), min(x + _CROWD_PIXELS + 1, width)):
                crowd = crowds[row, column] = min(crowds[row, column] + 1, 255)
                level = (crowd >= _CROWD) + (crowd >= _CROWD**2) + (crowd >= _CROWD**3)
                if 0 <= row - y <= 1 and 0 <= column - x <= 1:
                    level = max(level, 2)
                if notes[row, column] & _HOLLOW:
                    levels[row, column] = max(levels[row, column], level)


@kernel
def add_shades(owners: NDArray[np.int32], shades: Bytes, pixels: Bytes) -> None:
    """Turn each pixel's level into its byte. An owner past the last of `shades` is nobody."""
    for row in range(owners.shape[0]):
        for column in range(owners.shape[1]):
            owner = owners[row, column]
            if owner < len(shades):
                # A byte of 0 is an empty pixel, so the shade 0 needs a level.
                level = max(np.int64(pixels[row, column]), np.int64(shades[owner] == 0))
                pixels[row, column] = level << SHADE_BITS | shades[owner]


@kernel
def shade_by_name(text: Bytes, starts: Ints, sites: Ints, shades: Bytes) -> None:
    """Set each of `shades` to `shade_of` the id of its site."""
    for row, site in enumerate(sites):
        digest = np.int64(HASH_START)
        for at in range(starts[site], starts[site + 1]):
            digest = (digest ^ np.int64(text[at])) * HASH_PRIME & HASH_MASK
        shades[row] = 1 + digest % SHADES
