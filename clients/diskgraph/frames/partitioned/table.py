"""A Dask dataframe as one table of disks, with the ids and the errors that pandas would give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas

from diskgraph.frames.adapters import Frame
from diskgraph.frames.keywords import errors_with_keywords
from diskgraph.frames.partitioned.reading import Reading, Remarks, texts
from diskgraph.frames.partitioned.tasks import (
    DaskFrame,
    Part,
    buckets,
    each_partition,
    first_alike,
    gather,
    shuffled,
)
from diskgraph.frames.partitioned.tiles import Balls
from diskgraph_tables.arrays import Floats, joined, to_arrow
from diskgraph_tables.errors import TableError
from diskgraph_tables.reader import DiskReader
from diskgraph_tables.reporting import Reporter

READ_AGAIN = (
    "a partition's rows changed, or changed their order, when Dask computed it again. "
    "Write the frame to Parquet, and label that"
)
_SAMPLE_ROWS = 1000  # of each partition


@dataclass
class Survey:
    """What the first pass finds in one partition."""

    rows: int
    remarks: Remarks = field(default_factory=Remarks)
    disks: int = 0
    bounds: Floats | None = None
    sample: Part = None  # of distinct disks, each with the `weight` of the rows that it stands for
    has_duplicates: bool = False
    # Whether its ids, or with no such column its index, are all good and all different.
    has_unique_ids: bool = True
    id_range: tuple[Any, Any] | None = None


@dataclass
class Rows:
    """Turns a partition into its disks. It is small enough to go with every task."""

    reading: Reading
    offsets: Any  # the number in the whole table of each partition's first row, and then the end
    uses_index: bool
    shares_ids: bool = False  # whether some id is used in several subsets

    @property
    def has_text_names(self) -> bool:
        mapping = self.reading.mapping
        return bool(
            self.shares_ids or self.reading.options.id_prefix or mapping.id in mapping.fields
        )

    def home(self, rows: Any) -> Any:
        """The partition of each of the table's rows."""
        return (np.searchsorted(self.offsets, rows, "right") - 1).astype(np.int32)

    def disks(self, number: int, part: Part) -> Part:
        """The good rows, each with its `row` in the whole table, and an `id` in any case."""
        # An empty one may also stand for any, to show the types of the columns.
        if len(part) not in (0, self.offsets[number + 1] - self.offsets[number]):
            raise TableError(READ_AGAIN)
        disks, options = self.reading.disks(part), self.reading.options
        disks["row"] = disks["position"] + self.offsets[number]
        if self.reading.mapping.id is None:
            if self.uses_index:
                ids = Frame(part, options).row_ids(0, len(part)).take(disks["position"].to_numpy())
            else:
                ids = to_arrow(disks["row"].to_numpy()).cast("string")
            disks["id"] = texts(joined([options.id_prefix, ids]) if options.id_prefix else ids)
        return disks

    def names(self, part: Part, disks: Part) -> Any:
        """The name that each disk would give a component."""
        if self.has_text_names:
            return (disks["subset"] + "/" + disks["id"] if self.shares_ids else disks["id"]).array
        if self.reading.mapping.id is None and not self.uses_index:
            return disks["row"].to_numpy()
        frame, positions = Frame(part, self.reading.options), disks["position"].to_numpy()
        column = self.reading.mapping.id
        return plain(
            frame.values_at(column, positions) if column else part.index.array.take(positions)
        )


def plain(values: Any) -> Any:
    """Each partition may have categories of its own, which a shuffle would mix up."""
    is_categorical = isinstance(values.dtype, pandas.CategoricalDtype)
    return values.astype(values.dtype.categories.dtype) if is_categorical else values


