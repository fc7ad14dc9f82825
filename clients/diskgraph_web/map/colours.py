"""The map's colours. Each follows from a shade, which follows from a group or a name."""

import math
import struct
import zlib

import numpy as np

from diskgraph import Viewport
from diskgraph_protocol.raster import (
    COVER_LEVELS,
    MARKED_SHADE,
    SHADE_BITS,
    SHADES,
    UNLINKED_SHADE,
    shade_of,
)

Rgb = tuple[int, int, int]

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
# Lightness and chroma in Oklab. They alternate, to tell apart shades of nearly the same hue.
_TONES = ((0.78, 0.15), (0.70, 0.17), (0.86, 0.13))
_YELLOW_HUE, _YELLOW_LIGHTNESS = math.radians(105), 0.9
_OKLAB_TO_CONES = np.array(
    [[1, 0.39634, 0.21580], [1, -0.10556, -0.06385], [1, -0.08948, -1.29149]]
)
_CONES_TO_RGB = np.array(
    [[4.07674, -3.30771, 0.23097], [-1.26844, 2.60976, -0.34132], [-0.00420, -0.70342, 1.70761]]
)
_UNLINKED_RGB = (255, 45, 55)  # stronger than any component's colour
_OPACITY_BY_LEVEL = (0.33, 0.55, 0.76, 0.97)
_UNMARKED_OPACITY = 0.45  # of the other components, while one is marked or any disk has no anchor
_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_PNG_WITH_PALETTE = 3


def _rgb(shade: int) -> Rgb:
    (lightness, chroma), hue = _TONES[shade % len(_TONES)], shade * _GOLDEN_ANGLE
    # A dark yellow is a muddy olive.
    lightness += (_YELLOW_LIGHTNESS - lightness) * max(math.cos(hue - _YELLOW_HUE), 0) ** 6
    cones = (_OKLAB_TO_CONES @ [lightness, chroma * math.cos(hue), chroma * math.sin(hue)]) ** 3
    red, green, blue = np.rint(255 * np.clip(_CONES_TO_RGB @ cones, 0, 1) ** (1 / 2.2))
    return int(red), int(green), int(blue)


_PALETTE = [_UNLINKED_RGB, *map(_rgb, range(1, SHADES + 1))]
COLOURS = [f"#{bytes(rgb).hex()}" for rgb in _PALETTE]  # by shade, as CSS


def colour_of(component: str, group: int | None = None) -> str:
    """Return a component's colour, as CSS."""
    return COLOURS[shade_of(component, group)]


def png_of(view: Viewport) -> bytes:
    """Colour a viewport's pixels, on a clear background."""
    assert view.pixels is not None
    colours = [*_PALETTE, _PALETTE[view.shades[view.marked] if view.marked else 0]]
    is_dimmed = view.marked or view.unlinked_count
    opacities = np.outer(_OPACITY_BY_LEVEL, np.ones(1 << SHADE_BITS))
    opacities[:, UNLINKED_SHADE + 1 : MARKED_SHADE] *= _UNMARKED_OPACITY if is_dimmed else 1
    opacities[0, 0] = 0
    height, width = view.pixels.shape
    rows = np.pad(view.pixels, ((0, 0), (1, 0)))  # each starts with its filter, which is none
    chunks = {
        b"IHDR": struct.pack(">IIBB3x", width, height, 8, _PNG_WITH_PALETTE),
        b"PLTE": b"".join(map(bytes, colours)) * COVER_LEVELS,
        b"tRNS": (255 * opacities).astype(np.uint8).tobytes(),
        b"IDAT": zlib.compress(rows.tobytes(), 1),
        b"IEND": b"",
    }
    return _PNG_SIGNATURE + b"".join(
        struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        for kind, data in chunks.items()
    )
