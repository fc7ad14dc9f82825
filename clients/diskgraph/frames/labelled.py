"""Labels a frame, and reads a labelled frame back as a scene."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from diskgraph.frames.adapters import Frame, new_frame, recall, remember
from diskgraph.frames.keywords import LibraryReporter, checked, read_options
from diskgraph_maps.scene import Scene
from diskgraph_tables.arrays import first_rows, first_seen_numbers, to_arrow
from diskgraph_tables.collecting import collect
from diskgraph_tables.errors import TableError, import_extra
from diskgraph_tables.labelling import Labelling, free_names
from diskgraph_tables.options import SIZE_KINDS
from diskgraph_tables.reader import DiskReader
from diskgraph_tables.reporting import SILENT
from diskgraph_tables.schema.crs import degrees_crs, system_of
from diskgraph_tables.schema.ids import id_array
from diskgraph_tables.write.table import ADDED_COLUMNS

_COMPONENT, _SIZE = ADDED_COLUMNS
_SIDES = ("west", "south", "east", "north")
# A keyword that is given replaces all of its set that were remembered.
_ALTERNATIVES = ({*SIZE_KINDS, "fixed_radius"}, {"id", "row_ids"}, {"sphere", "plane", "crs"})


def label_frame(native: Any, keywords: Mapping[str, Any]) -> Any:
    keywords = checked(keywords)
    options, reporter = read_options(keywords), LibraryReporter()
    frame = Frame(native, options)
    reader = DiskReader([frame], options, reporter)
    labelling = Labelling(reader)
    rows, id_column = labelling.rows, reader.starts[0].mapping.id
    if options.id_prefix or rows.shares_ids or id_column in reader.starts[0].mapping.fields:
        names = labelling.names()
    else:
        names = frame.values_at(id_column, rows.positions[labelling.first_rows])
    renames = free_names(frame.column_names, reporter)
    labelled = frame.with_columns(
        rows.positions, renames, {_COMPONENT: names, _SIZE: labelling.sizes}
    )
    renamed = {key: renames.get(value, value) for key, value in keywords.items()}
    if options.by:
        renamed["by"] = [renames.get(name, name) for name in options.by]
    return remember(labelled, renamed)


class LabelledFrame:
    """The disks of a labelled frame, grouped by its `component` column."""

    def __init__(self, native: Any, keywords: Mapping[str, Any]) -> None:
        given, remembered = checked(keywords), checked(recall(native))
        replaced = {key for keys in _ALTERNATIVES if not keys.isdisjoint(given) for key in keys}
        options = read_options({k: v for k, v in remembered.items() if k not in replaced} | given)
        self._frame = frame = Frame(native, options)
        if _COMPONENT not in frame.column_names:
            raise TableError("the frame has no column 'component': pass what `label` returned")
        # What was doubtful about the frame was said when it was labelled.
        is_known = remembered.keys() >= given.keys() and bool(recall(native))
        reader = DiskReader([frame], options, SILENT if is_known else LibraryReporter())
        rows = collect(reader)
        self._start, self._surface = reader.starts[0], reader.surface
        positions = rows.of_disks(rows.positions)
        names, faults = id_array(frame.cells(_COMPONENT))
        if unnamed := sorted(faults.keys() & set(positions.tolist()) if faults else ()):
            raise TableError(f"the frame's row {unnamed[0]} has no component: label it again")
        components, distinct = first_seen_numbers(names.take(to_arrow(positions)))
        xs, ys, rs = map(rows.of_disks, (rows.xs, rows.ys, rows.rs))
        surface = reader.surface
        self.scene = Scene(
            xs, ys, rs, components, distinct.to_pylist(), surface.sphere, options.gap
        )
        self._first_rows = positions[first_rows(components)]
        self._ticks = None
        if rows.times is not None and reader.clock and options.every:
            times = rows.of_disks(rows.times)[first_rows(components)]
            self._ticks = reader.clock.array(reader.clock.rounded(times, options.every))

    def _identities(self, order: Any = slice(None)) -> dict[str, Any]:
        """Return the name of each component, and its `by` values if it has any."""
        mapping, rows = self._start.mapping, self._first_rows[order]
        names = [_COMPONENT, *(name for name in mapping.by if name not in mapping.fields)]
        columns = {name: self._frame.values_at(name, rows) for name in names}
        if mapping.time and self._ticks is not None:
            columns[mapping.time] = self._ticks.take(to_arrow(np.arange(len(self._ticks))[order]))
        return columns

    def summary(self) -> Any:
        from diskgraph_maps.bounds import component_bounds

        sizes = self.scene.sizes
        order = np.argsort(-sizes, kind="stable")
        bounds = dict(zip(_SIDES, component_bounds(self.scene)[:, order], strict=True))
        columns = self._identities(order) | {"size": sizes[order]} | bounds
        return new_frame(self._frame.library, columns)

    def outlines(self) -> Any:
        geopandas = import_extra("geopandas", extra="gis", purpose="outlines")
        from diskgraph_maps.outlines import outline_runs

        shapes = [shape for _, run in outline_runs(self.scene) for shape in run]
        table = new_frame(self._frame.library, self._identities() | {_SIZE: self.scene.sizes})
        table = table if self._frame.library == "pandas" else table.to_pandas()
        own, crs = self._start.own_crs, self._surface.crs
        if not self._start.is_converted:
            return geopandas.GeoDataFrame(table, geometry=shapes, crs=own or crs)
        assert own
        crs = degrees_crs(system_of(own))
        return geopandas.GeoDataFrame(table, geometry=shapes, crs=crs).to_crs(own)
