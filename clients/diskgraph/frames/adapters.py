"""pandas, Polars, PyArrow and GeoPandas frames behind one interface, by way of Narwhals."""

import json
import weakref
from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow

from diskgraph_tables.arrays import ArrowArray, Indices, counting_texts, to_arrow, workable
from diskgraph_tables.errors import OptionError, TableError, import_extra
from diskgraph_tables.identities import Identities, cut_into_lists
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.read.batches import holds_points, plain_cells, with_geometry
from diskgraph_tables.read.parquet import geoarrow_crs, geometry_column
from diskgraph_tables.reader import DiskReader
from diskgraph_tables.rows import ArrowCells, Cells, Origin, Rows
from diskgraph_tables.schema.ids import id_array

_MEMORY_KEY = "diskgraph"
_LENGTHS_KEY = "lengths"
# Polars frames have no room for metadata, so theirs is kept here for as long as they live.
_remembered: dict[int, dict[str, Any]] = {}
_UNCONVERTIBLE = (pyarrow.ArrowException, OverflowError, UnicodeError, TypeError, ValueError)


class Lengths(NamedTuple):
    """What a frame's lengths were in when it was labelled, which a projection does not change."""

    # The geometry's coordinate system, and that of the columns of centres.
    geometry_crs: str | None = None
    centres_crs: str | None = None
    # The column of sizes, the metres in its unit if it names none, and those in the surface's.
    size: str | None = None
    size_metres: float | None = None
    surface_metres: float | None = None