class DaskTable:
    """Surveys a frame at once, so that its bad rows and its warnings reach the caller.

    Attributes:
        repeats: For each partition, its rows that repeat an id. See `with_repeats`.
    """

    def __init__(self, frame: DaskFrame, reading: Reading, reporter: Reporter) -> None:
        self.frame, self.surveys = frame, gather(partial(_survey, reading), frame)
        remarks = [survey.remarks for survey in self.surveys]
        offsets = np.cumsum([0, *(survey.rows for survey in self.surveys)])
        self.rows = Rows(
            reading, offsets, reading.mapping.id is None and not reading.options.row_ids
        )
        self.repeats: tuple[DaskFrame, ...] = ()
        if not any(each.error for each in remarks):
            if reading.mapping.id is None:
                self.rows.uses_index = self.rows.uses_index and self._has_unique_index()
            elif not _are_apart(self.surveys):
                remarks.append(self._settle_ids())
        reading.report(remarks, reporter)

    def _has_unique_index(self) -> bool:
        if not all(survey.has_unique_ids for survey in self.surveys):
            return False
        firsts = [survey.id_range[0] for survey in self.surveys if survey.id_range]
        if len(set(firsts)) < len(firsts):  # as when each partition counts from 0
            return False
        return _are_apart(self.surveys) or not self._compare_ids()[0]

    def _by_bucket(self, task: Callable[[Rows, int, Part], Part]) -> DaskFrame:
        bound, nothing = partial(task, replace(self.rows)), self.rows.reading.top.iloc[:0]
        found = each_partition(bound, self.frame, meta=bound(0, nothing))
        return shuffled(found, self.frame.npartitions)

    def _compare_ids(self) -> tuple[bool, bool]:
        """Return whether an id comes again at all, and whether one does so in another subset."""
        comes_again, is_shared = zip(*gather(_id_report, self._by_bucket(_ids)), strict=True)
        is_unique_within = all(survey.has_unique_ids for survey in self.surveys)
        return any(comes_again) or not is_unique_within, any(is_shared)

    def _settle_ids(self) -> Remarks:
        """As in a tenant, an id that comes again in its subset is the same disk, or a bad row."""
        comes_again, self.rows.shares_ids = self._compare_ids()
        if not comes_again:
            return Remarks()
        sightings, judge = self._by_bucket(_sightings), partial(_verdicts, self.rows)
        verdicts = each_partition(judge, sightings, meta=judge(0, sightings._meta))
        tallies = gather(_tally, verdicts)
        if any(repeats for repeats, _, _ in tallies):
            self.repeats = (shuffled(verdicts, self.frame.npartitions),)
        clashes = [row for _, _, row in tallies if row is not None]
        if clashes and (
            self.rows.reading.options.strict or not self.rows.reading.options.skip_bad_rows
        ):
            number = int(self.rows.home(min(clashes)))
            describe = partial(_clash, self.rows.reading, min(clashes) - self.rows.offsets[number])
            return _located(gather(describe, self.frame.partitions[number])[0], number)
        return Remarks(skipped=sum(count for _, count, _ in tallies))


def _survey(reading: Reading, number: int, part: Part) -> Survey:
    survey = Survey(len(part))
    try:
        disks = reading.disks(part, survey.remarks)
    except TableError as error:
        survey.remarks.error = error
        _located(survey.remarks, number)
        return survey
    survey.disks = count = len(disks)
    survey.bounds = Balls.of(disks.drop(columns=reading.subset), 0, reading.sphere).bounds()
    columns = [*reading.shape, *reading.subset]
    chosen = np.random.default_rng(number).choice(count, min(count, _SAMPLE_ROWS), replace=False)
    sample = disks[columns].iloc[chosen]
    # Of disks that are the same, a partition sends only one.
    is_repeated = sample.duplicated(keep=False).to_numpy()
    sample = sample.assign(weight=np.where(is_repeated, 1, count / max(len(chosen), 1)))
    survey.sample, survey.has_duplicates = sample.drop_duplicates(columns), is_repeated.any()

    if reading.mapping.id is None:
        is_fit = not len(part) or Frame(part, reading.options).row_id_form == "INDEX"
        survey.has_unique_ids, keys = is_fit, part.index
    else:
        keys = pandas.Index(_keys(reading, part, disks))
        survey.has_unique_ids = keys.is_unique
    if survey.has_unique_ids and len(keys) and keys.dtype.kind in "iu":
        survey.id_range = int(keys.min()), int(keys.max())
    return survey


def _located(remarks: Remarks, number: int) -> Remarks:
    """An index may start again in each partition."""
    if remarks.error and remarks.is_past_top:
        remarks.error.add_line(f"That is in partition {number}.")
    return remarks


def _are_apart(surveys: Sequence[Survey]) -> bool:
    """Whether no id can come again, as each partition has integers of a range of its own."""
    ranges = sorted(survey.id_range for survey in surveys if survey.id_range)
    is_known = len(ranges) == sum(survey.rows > 0 for survey in surveys)
    return is_known and all(earlier[1] < later[0] for earlier, later in pairwise(ranges))


def _keys(reading: Reading, part: Part, disks: Part) -> Any:
    """The ids as integers if they are such, which are quicker to compare than their texts."""
    column = reading.mapping.id
    if (
        column in reading.top.columns
        and reading.top[column].dtype == part[column].dtype == np.int64
    ):
        return part[column].to_numpy()[disks["position"].to_numpy()]
    return disks["id"].array


