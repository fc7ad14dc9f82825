"""Reads each partition as a part of one table, whose columns, units and ids are settled once."""

import zlib
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import dask
import dask.dataframe
import numpy as np
import pandas as pd
import pyarrow

from diskgraph.frames.adapters import Frame
from diskgraph.frames.keywords import LibraryReporter, errors_with_keywords, read_options
from diskgraph_tables.arrays import Indices
from diskgraph_tables.disks.chunks import DiskChunk
from diskgraph_tables.disks.doubts import null_island_warning
from diskgraph_tables.errors import OptionError, TableError
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.reader import DiskReader, FixedSurface
from diskgraph_tables.rows import Rows
from diskgraph_tables.wording import counted, option

Delayed = Any
Table = Any  # of pandas

_SAMPLE_ROWS = 10_000  # from which columns and units are settled
_SURVEYED_ROWS = 500  # of each partition, from which space is cut
GEOMETRY = ("x", "y", "z", "r")


class ReorderedError(TableError):
    """A partition came out differently when it was computed again."""


class Partition(NamedTuple):
    """A partition's place in the table, and a digest by which to know it again."""

    start: int
    rows: int
    digest: int

    def check(self, part: Table) -> None:
        if (len(part), _digest(part)) != (self.rows, self.digest):
            raise ReorderedError(
                "a partition's rows changed, or changed their order, when Dask computed it again, "
                "as they can after a shuffle. Call persist() on the frame first"
            )


class _AfterSample(Frame):
    """A partition that is read after the table's sample, so that all get the same decisions."""

    def __init__(self, sample: Table, part: Table, options: ReadOptions) -> None:
        super().__init__(part, options)
        self._sample = Frame(sample, options)

    def read(
        self, options: ReadOptions, warn: Callable[[str], None], on_read: Callable[[int], None]
    ) -> Generator[Rows, None, None]:
        yield from self._sample.read(options, warn, on_read)
        yield from super().read(options, warn, on_read)

    def row_ids(self, start: int, count: int) -> Any:
        """Any will do: rows are named once the whole table has been seen."""
        return pyarrow.repeat("-", count)


class Plan(NamedTuple):
    """All that a task needs to read a partition."""

    sample: Table  # of good rows
    options: ReadOptions
    surface: FixedSurface

    def read(self, part: Table) -> tuple[DiskChunk | None, DiskReader]:
        """The partition's good rows, if it has any."""
        table = _AfterSample(self.sample, part, self.options)
        with errors_with_keywords():
            reader = DiskReader([table], self.options, fixed=self.surface, takes_space=True)
            with reader:
                chunks = list(reader)[bool(len(self.sample)) :]
        if not chunks:
            return None, reader
        return replace(chunks[0], positions=chunks[0].positions - len(self.sample)), reader


def disks_of(chunk: DiskChunk | None, start: int, options: ReadOptions) -> Table:
    """The geometry and `subset` of each row, and as `key` its place in the whole table."""
    none = np.empty(0)
    columns: dict[str, Any] = {"key": start + chunk.positions if chunk else none.astype(np.int64)}
    for name in GEOMETRY:
        if name != "z" or options.z:
            columns[name] = getattr(chunk, f"{name}s") if chunk else none
    if options.by:
        columns["subset"] = texts(chunk.groups if chunk else [])
        numbers, names = pd.factorize(columns["subset"])
        columns["subset_hash"] = (hashes(names) >> np.uint64(11)).astype(float)[numbers]
    return pd.DataFrame(columns, copy=False)


def texts(values: Any) -> Any:
    return pd.array(values, dtype=pd.StringDtype("pyarrow"))


def hashes(values: Any) -> Any:
    """The same in every process."""
    return pd.util.hash_pandas_object(pd.Series(values), index=False, categorize=False).to_numpy()


def evenly(count: int, most: int) -> Indices:
    """Some of `count` rows, one from each equal stretch, so that no period in them can mislead."""
    if count <= most:
        return np.arange(count)
    return ((np.arange(most) + np.random.default_rng(0).random(most)) * (count / most)).astype(int)


def exchange(parts: Sequence[Delayed], meta: Table, count: int) -> Any:
    """Shuffle rows into `count` partitions, each to the one that its `target` names."""
    table = dask.dataframe.from_delayed(parts, meta=meta, verify_meta=False)
    return table.set_index("target", divisions=list(range(count + 1)))


class Survey(NamedTuple):
    """What reading one partition showed."""

    error: TableError | None = None
    skipped: int = 0
    rows_at_zero: int = 0
    disks: Table = None  # a sample, with the `weight` of each and the extremes along each axis
    id_range: tuple[int, int] | None = None  # if its ids are distinct integers
    first_label: Any = None  # of its index
    has_index_ids: bool = True


