"""The frame or the tenant that an analysis is about, and answers in its library."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow.compute

from diskgraph._client import Tenant
from diskgraph.frames.adapters import Frame, new_frame
from diskgraph.frames.exported import tenant_frame
from diskgraph.frames.keywords import LibraryReporter, checked, read_options
from diskgraph.frames.labelled import Reading, annotated_frame, label_frame, read_again
from diskgraph_maps.scene import fetch_columns
from diskgraph_tables.analysis import CUTS_OFF, Disks, Edges, tenant_gap
from diskgraph_tables.annotating import output_geometry
from diskgraph_tables.arrays import Indices, to_numpy
from diskgraph_tables.collecting import DiskRows
from diskgraph_tables.errors import OptionError, import_extra
from diskgraph_tables.identities import Columns
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.rows import take
from diskgraph_tables.schema.ids import id_array
from diskgraph_tables.write.geometry import is_in_degrees
from diskgraph_tables.write.lines import binary_lines
from diskgraph_tables.write.table import ADDED_COLUMNS, Geometry


class Subject:
    """The disks of a frame or of a tenant."""

    def __init__(self, source: Any, library: str | None, keywords: Mapping[str, Any]) -> None:
        given, reporter = checked(keywords), LibraryReporter()
        self._reading: Reading | None = None
        if isinstance(source, Tenant):
            self._library = library or "pandas"
            scene, self._columns = fetch_columns(source, reporter)
            gap = tenant_gap(read_options(given), scene.surface, scene.gap)
            self._scene, self._geometry = replace(scene, gap=gap), Geometry.on(scene.surface)
            self.disks = Disks.of_tenant(self._columns, scene.surface, gap, reporter)
            return
        self._reading = reading = read_again(source, given, takes_space=True)
        is_spatial = hasattr(type(source), "active_geometry_name")
        self._library = "geopandas" if is_spatial else reading.frame.library
        if library not in (None, self._library):
            raise OptionError("`library` is for a tenant: a frame is answered in its own library")
        self._geometry, self.disks = output_geometry(reading.reader)[0], disks_of(reading)

    def with_columns(self, added: Columns) -> Any:
        if self._reading is None:
            return tenant_frame(self._scene, self._columns | added, self._library)
        return annotated_frame(*self._reading, added)

    def of_edges(self, edges: Edges) -> Any:
        if self._library != "geopandas":
            return new_frame(self._library, edges.columns)
        geopandas = import_extra("geopandas", extra="gis", purpose="a GeoDataFrame")
        ends, geometry = self.disks.lines(edges.a, edges.b), self._geometry
        shapes = binary_lines(ends, in_degrees=is_in_degrees(geometry))
        lines = geopandas.array.from_wkb(shapes.to_numpy(zero_copy_only=False), geometry.crs)
        return geopandas.GeoDataFrame(new_frame("pandas", edges.columns), geometry=lines)


def disks_of(reading: Reading) -> Disks:
    frame, reader, rows, keywords = reading
    identities = frame.identities(reader, rows.of_disks(rows.positions), rows.disk_ids)
    return Disks.of_tables(reader, rows, identities, keywords["gap"])


def labelled_for_marks(native: Any, links: Any, critical: Any, keywords: Mapping[str, Any]) -> Any:
    """Label a frame that was not, if `plot` is to draw the results of an analysis over it."""
    names = Frame(native, ReadOptions()).column_names
    if ADDED_COLUMNS[0] in names or not (
        CUTS_OFF in names or critical is True or links is not None
    ):
        return native
    return label_frame(native, read_again(native, checked(keywords), takes_space=True).keywords)


def marks_of(reading: Reading, links: Any, critical: bool | None) -> Any:
    """Return what `plot` draws over a frame's disks, or None for nothing."""
    from diskgraph_maps.marks import Marks

    frame, has_cuts = reading.frame, CUTS_OFF in reading.frame.column_names
    critical = has_cuts if critical is None else critical
    if not isinstance(critical, bool):
        raise OptionError("critical is True or False: plot the frame that `critical` returned")
    if (links is None or links is False) and not critical:
        return None
    disks, ends, cuts = disks_of(reading), None, None
    if links is True:
        ends = disks.links(None)[1:]
    elif links is not None and links is not False:
        ends = _ends(Frame(links, ReadOptions()), reading.rows)
    if critical and has_cuts:
        cells = take(frame.cells(CUTS_OFF), disks.rows.of_disks(disks.rows.positions).tolist())
        cuts = np.array([cell or 0 for cell in cells], np.intp)
    elif critical:
        cuts = disks.critical(None)
    box = tuple(side or 0 for side in reading.rows.boxes[0] or (0, 0))
    return Marks(reading.rows.disk_ids, ends, cuts, box[:2])


def _ends(links: Frame, rows: DiskRows) -> tuple[Indices, Indices]:
    """Find the disks of a frame of links, and leave out the links to disks that are not there."""
    if not {"a", "b"} <= set(links.column_names):
        raise OptionError("links is True, or a frame that `links` or `pairs` returned")
    if rows.shares_ids:
        raise OptionError("subsets share ids, so give links=True, or plot the rows of one subset")
    found = (pyarrow.compute.index_in(id_array(links.cells(end))[0], rows.disk_ids) for end in "ab")
    a, b = (to_numpy(each.fill_null(-1), np.intp) for each in found)
    are_there = (a >= 0) & (b >= 0)
    return a[are_there], b[are_there]