class Frame:
    """A user's dataframe, as a `TableInput`. It is never changed."""

    name = "the frame"
    size = 0

    def __init__(self, native: Any, options: ReadOptions) -> None:
        self._narwhals = import_extra("narwhals", extra="frames", purpose="reading a dataframe")
        self.native = native
        try:
            self._frame = self._narwhals.from_native(native, eager_only=True)
        except TypeError:
            hint = (
                "collect() it first" if hasattr(native, "collect") else "for a file, read it first"
            )
            if hasattr(native, "npartitions"):
                hint = "only `label` and `summarize` take Dask's, so compute() it first"
            raise TypeError(
                "expected a pandas, Polars or GeoPandas frame or a PyArrow table, "
                f"not {type(native).__name__}; {hint}"
            ) from None
        except self._narwhals.exceptions.DuplicateError:
            raise TableError("the frame has several columns of one name: rename them") from None
        self._column_of = {str(column): column for column in self._frame.columns}
        self._index = self._narwhals.maybe_get_index(self._frame)
        self._ignores_index = options.row_ids
        levels = [] if self._index is None else self._index.names
        self._levels = [n for n in levels if isinstance(n, str) and n not in self._column_of]

    @property
    def column_names(self) -> list[str]:
        return list(self._column_of)

    @property
    def library(self) -> str:
        return "pandas" if self._index is not None else str(self._frame.implementation)

    @property
    def row_id_form(self) -> str:
        return "ROW" if self._index_ids is None else "INDEX"

    @cached_property
    def _index_ids(self) -> ArrowArray | None:
        """The labels of pandas's index as ids, if they are fit to be."""
        index = self._index
        if index is None or self._ignores_index or index.nlevels > 1 or not index.is_unique:
            return None
        ids, faults = id_array(_pandas_cells(index))
        return None if faults else ids

    def row_ids(self, start: int, count: int) -> ArrowArray:
        ids = self._index_ids
        return counting_texts(start, count) if ids is None else ids[start : start + count]

    def read(
        self, options: ReadOptions, warn: Callable[[str], None], on_read: Callable[[int], None]
    ) -> Generator[Rows, None, None]:
        yield self._rows

    @cached_property
    def _rows(self) -> Rows:
        (geometry, crs), earlier = self.geometry, recall_lengths(self.native)
        origin = Origin(
            description=type(self.native).__name__,
            place="index",
            crs=crs,
            index=tuple(self._levels),
            earlier_units={earlier.size: earlier.size_metres}
            if earlier.size and earlier.size_metres
            else {},
        )
        places = range(len(self._frame)) if self._index is None else _Labels(self._index)
        columns = {name: self.cells(name) for name in (*self._column_of, *self._levels)}
        rows = Rows(origin, columns, places)  # type: ignore[arg-type]
        if geometry is None or geometry not in columns:
            return rows
        return with_geometry(rows, geometry, is_points=holds_points(columns[geometry]))

    @cached_property
    def geometry(self) -> tuple[str | None, str | None]:
        """The name of the frame's geometry and its coordinate system, where it has them."""
        for name, kind in self.native.schema.items() if self.library == "polars" else ():
            if hasattr(kind, "ext_name") and kind.ext_name().startswith("geoarrow"):
                return name, geoarrow_crs(kind.ext_metadata())
        if isinstance(self.native, pyarrow.Table):
            return geometry_column(self.native.schema)
        names = [n for n in self._column_of if self._index is not None and self._is_geometry(n)]
        active = getattr(self.native, "active_geometry_name", None)
        name = str(active) if str(active) in names else next(iter(names), None)
        crs = name and self.native[self._column_of[name]].array.crs
        return name, (crs.srs if crs else None)

    def _is_geometry(self, name: str) -> bool:
        return str(self.native[self._column_of[name]].dtype) == "geometry"

    def cells(self, name: str) -> Cells:
        if name in self._levels:
            return _pandas_cells(self._index.get_level_values(name))
        column = self._column_of[name]
        if self._index is not None:
            series = self.native[column]
            if not self._is_geometry(name):
                return _pandas_cells(series)
            from shapely import to_wkb

            return ArrowCells(pyarrow.array(to_wkb(np.asarray(series.array)), pyarrow.binary()))
        series = self._frame.get_column(column)
        try:
            array = None if series.dtype == self._narwhals.Object else series.to_arrow()
        except _UNCONVERTIBLE:
            array = None
        if array is None:
            return list(map(_plain, series.to_list()))
        return plain_cells(array)

    def values_at(self, name: str | None, rows: Indices) -> Any:
        """Return some of a column's values in their own type. With no name, those of `row_ids`."""
        if name is None:
            return rows if self._index_ids is None else self._index.array.take(rows)
        if name in self._levels:
            return self._index.get_level_values(name).array.take(rows)
        if isinstance(self.native, pyarrow.Table):
            return _taken(self.native[name], rows)
        values = self._frame.get_column(self._column_of[name])[rows].to_native()
        return values if self._index is None else values.array

    def identities(self, reader: DiskReader, rows: Indices, id_texts: ArrowArray) -> Identities:
        """Return the ids and `by` values of some rows, whose ids the reader made these texts."""
        mapping = reader.starts[0].mapping
        is_text = reader.options.id_prefix or mapping.id in mapping.fields
        by = {name: self.values_at(name, rows) for name in mapping.by if name not in mapping.fields}
        return Identities(id_texts if is_text else self.values_at(mapping.id, rows), by)

    def with_columns(
        self, rows: Indices, renames: Mapping[str, str], columns: Mapping[str, Any]
    ) -> Any:
        """Return a new frame of some rows, in order, with more columns."""
        frame = self._frame
        if len(rows) < len(frame) and isinstance(self.native, pyarrow.Table):
            # Arrow cannot take rows of every type, but it can slice any.
            runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
            slices = [self.native.slice(run[0] if len(run) else 0, len(run)) for run in runs]
            frame = self._narwhals.from_native(pyarrow.concat_tables(slices).combine_chunks())
        elif len(rows) < len(frame):
            frame = frame[rows]
        native = frame.rename(dict(renames)).to_native() if renames else frame.to_native()
        added = new_frame(self.library, columns)
        if self.library == "pandas":
            return native.assign(**{name: added[name].array for name in columns})
        if self.library == "polars":
            return native.hstack(added)
        for name in columns:
            native = native.append_column(name, added[name])
        return native


class _Labels:
    """The labels of pandas's index as Python's own values, looked up only when one is needed."""

    def __init__(self, index: Any) -> None:
        self._index = index

    def __len__(self) -> int:
        return len(self._index)

    def __getitem__(self, row: int) -> Any:
        label = self._index[row : row + 1].tolist()[0]
        return label if isinstance(label, int | float | str | tuple) else str(label)


