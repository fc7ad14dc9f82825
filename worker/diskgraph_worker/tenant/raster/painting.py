"""Paints disks into pixels, in one pass whose cost does not grow with how deep they pile up.

Everything is measured in pixels from the picture's middle, with x to the right, y up and z toward
the viewer. Each disk is the part of the surface inside a ball. A plane is the surface z = 0. A
sphere is seen from afar, and a cap on it is the ball around its centre that reaches to its rim.
"""

import math

import numpy as np
from numpy.typing import NDArray

from diskgraph_engine.compiler.jit import kernel
from diskgraph_protocol.raster import HASH_MASK, HASH_PRIME, HASH_START, SHADES
from diskgraph_worker.intake.arguments import Floats
from diskgraph_worker.tenant.ids import Bytes, Ints

_SPECK_PIXELS = 0.75  # a smaller radius may miss the centre of every pixel
# After this many pixels, a wide disk is painted only if a sample of its pixels finds an empty one.
_EXACT_PIXELS = 40_000_000
_WIDE_PIXELS = 64
_SAMPLES = 12
# Multiples of these two spread points evenly over a square (Roberts' R2 sequence).
_STEP_ACROSS, _STEP_DOWN = 0.7548776662466927, 0.5698402909980532


@kernel
def turn_to_viewer(
    longitudes: Floats, latitudes: Floats, longitude: float, latitude: float, out: Floats
) -> None:
    """Fill the three rows of `out` with x, y and z on a unit sphere, seen from above one point."""
    sine, cosine = math.sin(math.radians(latitude)), math.cos(math.radians(latitude))
    for row in range(len(longitudes)):
        east, north = math.radians(longitudes[row] - longitude), math.radians(latitudes[row])
        up, outward = math.sin(north), math.cos(north)
        ahead = outward * math.cos(east)
        out[0, row] = outward * math.sin(east)
        out[1, row] = cosine * up - sine * ahead
        out[2, row] = sine * up + cosine * ahead


@kernel
def paint(
    centres: Floats,
    radii: Floats,
    components: Ints,
    depths: Floats,
    owners: NDArray[np.int32],
    cover: NDArray[np.float32],
    counts: Ints,
) -> None:
    """Give each pixel its component and covered share, and count each component's disks in view.

    `depths` holds the surface's z at each pixel, or NaN beside the sphere. Of the components that
    share a pixel, the oldest has it: that keeps a picture steady while disks come and go.
    """
    height, width = depths.shape
    tested = 0
    for site in range(len(radii)):
        x, y = centres[0, site] + width / 2, height / 2 - centres[1, site]
        z, r, component = centres[2, site], radii[site], components[site]
        if component < 0 or x + r < 0 or x - r >= width or y + r < 0 or y - r >= height:
            continue
        if r < _SPECK_PIXELS:
            if z >= 0 and 0 <= x < width and 0 <= y < height:
                row, column = int(y), int(x)
                owners[row, column] = min(owners[row, column], component)
                cover[row, column] += math.pi * r * r
                counts[component] += 1
            continue
        left, right = int(max(x - r, 0.0)), int(min(x + r + 1, float(width)))
        top, bottom = int(max(y - r, 0.0)), int(min(y + r + 1, float(height)))
        area = (right - left) * (bottom - top)
        is_seen = z >= 0 and 0 <= x < width and 0 <= y < height
        if tested > _EXACT_PIXELS and area > _WIDE_PIXELS:
            adds_pixels = False
            for sample in range(site * _SAMPLES, (site + 1) * _SAMPLES):
                across, down = sample * _STEP_ACROSS, sample * _STEP_DOWN
                column = left + int((across - int(across)) * (right - left))
                row = top + int((down - int(down)) * (bottom - top))
                dx, dy, dz = column + 0.5 - x, row + 0.5 - y, depths[row, column] - z
                if dx * dx + dy * dy + dz * dz <= r * r:
                    is_seen = True
                    adds_pixels = adds_pixels or cover[row, column] < 1
            if not adds_pixels:
                counts[component] += is_seen
                continue
        tested += area
        for row in range(top, bottom):
            for column in range(left, right):
                dx, dy, dz = column + 0.5 - x, row + 0.5 - y, depths[row, column] - z
                if dx * dx + dy * dy + dz * dz <= r * r:
                    owners[row, column] = min(owners[row, column], component)
                    cover[row, column], is_seen = 1, True
        counts[component] += is_seen


@kernel
def shade_sites(text: Bytes, starts: Ints, sites: Ints, shades: Bytes) -> None:
    """Set `shades[site]` to `shade_of` the id of each site."""
    for site in sites:
        digest = np.int64(HASH_START)
        for at in range(starts[site], starts[site + 1]):
            digest = (digest ^ np.int64(text[at])) * HASH_PRIME & HASH_MASK
        shades[site] = 1 + digest % SHADES
