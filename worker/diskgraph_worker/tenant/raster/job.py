"""A picture of more disks than could be sent to whoever wants to see them."""

import math
import zlib
from typing import Any

import numpy as np

from diskgraph_engine import DiskGraph
from diskgraph_protocol import raster as layout
from diskgraph_worker.intake.arguments import Floats, count
from diskgraph_worker.tenant.ids import Ints
from diskgraph_worker.tenant.raster import painting
from diskgraph_worker.tenant.raster.camera import Camera, checked_camera, fitted_camera, turned
from diskgraph_worker.tenant.state import TenantState

_COVER_STEPS = (0.04, 0.2, 0.6)  # the covered shares of a pixel at which its level rises
_LARGEST_RADIUS_PIXELS = 1e150  # so that its square is finite


def raster(
    tenant: TenantState, width: object, height: object, camera: object = None, mark: object = None
) -> dict[str, Any]:
    graph = tenant.graph
    shape = (
        count(height, "height", layout.MAX_SIDE_PIXELS),
        count(width, "width", layout.MAX_SIDE_PIXELS),
    )
    marked = None if mark is None else tenant.site(mark, "mark")
    components = graph.labels()
    if camera is None:
        chosen = fitted_camera(graph, components >= 0, shape)
    else:
        chosen = checked_camera(camera, graph.sphere is not None)

    # An empty pixel belongs to a site past the last, whose shade stays 0.
    owners, cover = np.full(shape, len(components), np.int32), np.zeros(shape, np.float32)
    counts, shades = np.zeros(len(components), np.int64), np.zeros(len(components) + 1, np.uint8)
    centres, radii, depths = _in_pixels(graph, chosen, shape)
    painting.paint(centres, radii, components, depths, owners, cover, counts)
    seen = np.flatnonzero(counts)
    painting.shade_sites(tenant.ids.text, tenant.ids.starts, seen, shades)
    if marked is not None:
        shades[components[marked]] = layout.MARKED_SHADE
    pixels = shades.take(owners)
    for share in _COVER_STEPS:
        pixels += (cover >= share).view(np.uint8) << layout.SHADE_BITS
    return {
        "camera": list(chosen),
        "pixels": zlib.compress(pixels.tobytes(), 1),
        "disks": int(counts.sum()),
        "components": len(seen),
        "largest": [[tenant.ids[site], int(counts[site])] for site in _most_seen(seen, counts)],
    }


def _in_pixels(
    graph: DiskGraph, camera: Camera, shape: tuple[int, int]
) -> tuple[Floats, Floats, Floats]:
    """Return the centres and radii of the balls to paint, and the surface's z at each pixel."""
    if graph.sphere is None:
        centres = np.zeros((3, len(graph.r)))
        np.divide(graph.x - camera.x, camera.scale, out=centres[0])
        np.divide(graph.y - camera.y, camera.scale, out=centres[1])
        return centres, np.minimum(graph.r / camera.scale, _LARGEST_RADIUS_PIXELS), np.zeros(shape)
    radius = min(graph.sphere / camera.scale, _LARGEST_RADIUS_PIXELS)
    centres = turned(graph.x, graph.y, camera.x, camera.y)
    centres *= radius
    chords = 2 * radius * np.sin(np.minimum(graph.r / graph.sphere, math.pi) / 2)
    down, across = (np.arange(side) + (1 - side) / 2 for side in shape)
    with np.errstate(invalid="ignore"):
        return centres, chords, np.sqrt((radius**2 - down**2)[:, None] - across**2)


def _most_seen(seen: Ints, counts: Ints) -> list[int]:
    """Return the components with the most disks in view. Of equal ones, the oldest is first."""
    ranks = seen - counts[seen] * len(counts)
    if len(ranks) > layout.LISTED_COMPONENTS:
        ranks = np.partition(ranks, layout.LISTED_COMPONENTS)[: layout.LISTED_COMPONENTS]
    sites: list[int] = (np.sort(ranks) % max(len(counts), 1)).tolist()
    return sites