def _taken(column: ArrowArray, rows: Indices) -> ArrowArray:
    values = workable(column).take(to_arrow(rows))
    with suppress(pyarrow.ArrowException):
        return values.cast(column.type)
    return values


def _plain(value: Any) -> Any:
    """Return a value that is true or false, and equal or not, as Python's own are."""
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def _pandas_cells(values: Any) -> Cells:
    try:
        array = pyarrow.array(values, from_pandas=True)
        may_be_mixed = pyarrow.types.is_temporal(array.type) and values.dtype == object
        if may_be_mixed and any(isinstance(value, datetime) for value in values):
            raise TypeError("Arrow takes the first time's zone, or its lack of one, for all")
    except _UNCONVERTIBLE:
        from pandas import NA, NaT

        plain = map(_plain, values)
        return [None if value is NA or value is NaT else value for value in plain]
    return plain_cells(array)


def new_frame(library: str, columns: Mapping[str, Any]) -> Any:
    """Make a frame of NumPy arrays, Arrow arrays and the library's own columns."""
    if library not in ("pandas", "polars", "pyarrow"):
        raise OptionError(f"the library is pandas, polars, pyarrow or geopandas, not {library!r}")
    if library == "pyarrow":
        return pyarrow.table(
            {n: to_arrow(v) if isinstance(v, np.ndarray) else v for n, v in columns.items()}
        )
    try:
        module = __import__(library)
    except ImportError:
        raise TableError(
            f"{library} is not installed: run pip install {library}, or give library='pyarrow'"
        ) from None
    if library == "pandas":
        nullable = {
            pyarrow.type_for_alias(name.lower()): module.api.types.pandas_dtype(name)
            for name in (f"{kind}{bits}" for kind in ("Int", "UInt") for bits in (8, 16, 32, 64))
        }
        columns = {
            n: v.to_pandas(types_mapper=nullable.get if v.null_count else None)
            if isinstance(v, pyarrow.Array)
            else v
            for n, v in columns.items()
        }
    return module.DataFrame(dict(columns))


def lists_of(library: str, offsets: Indices, values: Any) -> Any:
    """Cut a column into a list for each row of a new frame."""
    column = new_frame(library, {"values": values})["values"]
    if library != "pandas":
        return cut_into_lists(offsets, column)
    plain = column.to_numpy(object).tolist()
    return np.fromiter(cut_into_lists(offsets, plain), object, len(offsets) - 1)


def remember(frame: Any, keywords: dict[str, Any], lengths: Lengths) -> Any:
    """Attach what a new frame was labelled with, for `recall`. Return the frame."""
    keywords = keywords | {_LENGTHS_KEY: lengths._asdict()}
    if isinstance(frame, pyarrow.Table):
        metadata = {**(frame.schema.metadata or {}), _MEMORY_KEY.encode(): json.dumps(keywords)}
        return frame.replace_schema_metadata(metadata)
    if isinstance(getattr(frame, "attrs", None), dict):
        frame.attrs = {**frame.attrs, _MEMORY_KEY: keywords}
    else:
        _remembered[id(frame)] = keywords
        weakref.finalize(frame, _remembered.pop, id(frame), None)
    return frame


def recall(frame: Any) -> dict[str, Any]:
    """Return the keywords that a frame was labelled with, or none if it has lost them."""
    return {name: value for name, value in _memory(frame).items() if name != _LENGTHS_KEY}


def recall_lengths(frame: Any) -> Lengths:
    return Lengths(**_memory(frame).get(_LENGTHS_KEY, {}))


def _memory(frame: Any) -> dict[str, Any]:
    keywords = _remembered.get(id(frame))
    if isinstance(frame, pyarrow.Table):
        with suppress(KeyError, ValueError):
            keywords = json.loads((frame.schema.metadata or {})[_MEMORY_KEY.encode()])
    elif isinstance(getattr(frame, "attrs", None), dict):
        keywords = frame.attrs.get(_MEMORY_KEY)
    return keywords if isinstance(keywords, dict) else {}
