"""A tenant's disks as a frame."""

from collections.abc import Sequence
from typing import Any

from diskgraph._client import Tenant
from diskgraph.frames.adapters import Lengths, new_frame, remember
from diskgraph_maps.scene import fetch_scene
from diskgraph_tables.arrays import text_array, to_arrow
from diskgraph_tables.errors import import_extra
from diskgraph_tables.schema.crs import system_of
from diskgraph_tables.write.table import ADDED_COLUMNS


def export_frame(tenant: Tenant, library: str, bounds: Sequence[float] | None) -> Any:
    is_spatial = library == "geopandas"
    if is_spatial:
        geopandas = import_extra("geopandas", extra="gis", purpose="a GeoDataFrame")
    ids: list[str] = []
    scene = fetch_scene(tenant, lambda page: ids.extend(page.ids), bounds=bounds)
    labels = text_array(scene.names).take(to_arrow(scene.components)), scene.sizes[scene.components]
    columns = {"id": text_array(ids), "x": scene.xs, "y": scene.ys, "r": scene.rs}
    columns.update(zip(ADDED_COLUMNS, labels, strict=True))
    frame = new_frame("pandas" if is_spatial else library, columns)
    keywords: dict[str, Any] = {"gap": scene.gap}
    if scene.sphere is not None:
        keywords["sphere"] = scene.sphere
    elif scene.crs is None:
        keywords["plane"] = True
    elif not is_spatial:
        keywords["crs"] = scene.crs
    if is_spatial:
        points = geopandas.points_from_xy(scene.xs, scene.ys)
        frame = geopandas.GeoDataFrame(frame, geometry=points, crs=scene.surface.crs)
    unit = system_of(scene.crs).unit if is_spatial and scene.crs else None
    metres = unit.metres if unit else scene.sphere and 1.0
    crs = frame.crs.srs if is_spatial and frame.crs else None
    return remember(frame, keywords, Lengths(crs, None, "r", metres, metres))
