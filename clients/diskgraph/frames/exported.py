"""A tenant's disks as a frame."""

from collections.abc import Sequence
from typing import Any

from diskgraph._client import Tenant
from diskgraph.frames.adapters import Lengths, new_frame, remember
from diskgraph_maps.scene import Scene, fetch_columns
from diskgraph_tables.errors import import_extra
from diskgraph_tables.identities import Columns
from diskgraph_tables.schema.crs import system_of


def export_frame(tenant: Tenant, library: str, bounds: Sequence[float] | None) -> Any:
    return tenant_frame(*fetch_columns(tenant, bounds=bounds), library)


def tenant_frame(scene: Scene, columns: Columns, library: str) -> Any:
    """Return columns for a tenant's disks as a frame, which remembers the tenant's surface."""
    is_spatial = library == "geopandas"
    if is_spatial:
        geopandas = import_extra("geopandas", extra="gis", purpose="a GeoDataFrame")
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
