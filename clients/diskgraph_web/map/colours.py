"""The map's colours. A component's colour follows from its name, so it never has to be stored."""

import math
import struct
import zlib

import numpy as np

from diskgraph import Raster
from diskgraph_protocol.raster import COVER_LEVELS, MARKED_SHADE, SHADE_BITS, SHADES, shade_of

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
_OPACITY_BY_COVER = (0.4, 0.55, 0.72, 0.9)
_UNMARKED_OPACITY = 0.3  # of the other components, while one is marked
_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_PNG_WITH_PALETTE = 3


def _rgb(shade: int) -> Rgb:
    (lightness, chroma), hue = _TONES[shade % len(_TONES)], shade * _GOLDEN_ANGLE
    # A dark yellow is a muddy olive.
    lightness += (_YELLOW_LIGHTNESS - lightness) * max(math.cos(hue - _YELLOW_HUE), 0) ** 6
    cones = (_OKLAB_TO_CONES @ [lightness, chroma * math.cos(hue), chroma * math.sin(hue)]) ** 3
    red, green, blue = np.rint(255 * np.clip(_CONES_TO_RGB @ cones, 0, 1) ** (1 / 2.2))
    return int(red), int(green), int(blue)


_PALETTE = [_rgb(shade) for shade in range(SHADES + 1)]
_CSS_PALETTE = [f"#{bytes(rgb).hex()}" for rgb in _PALETTE]


def colour_of(component: str) -> str:
    """Return a component's colour, as CSS."""
    return _CSS_PALETTE[shade_of(component)]


def png_of(raster: Raster, marked: str | None) -> bytes:
    """Colour a raster, on a clear background. `marked` names the component that it marks."""
    colours = [*_PALETTE, _PALETTE[shade_of(marked) if marked else 0]]
    strengths = np.full(1 << SHADE_BITS, _UNMARKED_OPACITY if marked else 1.0)
    strengths[0], strengths[MARKED_SHADE] = 0, 1
    height, width = raster.pixels.shape
    rows = np.pad(raster.pixels, ((0, 0), (1, 0)))  # each starts with its filter, which is none
    chunks = {
        b"IHDR": struct.pack(">IIBB3x", width, height, 8, _PNG_WITH_PALETTE),
        b"PLTE": b"".join(map(bytes, colours)) * COVER_LEVELS,
        b"tRNS": (255 * np.outer(_OPACITY_BY_COVER, strengths)).astype(np.uint8).tobytes(),
        b"IDAT": zlib.compress(rows.tobytes(), 1),
        b"IEND": b"",
    }
    return _PNG_SIGNATURE + b"".join(
        struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        for kind, data in chunks.items()
    )