class PartitionedTable:
    """A Dask dataframe that has been looked through, with its warnings given and bad rows found."""

    def __init__(self, native: Any) -> None:
        self.parts: list[Delayed] = native.to_delayed()
        most = -(-_SAMPLE_ROWS // len(self.parts))
        glances = dask.compute(*(dask.delayed(_glance)(part, most) for part in self.parts))
        samples, rows, digests = zip(*glances, strict=True)
        self.starts = np.cumsum([0, *rows])
        self.partitions = list(map(Partition, self.starts.tolist(), rows, digests))
        self.sample = pd.concat([each for each in samples if len(each)] or samples[:1])

    def settle(self, keywords: Mapping[str, Any], *, warns: bool = True) -> None:
        """Decide from the sample how to read the table, and read all of it."""
        options = read_options(keywords)
        if options.box:
            raise OptionError(f"{option('box')} needs a frame in memory: compute() it first")
        self.frame = Frame(self.sample, options)
        lenient = options if options.strict else replace(options, skip_bad_rows=True)
        reporter = LibraryReporter()
        self.reader = DiskReader([self.frame], lenient, _Doubts(warns), takes_space=True)
        # Only as far as its rows: what the reader says after them is counted over all partitions.
        chunk = next(iter(self.reader), None)
        good = self.sample.iloc[chunk.positions if chunk else []]
        self.options, self.mapping = options, self.reader.starts[0].mapping
        self.plan = Plan(good, options, FixedSurface(self.reader.surface, ""))
        self._plan = dask.delayed(self.plan, traverse=False)
        self.surveys: Sequence[Survey] = dask.compute(*self.each(_survey), traverse=False)
        if error := next((each.error for each in self.surveys if each.error), None):
            raise error
        self.skipped = sum(each.skipped for each in self.surveys)
        at_zero = sum(each.rows_at_zero for each in self.surveys)
        if warns and (text := null_island_warning(at_zero, options)):
            reporter.warn(f"{self.frame.name}: {text}")

    def warn_of_skipped(self, more: int) -> None:
        if self.skipped + more:
            LibraryReporter().warn(f"skipped {counted(self.skipped + more, 'bad row')}")

    def each(self, task: Callable[..., Any], *columns: Sequence[Any], **shared: Any) -> list[Any]:
        """A lazy `task(part, partition, plan, ...)` for each partition."""
        rows = zip(self.parts, self.partitions, *columns, strict=True)
        lazy = dask.delayed(task, nout=shared.pop("nout", None))
        return [lazy(part, place, self._plan, *more, **shared) for part, place, *more in rows]


class _Doubts(LibraryReporter):
    """Passes on the warnings about the sample, if they are wanted, and none of its notes."""

    def __init__(self, warns: bool) -> None:
        self._warns = warns

    def note(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        if self._warns:
            super().warn(text)


def _digest(part: Table) -> int:
    some = part.iloc[evenly(len(part), 100)]
    return zlib.crc32(repr(some.to_numpy().tolist()).encode(errors="replace"))


def _glance(part: Table, most: int) -> tuple[Table, int, int]:
    return part.iloc[evenly(len(part), most)].copy(), len(part), _digest(part)


def _survey(part: Table, place: Partition, plan: Plan) -> Survey:
    try:
        place.check(part)
        chunk, reader = plan.read(part)
    except TableError as error:  # so that the first bad row is named, whichever task ends first
        return Survey(error)
    disks = disks_of(chunk, place.start, plan.options)
    at_zero = sum(reader.left_out.values())
    if reader.surface.sphere is not None:
        at_zero += int(((disks["x"] == 0) & (disks["y"] == 0)).sum())
    sample = disks.iloc[evenly(len(disks), _SURVEYED_ROWS)]
    sample = sample.assign(weight=len(disks) / max(len(sample), 1))
    if len(disks):
        axes = [disks[axis] for axis in "xyz" if axis in disks]
        extremes = [row for axis in axes for row in (axis.argmin(), axis.argmax())]
        sample = pd.concat([sample, disks.iloc[extremes].assign(weight=0.0)])
    column = reader.starts[0].mapping.id
    ids = part.index if column is None else part.get(column)
    is_counted = ids is not None and len(ids) and ids.dtype.kind in "iu" and ids.is_unique
    return Survey(
        skipped=reader.skipped,
        rows_at_zero=at_zero,
        disks=sample,
        id_range=(int(ids.min()), int(ids.max())) if is_counted and not ids.hasnans else None,
        first_label=part.index[0] if len(part) else None,
        has_index_ids=column is not None or Frame(part, plan.options).row_id_form == "INDEX",
    )
