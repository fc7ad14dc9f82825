"""Finds the components of tables' rows in this process, with no server."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pyarrow
from numpy.typing import NDArray

from diskgraph_tables.annotating import annotated_table, page_of
from diskgraph_tables.arrays import ArrowArray, Indices, joined, to_arrow
from diskgraph_tables.collecting import DiskRows, collect
from diskgraph_tables.disks.chunks import DiskChunk
from diskgraph_tables.errors import TableError
from diskgraph_tables.reader import DiskReader
from diskgraph_tables.reporting import Reporter
from diskgraph_tables.rows import ArrowCells
from diskgraph_tables.wording import counted, option
from diskgraph_tables.write.table import ADDED_COLUMNS, Spool, Table
from diskgraph_tables.write.values import as_array, common_type

Components = Callable[..., Indices]
WRAPS_COLUMNS = ("wraps_x", "wraps_y", "wraps_z")


class Labelling:
    """Reads tables, and holds the component of each of their rows.

    With a `spool`, the rows' other columns are kept there, so that `table` can give them back.
    """

    def __init__(self, reader: DiskReader, spool: Spool | None = None) -> None:
        self._reader, self._spool = reader, spool
        self._rows_read = 0
        self._engine: Future[Components] | None = None
        with ThreadPoolExecutor(1, "diskgraph-engine") as self._pool:
            try:
                self.rows = rows = collect(reader, self._take)
            except TableError as error:
                if self._rows_read and spool is not None:
                    error.add_line(f"Nothing was written ({counted(self._rows_read, 'row')} read).")
                raise
        labels = label_disks(rows, reader, self._engine.result() if self._engine else None)
        self._sizes = np.bincount(labels)
        labels = labels if rows.sites is None else labels[rows.sites]
        # For each row, the size of its component, and the first row of that component.
        self.sizes: Indices = self._sizes[labels]
        self.first_rows: Indices = labels if rows.first_rows is None else rows.first_rows[labels]

    def _take(self, chunk: DiskChunk) -> None:
        # The engine loads while the rest is read. A file that is refused at once does not wait.
        self._engine = self._engine or self._pool.submit(load_engine, self._reader.reporter)
        self._rows_read += len(chunk)
        if self._spool is not None:
            self._spool.add(page_of(chunk))

    def names(self, rows: slice = slice(None)) -> ArrowArray:
        """Return the name of each row's component: the id of its first disk.

        If subsets share ids, the name is SUBSET/ID, so that it still belongs to one component.
        """
        first = self.first_rows[rows]
        parts = [self.rows.ids.take(to_arrow(first))]
        if self.rows.shares_ids and self.rows.groups is not None and self.rows.group_names:
            parts.insert(0, self.rows.group_names.take(to_arrow(self.rows.groups[first])))
        parts = [part.cast("string") for part in parts]
        return joined(parts, "/") if parts[1:] else parts[0]

    def table(self, *, keeps_id_type: bool = False, with_wraps: bool = False) -> Table:
        """Return every row, with its component and that component's size."""
        id_type = self._id_type() if keeps_id_type else pyarrow.string()
        columns = (
            lambda part: ArrowCells(self.names(part).cast(id_type)),
            lambda part: ArrowCells(to_arrow(self.sizes[part])),
        )
        added = dict(zip(ADDED_COLUMNS, columns, strict=True))
        if with_wraps:
            wraps = self._wraps()
            added |= {
                name: partial(_truths, wraps[:, axis]) for axis, name in enumerate(WRAPS_COLUMNS)
            }
        return annotated_table(self._reader, self.rows, self._spool or (), added)

    def _wraps(self) -> NDArray[np.bool_]:
        rows, options = self.rows, self._reader.options
        if len(rows) and not any(rows.boxes):
            raise TableError(f"nothing wraps round without a periodic box: give {option('box')}")
        wraps = wrapping_disks(rows, options.gap)
        return wraps if rows.sites is None else wraps[rows.sites]

    def _id_type(self) -> Any:
        """Return the type of the input's ids, which the components' names can have too."""
        is_plain = not self.rows.shares_ids and not self._reader.options.id_prefix
        types = {
            as_array(page.column(page.id_column)).type if page.id_column else pyarrow.string()
            for page in self._spool or ()
        }
        kind = common_type(types)
        kind = kind.value_type if pyarrow.types.is_dictionary(kind) else kind
        try:
            self.names().cast(kind)
        except pyarrow.ArrowException:
            is_plain = False
        if not is_plain:
            self._reader.reporter.warn(f"the components' names cannot be {kind}, and stay text")
        return kind if is_plain else pyarrow.string()

    def summary(self) -> dict[str, int]:
        sizes = self._sizes
        counts = int(sizes.sum()), int(np.count_nonzero(sizes)), int(sizes.max(initial=0))
        return dict(zip(("disks", "components", "largest"), counts, strict=True))

    def report(self) -> str:
        disks, components, largest = self.summary().values()
        groups, repeats = self.rows.group_names, len(self.rows) - disks
        return (
            f"{counted(disks, 'disk')} in {counted(components, 'component')}"
            + ("" if groups is None else f" of {counted(len(groups), 'subset')}")
            + f"; the largest has {largest:,}."
            + (f" {counted(repeats, 'row')} repeated a disk." if repeats else "")
        )


def _truths(values: NDArray[np.bool_], part: slice) -> ArrowCells:
    return ArrowCells(to_arrow(values[part]))


def label_disks(rows: DiskRows, reader: DiskReader, engine: Components | None = None) -> Indices:
    """Return the first disk of each disk's component."""
    if not len(rows):
        return np.empty(0, np.intp)
    engine = engine or load_engine(reader.reporter)
    xs, ys, rs = map(rows.of_disks, (rows.xs, rows.ys, rows.rs))
    gap, sphere, labels = reader.options.gap, reader.surface.sphere, np.empty(len(xs), np.intp)
    for disks, space in rows.spaces():
        found = engine(xs[disks], ys[disks], rs[disks], gap=gap, sphere=sphere, **space)
        if isinstance(disks, slice):
            return found
        labels[disks] = disks[found]
    return labels


def wrapping_disks(rows: DiskRows, gap: float) -> NDArray[np.bool_]:
    """Say of each disk, for x, y and z, whether its component wraps round the box that way."""
    from diskgraph_engine.analysis.winding import wrapping

    xs, ys, rs = map(rows.of_disks, (rows.xs, rows.ys, rows.rs))
    wraps = np.zeros((len(xs), len(WRAPS_COLUMNS)), bool)
    for disks, space in rows.spaces():
        if space["box"]:
            found = wrapping(xs[disks], ys[disks], rs[disks], gap=gap, **space).wraps
            wraps[disks, : found.shape[1]] = found
    return wraps


def load_engine(reporter: Reporter) -> Components:
    from diskgraph_engine.static.labelling import components, warm_up

    warm_up(reporter.compiling)
    return components
