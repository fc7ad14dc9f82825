"""Reads each partition as a part of one table."""

from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas

from diskgraph.frames.adapters import Frame
from diskgraph.frames.keywords import errors_with_keywords
from diskgraph.frames.partitioned.tasks import DaskFrame, Part, gather
from diskgraph_tables.arrays import ArrowArray, counting_texts
from diskgraph_tables.disks.chunks import DiskChunk
from diskgraph_tables.disks.doubts import null_island_warning
from diskgraph_tables.errors import OptionError, TableError
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.reader import DiskReader
from diskgraph_tables.reporting import Reporter
from diskgraph_tables.rows import Rows
from diskgraph_tables.wording import option

_TOP_ROWS = 1000
_ROWS_FROM_AFAR = 20


class _EndOfPartition(Exception):
    """Leaves the reader before it sums up, which it must do only for the whole table."""


class _AfterTop:
    """A partition as a `TableInput` that begins with the table's top.

    A reader settles columns, units and surface by its first rows, so all partitions get the same.
    """

    name, row_id_form = Frame.name, "ROW"
    size = None  # so that nothing is decided by a look at all of one partition

    def __init__(self, top: Part, part: Part, after_top: Callable[[], None]) -> None:
        self._top, self._part, self._after_top = top, part, after_top

    def row_ids(self, start: int, count: int) -> ArrowArray:
        return counting_texts(start, count)

    def read(
        self, options: ReadOptions, warn: Callable[[str], None], on_read: Callable[[int], None]
    ) -> Generator[Rows, None, None]:
        yield from Frame(self._top, options).read(options, warn, on_read)
        self._after_top()
        if len(self._part):
            yield from Frame(self._part, options).read(options, warn, on_read)
        raise _EndOfPartition


@dataclass
class Remarks(Reporter):
    """What the reading of a partition has to tell the caller."""

    warnings: list[str] = field(default_factory=list)
    error: TableError | None = None
    is_past_top: bool = False
    skipped: int = 0
    at_zero: int = 0  # rows at 0, 0 of a sphere

    def warn(self, text: str) -> None:
        self.warnings.append(text)


class Reading:
    """How every partition of a table is read."""

    def __init__(self, frame: DaskFrame, top: Part, options: ReadOptions) -> None:
        if options.box:
            raise OptionError(f"a Dask dataframe takes no {option('box')}: compute() it first")
        self.options, self.top = options, top
        reader, chunk = self._preview()
        if reader.surface.plane_crs:
            # A projection is taken for a plane only if it is true wherever the table reaches.
            self.top = pandas.concat([top, *filter(len, gather(_rows_from_afar, frame))])
            reader, chunk = self._preview()
        self.mapping, self.sphere = reader.starts[0].mapping, reader.surface.sphere
        self.clock = reader.clock
        self.shape = ["x", "y", "r", *["z"] * bool(self.mapping.z)]
        self.subset = ["subset"] * bool(self.mapping.by)
        self._no_times = chunk.times[:0] if chunk and chunk.times is not None else np.empty(0)

    def _preview(self) -> tuple[DiskReader, DiskChunk | None]:
        """Bad rows are left for the survey, which meets them in their order."""
        options = replace(self.options, skip_bad_rows=True, strict=False)
        with DiskReader([Frame(self.top, options)], options, takes_space=True) as reader:
            return reader, next(iter(reader), None)

    def chunk(self, part: Part, remarks: Remarks | None = None) -> DiskChunk | None:
        """The partition's good rows. Their `positions` count from the start of the top."""
        remarks = remarks or Remarks()

        def forget_top() -> None:
            reader.skipped, remarks.is_past_top = 0, True
            reader.left_out.clear()

        table = _AfterTop(self.top, part, forget_top)
        reader, found = DiskReader([table], self.options, remarks, takes_space=True), None
        with errors_with_keywords(), suppress(_EndOfPartition):
            for chunk in reader:
                found = chunk if chunk.positions[0] >= len(self.top) else None
        remarks.skipped, remarks.at_zero = reader.skipped, reader.left_out["at 0, 0"]
        if found and self.sphere is not None:
            remarks.at_zero += int(np.count_nonzero((found.xs == 0) & (found.ys == 0)))
        return found

    def disks(self, part: Part, remarks: Remarks | None = None) -> Part:
        """The partition's good rows: `position`, the columns of `shape` and `subset`, and `id`."""
        chunk = self.chunk(part, remarks)
        if chunk is None:
            return self.no_disks()
        columns: dict[str, Any] = {"position": chunk.positions - len(self.top)}
        columns |= zip(self.shape, (chunk.xs, chunk.ys, chunk.rs, chunk.zs), strict=False)
        columns |= {"id": texts(chunk.ids)}
        if self.subset:
            columns["subset"] = texts(chunk.groups)
        if self.options.every:
            columns["time"] = chunk.times
        return pandas.DataFrame(columns, copy=False)

    def no_disks(self) -> Part:
        columns: dict[str, Any] = {"position": np.empty(0, np.int64)}
        columns |= dict.fromkeys(self.shape, np.empty(0))
        columns |= dict.fromkeys(["id", *self.subset], texts([]))
        if self.options.every:
            columns["time"] = self._no_times
        return pandas.DataFrame(columns)

    def report(self, remarks: Sequence[Remarks], reporter: Reporter) -> None:
        """Raise the first error, or give each warning once."""
        reader = DiskReader([], self.options, reporter, takes_space=True)
        for text in dict.fromkeys(text for each in remarks for text in each.warnings):
            reader.reporter.warn(text)
        if error := next((each.error for each in remarks if each.error), None):
            raise error
        if doubt := null_island_warning(sum(each.at_zero for each in remarks), self.options):
            reader.reporter.warn(f"{Frame.name}: {doubt}")
        with reader:
            reader.skipped = sum(each.skipped for each in remarks)


def texts(values: ArrowArray) -> Any:
    return pandas.array(values, pandas.StringDtype("pyarrow"))


def top_of(frame: DaskFrame) -> Part:
    """The table's first rows, which are the same however it is partitioned."""
    tops: list[Part] = []
    while len(tops) < frame.npartitions and sum(map(len, tops)) < _TOP_ROWS:
        tops += gather(_first_rows, frame.partitions[len(tops) : 4 * len(tops) + 1])
    return pandas.concat([top for top in tops if len(top)] or tops[:1]).iloc[:_TOP_ROWS]


def _first_rows(number: int, part: Part) -> Part:
    return part.iloc[:_TOP_ROWS].copy()


def _rows_from_afar(number: int, part: Part) -> Part:
    """Some rows from all over a partition, with those that lie farthest out."""
    numbers = part.select_dtypes("number").reset_index(drop=True).dropna(axis=1, how="all")
    rows = {*range(0, len(part), len(part) // _ROWS_FROM_AFAR + 1)}
    if len(part):
        rows.update(numbers.idxmin(), numbers.idxmax())
    return part.iloc[sorted(rows)]
