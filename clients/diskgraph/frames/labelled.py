"""Labels a frame, and reads a labelled frame back as a scene."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute
from numpy.typing import NDArray

from diskgraph.frames.adapters import Frame, Lengths, new_frame, recall, recall_lengths, remember
from diskgraph.frames.keywords import LibraryReporter, checked, read_options
from diskgraph_maps.scene import Scene
from diskgraph_tables.annotating import free_names
from diskgraph_tables.arrays import first_rows, first_seen_numbers, to_arrow, to_numpy
from diskgraph_tables.collecting import DiskRows, collect
from diskgraph_tables.errors import TableError, import_extra
from diskgraph_tables.identities import Columns
from diskgraph_tables.labelling import WRAPS_COLUMNS, Labelling, label_disks, wrapping_disks
from diskgraph_tables.options import SIZE_KINDS, ReadOptions
from diskgraph_tables.reader import DiskReader
from diskgraph_tables.reporting import SILENT
from diskgraph_tables.schema.crs import from_degrees, system_of
from diskgraph_tables.schema.ids import id_array
from diskgraph_tables.wording import option
from diskgraph_tables.write.table import ADDED_COLUMNS

_COMPONENT, _SIZE = ADDED_COLUMNS
SIDES = ("west", "south", "east", "north")
# A keyword that is given replaces all of its set that were remembered.
_ALTERNATIVES = ({*SIZE_KINDS, "fixed_radius"}, {"id", "row_ids"}, {"sphere", "plane", "crs"})


def label_frame(native: Any, keywords: Mapping[str, Any]) -> Any:
    keywords = checked(keywords)
    options, reporter = read_options(keywords), LibraryReporter()
    frame = Frame(native, options)
    reader = DiskReader([frame], options, reporter, takes_space=True)
    labelling = Labelling(reader)
    rows, id_column = labelling.rows, reader.starts[0].mapping.id
    if options.id_prefix or rows.shares_ids or id_column in reader.starts[0].mapping.fields:
        names = labelling.names()
    else:
        names = frame.values_at(id_column, rows.positions[labelling.first_rows])
    return annotated_frame(
        frame, reader, rows, keywords, {_COMPONENT: names, _SIZE: labelling.sizes}
    )


def annotated_frame(
    frame: Frame, reader: DiskReader, rows: DiskRows, keywords: Mapping[str, Any], added: Columns
) -> Any:
    """Return the frame's good rows with more columns. It remembers how it was read."""
    options, renames = reader.options, free_names(frame.column_names, added, reader.reporter)
    annotated = frame.with_columns(rows.positions, renames, added)
    renamed = {key: renames.get(value, value) for key, value in keywords.items()}
    if options.by:
        renamed["by"] = [renames.get(name, name) for name in options.by]
    start = reader.starts[0]
    is_geometry = (start.mapping.x, start.mapping.y) == start.origin.point[:2]
    lengths = Lengths(
        frame.geometry[1],
        None if is_geometry or options.plane else start.own_crs,
        *(start.mapping.size, start.size_metres, start.surface_metres),
    )
    return remember(annotated, renamed, lengths)