def _ids(rows: Rows, number: int, part: Part) -> Part:
    """A partition's ids, each in two of its subsets at most."""
    if rows.reading.mapping.id is None:
        ids = pandas.DataFrame(
            {"id": texts(Frame(part, rows.reading.options).row_ids(0, len(part)))}
        )
    else:
        disks = rows.reading.disks(part)
        ids = disks[rows.reading.subset].assign(id=_keys(rows.reading, part, disks))
        if not ids["id"].is_unique:
            ids = ids.drop_duplicates().groupby("id").head(2)
    return ids.assign(to=buckets(ids["id"], len(rows.offsets) - 1))


def _id_report(number: int, ids: Part) -> tuple[bool, bool]:
    if ids["id"].is_unique:
        return False, False
    return True, "subset" in ids and not ids.drop_duplicates(["id", "subset"])["id"].is_unique


def _collapsed(disks: Part) -> Any:
    """For each row, the position of the first in its partition that says just the same."""
    return first_alike(disks, [name for name in disks if name not in ("position", "row")])


def _sightings(rows: Rows, number: int, part: Part) -> Part:
    disks = rows.disks(number, part)
    alike, last = _collapsed(disks), disks["row"].to_numpy().copy()
    np.maximum.at(last, alike, last.copy())
    counts = np.bincount(alike, minlength=len(disks))
    disks = disks.drop(columns="position").assign(count=counts, last=last)[counts > 0]
    return disks.assign(to=buckets(disks[["id", *rows.reading.subset]], len(rows.offsets) - 1))


def _verdicts(rows: Rows, number: int, sightings: Part) -> Part:
    """For each row of an id that has several: where its disk lies, and whether it clashes."""
    identity, shape = ["id", *rows.reading.subset], rows.reading.shape
    seen = sightings[sightings.duplicated(identity, keep=False) | (sightings["count"] > 1)]
    seen = seen.reset_index(drop=True).sort_values("row", ignore_index=True)
    first = source = first_alike(seen, identity)
    places = seen[shape].to_numpy()
    clashes = (places != places[first]).any(axis=1)
    if "time" in seen:  # the disk is where its latest fix of the tick puts it
        order = np.lexsort((seen["last"], seen["time"], first))
        latest = np.zeros(len(seen), np.intp)
        ends = order[np.flatnonzero(np.diff(first[order], append=-1))]
        latest[first[ends]] = ends
        source, clashes = latest[first], np.zeros(len(seen), bool)
    return pandas.DataFrame(places[source], columns=shape).assign(
        row=seen["row"],
        count=seen["count"],
        is_first=first == np.arange(len(seen)),
        clashes=clashes,
        to=rows.home(seen["row"]),
    )


def _tally(number: int, verdicts: Part) -> tuple[int, int, int | None]:
    """How many verdicts there are, how many rows clash, and the first of those."""
    bad = verdicts[verdicts["clashes"]]
    return len(verdicts), int(bad["count"].sum()), int(bad["row"].min()) if len(bad) else None


def _clash(reading: Reading, position: int, number: int, part: Part) -> Remarks:
    chunk = reading.chunk(part)
    assert chunk
    try:
        with errors_with_keywords():
            row = int(np.searchsorted(chunk.positions, position + len(reading.top)))
            DiskReader([], reading.options, takes_space=True).reject(chunk.conflict(row))
    except TableError as error:
        return Remarks(error=error, is_past_top=True)
    raise AssertionError("a clash that is let pass needs no description")


def with_repeats(disks: Part, shape: Sequence[str], verdicts: Part | None) -> Part:
    """Leave out the rows that clash, and give each other a `size`: 1, or 0 if it repeats a disk."""
    if verdicts is None or not len(verdicts):
        return disks.assign(size=1)
    alike = _collapsed(disks)
    found = pandas.Index(verdicts["row"]).get_indexer(disks["row"].to_numpy()[alike])
    is_judged = found >= 0
    judged = verdicts.iloc[found]
    is_first = judged["is_first"].to_numpy() & (alike == np.arange(len(disks)))
    places = {name: np.where(is_judged, judged[name], disks[name]) for name in shape}
    disks = disks.assign(size=(is_first | ~is_judged).astype(np.int64), **places)
    return disks[~(is_judged & judged["clashes"].to_numpy())].reset_index(drop=True)
