"""One picture of a tenant: which disks are in it, and its pixels."""

import math
import zlib

import numpy as np
from numpy.typing import NDArray

from diskgraph_engine import DiskGraph
from diskgraph_protocol import raster as layout
from diskgraph_worker.intake.arguments import Floats
from diskgraph_worker.tenant.ids import Bytes, Ints
from diskgraph_worker.tenant.raster import painting
from diskgraph_worker.tenant.raster.camera import Camera, turned

_LARGEST_RADIUS_PIXELS = 1e150  # so that its square is finite
_UNLINKED_RADIUS_PIXELS = 2.5  # at least, so that a disk with no anchor cannot be missed
_NOBODY = np.iinfo(np.int32).max


class Picture:
    """The disks that a camera sees. All the long work is done without the GIL.

    Attributes:
        sites: The disks near the picture, oldest first.
        sights: How much is seen of each of those: a constant of `painting`.
        seen: The components in the picture, oldest first.
        counts: How many disks of each are in the picture.
    """

    def __init__(
        self,
        graph: DiskGraph,
        components: Ints,
        camera: Camera,
        shape: tuple[int, int],
        is_unlinked: NDArray[np.bool_] | None = None,
    ) -> None:
        """`components` and `is_unlinked` hold a value for each site."""
        self._site_count = len(components)
        self.sites = np.flatnonzero(_is_near(graph, camera, shape) & (components >= 0))
        self._centres, self._radii, depths = _in_pixels(graph, self.sites, camera, shape)
        # Of the components that share a pixel, the oldest has it: that keeps a picture steady
        # while disks come and go. Rank 0 is for the disks with no anchor, which come first.
        names = components[self.sites]
        ranks, radii = names + 1, self._radii
        if is_unlinked is not None:
            is_first = is_unlinked[self.sites]
            ranks[is_first] = 0
            radii = np.maximum(radii, _UNLINKED_RADIUS_PIXELS * is_first)
        self._owners, self._cover = np.full(shape, _NOBODY, np.int32), np.zeros(shape, np.float32)
        self._notes, self.sights = np.zeros(shape, np.uint8), np.zeros(len(names), np.uint8)
        self._has_rims = painting.paint(
            self._centres, radii, ranks, depths, self._owners, self._cover, self._notes, self.sights
        )
        self._middle_depth = depths[shape[0] // 2, shape[1] // 2]
        counts = np.zeros(len(components), np.int64)
        painting.count_seen(names, self.sights, counts)
        self.seen = np.flatnonzero(counts)
        self.counts = counts[self.seen]

    def pixels(self, shades: Bytes, *, is_outlined: bool) -> bytes:
        """Return the compressed pixels, given a shade for each of the components `seen`."""
        pixels = np.empty(self._cover.shape, np.uint8)
        painting.cover_levels(self._cover, pixels)
        if is_outlined:
            painting.outline(
                self._centres, self.sights, self._notes, self._cover, self._has_rims, pixels
            )
        by_rank = np.full(self._site_count + 1, layout.UNLINKED_SHADE, np.uint8)
        by_rank[self.seen + 1] = shades
        painting.add_shades(self._owners, by_rank, pixels)
        return zlib.compress(pixels.data, 1)

    def most_seen(self) -> Ints:
        """Return places in `seen`: those with most disks first, and of equal ones the oldest."""
        total = max(len(self.seen), 1)
        ranks = np.arange(len(self.seen)) - self.counts * total
        if len(ranks) > layout.LISTED_COMPONENTS:
            ranks = np.partition(ranks, layout.LISTED_COMPONENTS)[: layout.LISTED_COMPONENTS]
        return np.sort(ranks) % total

    def depth(self) -> float:
        """Return about how many disks lie over the average pixel."""
        height, width = self._cover.shape
        sides = 2 * self._radii[self.sights > 0]
        return float((np.minimum(sides, width) * np.minimum(sides, height)).sum()) / width / height

    def middle(self) -> int | None:
        """Of the disks that hold the middle or are centred in the picture, return the nearest."""
        x, y, z = self._centres
        distances = np.hypot(np.hypot(x, y), z - self._middle_depth)
        places = np.flatnonzero((self.sights == painting.CENTRE_SEEN) | (distances <= self._radii))
        return int(self.sites[places[np.argmin(distances[places])]]) if len(places) else None


def _is_near(graph: DiskGraph, camera: Camera, shape: tuple[int, int]) -> NDArray[np.bool_]:
    """Rule out cheaply the disks that lie too far north or south to be in the picture."""
    reach = camera.scale * (math.hypot(*shape) / 2 + _UNLINKED_RADIUS_PIXELS)
    away = np.abs(graph.y - camera.y)
    if graph.sphere is not None:
        reach = graph.sphere * math.asin(min(reach / graph.sphere, 1))
        away *= math.radians(graph.sphere)
    away -= graph.r
    is_near: NDArray[np.bool_] = away <= reach
    return is_near


def _in_pixels(
    graph: DiskGraph, sites: Ints, camera: Camera, shape: tuple[int, int]
) -> tuple[Floats, Floats, Floats]:
    """Return the centres and radii of the balls to paint, and the surface's z at each pixel."""
    xs, ys, rs = (column.take(sites) for column in (graph.x, graph.y, graph.r))
    if graph.sphere is None:
        centres = np.zeros((3, len(rs)))
        np.divide(xs - camera.x, camera.scale, out=centres[0])
        np.divide(ys - camera.y, camera.scale, out=centres[1])
        return centres, np.minimum(rs / camera.scale, _LARGEST_RADIUS_PIXELS), np.zeros(shape)
    radius = min(graph.sphere / camera.scale, _LARGEST_RADIUS_PIXELS)
    centres = turned(xs, ys, camera.x, camera.y, camera.roll)
    centres *= radius
    chords = 2 * radius * np.sin(np.minimum(rs / graph.sphere, math.pi) / 2)
    down, across = (np.arange(side) + (1 - side) / 2 for side in shape)
    depths = (radius**2 - down**2)[:, None] - across**2
    with np.errstate(invalid="ignore"):
        return centres, chords, np.sqrt(depths, out=depths)