def _keywords_in_force(native: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords that are given, and those remembered that still hold."""
    remembered, earlier = checked(recall(native)), recall_lengths(native)
    now = Frame(native, ReadOptions()).geometry[1]
    if remembered and earlier != Lengths() and now != earlier.geometry_crs:
        if earlier.centres_crs:
            remembered["crs"] = earlier.centres_crs  # a projection moves no other columns
        elif now and not remembered.get("x"):
            remembered.pop("crs", None)
            if earlier.geometry_crs and not earlier.surface_metres and not given:
                LibraryReporter().warn(
                    "the frame has been projected since it was labelled, and its lengths had no "
                    f"known unit. If that changed it, give {option('radius_scale')}"
                )
    replaced = {key for keys in _ALTERNATIVES if not keys.isdisjoint(given) for key in keys}
    return {k: v for k, v in remembered.items() if k not in replaced} | dict(given)


class Reading(NamedTuple):
    """A frame's disks, with the keywords that describe them as they are now."""

    frame: Frame
    reader: DiskReader
    rows: DiskRows
    keywords: dict[str, Any]


def read_again(native: Any, given: Mapping[str, Any], *, takes_space: bool = False) -> Reading:
    """Read a frame with some `checked` keywords, and with any that it remembers."""
    remembered, keywords = checked(recall(native)), _keywords_in_force(native, given)
    options = read_options(keywords)
    frame = Frame(native, options)
    # What was doubtful about the frame was said when it was labelled.
    is_known = remembered.keys() >= given.keys() and bool(remembered)
    options = replace(options, strict=False) if is_known else options
    reporter = SILENT if is_known else LibraryReporter()
    rows = collect(reader := DiskReader([frame], options, reporter, takes_space=takes_space))
    # The lengths among the remembered keywords are in the unit of the surface of that time.
    then, now = recall_lengths(native).surface_metres, reader.starts[0].surface_metres
    factor = then / now if then and now else 1.0
    for name in {"gap", "fixed_radius"} & keywords.keys() - given.keys():
        keywords[name] *= factor
        rows = replace(rows, rs=rows.rs * factor) if name == "fixed_radius" else rows
    return Reading(frame, reader, rows, {"gap": 0.0} | keywords)


class LabelledFrame:
    """The disks of a labelled frame, grouped by its `component` column."""

    def __init__(self, native: Any, keywords: Mapping[str, Any]) -> None:
        given, remembered = checked(keywords), checked(recall(native))
        if _COMPONENT not in Frame(native, ReadOptions()).column_names:
            raise TableError("the frame has no column 'component': pass what `label` returned")
        self.reading = read_again(native, given, takes_space=True)
        frame, reader, rows, keywords = self.reading
        self._frame, options = frame, reader.options
        self._start, self._surface = reader.starts[0], reader.surface
        positions = rows.of_disks(rows.positions)
        names, faults = id_array(frame.cells(_COMPONENT))
        if unnamed := sorted(faults.keys() & set(positions.tolist()) if faults else ()):
            raise TableError(f"the frame's row {unnamed[0]} has no component: label it again")
        components, distinct = first_seen_numbers(names.take(to_arrow(positions)))
        xs, ys, rs = map(rows.of_disks, (rows.xs, rows.ys, rows.rs))
        gap = keywords["gap"]
        self.scene = Scene(xs, ys, rs, components, distinct.to_pylist(), self._surface.sphere, gap)
        if not remembered and not (given and self._fits(rows, reader)):
            now_read = "those given do not yield its components" if given else "gets the defaults"
            reader.reporter.warn(
                "the frame has lost the keywords that it was labelled with, as in a pandas merge "
                f"or any change in Polars, and {now_read}. Give them all again; if there were "
                f"none, give {option('gap', '0')}"
            )
        self._first_rows = positions[first_rows(components)]
        self._ticks = None
        if rows.times is not None and reader.clock and options.every:
            times = rows.of_disks(rows.times)[first_rows(components)]
            self._ticks = reader.clock.array(reader.clock.rounded(times, options.every))

    def _fits(self, rows: DiskRows, reader: DiskReader) -> bool:
        """Say whether the disks as they are read could have been labelled as the frame has them."""
        scene, labels = self.scene, label_disks(rows, reader)
        if (scene.components[labels] != scene.components).any():
            return False
        if _SIZE not in self._frame.column_names:
            return True
        # A component that has lost rows since may have fallen apart.
        sizes = id_array(self._frame.cells(_SIZE))[0].take(to_arrow(rows.of_disks(rows.positions)))
        counts = scene.counts[scene.components]
        is_whole = to_numpy(pyarrow.compute.equal(sizes, to_arrow(counts).cast("string")), np.uint8)
        return not (is_whole & (np.bincount(labels)[labels] != counts)).any()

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
        bounds = dict(zip(SIDES, component_bounds(self.scene)[:, order], strict=True))
        columns = self._identities(order) | {"size": sizes[order]} | bounds
        columns |= {name: values[order] for name, values in self._in_space().items()}
        return new_frame(self._frame.library, columns)

    def _in_space(self) -> dict[str, NDArray[Any]]:
        """Return each component's bounds along z, and whether it wraps round the box."""
        rows, scene = self.reading.rows, self.scene
        columns: dict[str, NDArray[Any]] = {}
        if self._start.mapping.z:
            zs = scene.rs if rows.zs is None else rows.of_disks(rows.zs)
            for name, sign in (("bottom", -1), ("top", 1)):
                farthest = np.full(len(scene.names), -np.inf)
                np.maximum.at(farthest, scene.components, sign * zs + scene.rs)
                columns[name] = sign * farthest
        if self.reading.reader.options.box:
            for name, wraps in zip(WRAPS_COLUMNS, wrapping_disks(rows, scene.gap).T, strict=True):
                columns[name] = np.bincount(scene.components[wraps], minlength=len(scene.names)) > 0
        return columns

    def outlines(self) -> Any:
        if self._start.mapping.z:
            raise TableError(
                f"outlines are flat, and so take no {option('z')}. "
                "For those of the balls as seen from above, label the frame without it"
            )
        geopandas = import_extra("geopandas", extra="gis", purpose="outlines")
        import shapely

        from diskgraph_maps.outlines import outline_runs

        shapes = [shape for _, run in outline_runs(self.scene) for shape in run]
        table = new_frame(self._frame.library, self._identities() | {_SIZE: self.scene.sizes})
        table = table if self._frame.library == "pandas" else table.to_pandas()
        own, crs = self._start.own_crs, self._surface.crs
        if not self._start.is_converted:
            return geopandas.GeoDataFrame(table, geometry=shapes, crs=own or crs)
        assert own
        back = from_degrees(system_of(own))
        shapes = shapely.transform(shapes, lambda corners: np.column_stack(back(*corners.T)))
        return geopandas.GeoDataFrame(table, geometry=shapes, crs=own)
