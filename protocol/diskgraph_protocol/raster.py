"""What the byte of each pixel means in the results of the `raster` and `viewport` jobs.

A byte of 0 is an empty pixel. Otherwise its low six bits are a shade, which stands for a component,
and its top two bits say how much of the pixel is covered: from 0 for a speck to 3 for all of it.
"""

SHADE_BITS = 6
COVER_LEVELS = 4
SHADES = 62  # numbered from 1
MARKED_SHADE = 63  # of the component that the job asked to have marked
UNLINKED_SHADE = 0  # of the disks that have no anchor; their top two bits are never 0

MAX_SIDE_PIXELS = 2048
LISTED_COMPONENTS = 8
LISTED_DISKS = 4000  # a browser draws this many one by one, and still pans smoothly
LISTED_UNLINKED = 200
PICKING_SIDE = 64  # a viewport of at most this size names the disk at its middle
# The units of a pixel's side. Within these, no disk's place in pixels overflows.
SMALLEST_SCALE, LARGEST_SCALE = 1e-150, 1e150

# Of the 32-bit FNV-1a hash.
HASH_START, HASH_PRIME, HASH_MASK = 0x811C9DC5, 0x01000193, 0xFFFFFFFF


def shade_of(component: str, group: int | None = None) -> int:
    """Return a component's shade, from 1 to `SHADES`: by its group if it has one, else its name."""
    if group is not None:
        return 1 + group % SHADES
    digest = HASH_START
    for byte in component.encode():
        digest = (digest ^ byte) * HASH_PRIME & HASH_MASK
    return 1 + digest % SHADES
