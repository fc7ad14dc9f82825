"""Each component's merged outline.

Polygons lie just outside their circles, and are grown by half the gap, so that disks that only
touch still merge into one shape.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import pyarrow
import shapely

from diskgraph_maps import caps
from diskgraph_maps.scene import Scene
from diskgraph_tables.arrays import Floats, wrapped
from diskgraph_tables.reporting import SILENT, Reporter
from diskgraph_tables.rows import ArrowCells
from diskgraph_tables.write.formats import write_table
from diskgraph_tables.write.geometry import geojson_crs
from diskgraph_tables.write.json_rows import write_feature_collection, write_json_lines
from diskgraph_tables.write.table import ADDED_COLUMNS, Geometry, Spool, Table, TablePage
from diskgraph_tables.write.target import Target

Shape = Any
Shapes = np.ndarray

_DISKS_PER_RUN = 2000
# Against its coordinates, a smaller radius leaves floats too coarse to draw a polygon with.
_SMALLEST_SHARE = 1e-12
# Readers that draw on a globe take the short way between corners.
_LONGEST_EDGE_DEGREES = 45
_TURN = np.linspace(0, 2 * math.pi, caps.SIDES, endpoint=False)
_UNIT_RING = np.column_stack([np.cos(_TURN), np.sin(_TURN)]) * caps.COVER


def write_outlines(stream: BinaryIO, target: Target, scene: Scene, reporter: Reporter) -> None:
    """Write each component's outline, name and size. The default format is GeoJSON."""
    geometry, terminal = Geometry.on(scene.surface), target.is_terminal
    if target.format == "jsonl":
        write_json_lines(stream, outline_features(scene, reporter), terminal=terminal)
    elif target.format in (None, "geojson"):
        runs = outline_features(scene, reporter)
        write_feature_collection(stream, runs, geojson_crs(geometry), terminal=terminal)
    else:
        with Spool() as spool:
            sizes = scene.sizes
            for part, outlines in outline_runs(scene, reporter):
                shapes = ArrowCells(pyarrow.array(shapely.to_wkb(outlines), pyarrow.binary()))
                unused = np.zeros(len(outlines))
                page = TablePage({}, unused, unused, (), None, shapes=shapes)
                spool.add(page.labelled(scene.names[part], sizes[part].tolist()))
            geometry = replace(geometry, belongs_in_parquet=True)
            table = Table(list(ADDED_COLUMNS), spool.__iter__, len(sizes), geometry)
            write_table(stream, target, table, reporter)


def outline_features(scene: Scene, reporter: Reporter = SILENT) -> Iterator[list[dict[str, Any]]]:
    """Yield one GeoJSON feature for each component, oldest first, some at a time."""
    sizes = scene.sizes
    for part, outlines in outline_runs(scene, reporter):
        yield list(map(_feature, scene.names[part], sizes[part].tolist(), outlines))


def outline_runs(scene: Scene, reporter: Reporter = SILENT) -> Iterator[tuple[slice, Shapes]]:
    """Yield the outlines some at a time, each run with the numbers of its components."""
    sizes = scene.counts
    order = np.argsort(scene.components, kind="stable")
    ends = np.cumsum(sizes)
    xs = scene.xs if scene.sphere is None else wrapped(scene.xs)
    disks = np.column_stack([xs, scene.ys, scene.rs + scene.gap / 2])[order]
    first = 0
    with reporter.progress("Merging", len(disks)) as advance:
        while first < len(sizes):
            start = ends[first] - sizes[first]
            last = max(first + 1, int(np.searchsorted(ends, start + _DISKS_PER_RUN, "right")))
            groups = np.split(disks[start : ends[last - 1]], ends[first : last - 1] - start)
            yield slice(first, last), shapely.orient_polygons(_outlines(groups, scene.sphere))
            advance(int(ends[last - 1] - start))
            first = last


def _feature(name: str, size: int, outline: Shape) -> dict[str, Any]:
    if outline.geom_type == "Polygon":
        rings = [shapely.get_coordinates(ring).tolist() for ring in shapely.get_rings(outline)]
        geometry = {"type": "Polygon", "coordinates": rings}
    else:
        geometry = outline.__geo_interface__
    properties = dict(zip(ADDED_COLUMNS, (name, size), strict=True))
    return {"type": "Feature", "id": name, "geometry": geometry, "properties": properties}


def _outlines(groups: list[Floats], sphere: float | None) -> list[Shape]:
    lone = [disks[0] for disks in groups if len(disks) == 1]
    shapes = iter(_shapes(np.reshape(lone, (-1, 3)), sphere))
    return [next(shapes) if len(disks) == 1 else _merged(disks, sphere) for disks in groups]


def _merged(disks: Floats, sphere: float | None) -> Shape:
    # Of the disks on one centre, only the largest shows.
    disks = disks[np.lexsort((-disks[:, 2], disks[:, 1], disks[:, 0]))]
    disks = disks[np.r_[True, np.diff(disks[:, :2], axis=0).any(axis=1)]]
    if sphere is not None:
        return _union(disks, sphere)
    # GEOS multiplies coordinates together. A power of two brings them near 1 with no rounding.
    exponent = math.frexp(np.abs(disks).max())[1]
    outline = _union(np.ldexp(disks, -exponent), None)
    return shapely.transform(outline, lambda corners: np.ldexp(corners, exponent))


def _union(disks: Floats, sphere: float | None) -> Shape:
    """Merge by halves, so that only the outlines of a large component are ever in memory."""
    if len(disks) <= _DISKS_PER_RUN:
        return shapely.union_all(_shapes(disks, sphere))
    order = np.argsort(disks[:, np.argmax(np.ptp(disks[:, :2], axis=0))], kind="stable")
    return shapely.union(*(_union(disks[half], sphere) for half in np.array_split(order, 2)))


def _shapes(disks: Floats, sphere: float | None) -> Shapes:
    """Return a valid shape for each disk: a point if it has no area to speak of."""
    xs, ys, rs = disks.T
    shapes: Shapes = shapely.points(xs, ys)
    if sphere is None:
        wide = rs > np.maximum(_SMALLEST_SHARE * np.maximum(np.abs(xs), np.abs(ys)), 1e-310)
        rings = disks[wide, None, :2] + rs[wide, None, None] * _UNIT_RING
        shapes[wide] = shapely.polygons(rings)
        return shapes
    angles = rs / sphere
    wide = angles > _SMALLEST_SHARE
    elliptic = wide & caps.is_elliptic(ys, angles)
    rings = caps.elliptic_rings(xs[elliptic], ys[elliptic], angles[elliptic])
    shapes[elliptic] = shapely.polygons(rings)
    for row in np.flatnonzero(wide & ~elliptic):
        shapes[row] = shapely.Polygon(caps.cap_ring(xs[row], ys[row], angles[row]))
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    west, _, east, _ = shapely.bounds(shapes).T
    for row in np.flatnonzero((west < -180) | (east > 180)):
        shapes[row] = _cut_at_antimeridian(shapes[row])
    return shapes


def _cut_at_antimeridian(shape: Shape) -> Shape:
    world = shapely.box(-180, -90, 180, 90)
    turned = [shapely.transform(shape, lambda at, by=by: at + by) for by in ((-360, 0), (360, 0))]
    turned = shapely.make_valid([shape, *turned], method="structure", keep_collapsed=False)
    pieces = shapely.get_parts(shapely.intersection(turned, world))
    whole = shapely.union_all(pieces[shapely.get_dimensions(pieces) == 2])
    return shapely.segmentize(whole, _LONGEST_EDGE_DEGREES)
