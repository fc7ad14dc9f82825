"""Pairs, links, critical disks and hops, asked and answered in the ids of a table or a tenant."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow.compute

import diskgraph_engine
from diskgraph_tables.arrays import Floats, Indices, to_arrow, to_numpy
from diskgraph_tables.collecting import DiskRows
from diskgraph_tables.errors import OptionError, TableError, quoted
from diskgraph_tables.identities import Columns, Identities, taken, taken_or_missing
from diskgraph_tables.labelling import load_engine
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.reader import DiskReader
from diskgraph_tables.reporting import Reporter
from diskgraph_tables.schema.crs import from_degrees, system_of
from diskgraph_tables.schema.ids import id_array
from diskgraph_tables.surfaces import Surface
from diskgraph_tables.wording import option

CUTS_OFF = "cuts_off"
_MOST_IDS_SHOWN = 5


class Edges(NamedTuple):
    """An answer with a row for each two disks, and the numbers of those disks."""

    columns: Columns
    a: Indices
    b: Indices


@dataclass(frozen=True)
class Disks:
    """The disks that the questions are about, numbered in the order of their first rows."""

    rows: DiskRows
    identities: Identities
    surface: Surface
    gap: float
    reporter: Reporter
    # The input's coordinate system, if its centres were converted to lie on the surface.
    converted_from: str | None = None

    @classmethod
    def of_tables(
        cls, reader: DiskReader, rows: DiskRows, identities: Identities, gap: float
    ) -> Self:
        """`identities` has those of each disk. Times among them get rounded by `every`."""
        starts, clock, every = reader.starts, reader.clock, reader.options.every
        if rows.times is not None and clock and every:
            ticks = clock.array(clock.rounded(rows.of_disks(rows.times), every))
            identities.subsets[clock.column] = ticks
        is_one_system = len({start.own_crs for start in starts}) == 1
        own = starts[0].own_crs if is_one_system and starts[0].is_converted else None
        return cls(rows, identities, reader.surface, gap, reader.reporter, own)

    @classmethod
    def of_tenant(cls, columns: Columns, surface: Surface, gap: float, reporter: Reporter) -> Self:
        ids, xs, ys, rs = (columns[name] for name in ("id", "x", "y", "r"))
        rows = DiskRows(ids, xs, ys, rs, np.arange(len(xs)), None, None)
        return cls(rows, Identities(ids, {}), surface, gap, reporter)

    def __len__(self) -> int:
        return len(self.rows.of_disks(self.rows.xs))

    def pairs(self, limit: int | None) -> Edges:
        parts, room = [], limit
        for disks, find in self._calls("pairs"):
            try:
                a, b, clearances = find(gap=self.gap, limit=room)
            except diskgraph_engine.TooManyPairsError:
                raise TableError(
                    f"over {limit:,} pairs touch. Give a higher {option('limit')} if they fit in "
                    "memory; `label`, `links`, `critical` and `hops` need no list of them"
                ) from None
            parts.append((_among(disks, a), _among(disks, b), clearances))
            room = None if room is None else room - len(a)
        a, b, clearances = _merged(parts, lambda a: a)
        return self._edges(a, b, {"clearance": clearances})

    def links(self, max_gap: float | None) -> Edges:
        parts, subsets = [], self.rows.groups
        for disks, find in self._calls("links"):
            a, b, gaps, xs, ys, zs, *counts = find(gap=self.gap, max_gap=max_gap)
            heights = [] if zs is None else [zs]
            parts.append((_among(disks, a), _among(disks, b), gaps, xs, ys, *heights, *counts))
        a, b, gaps, xs, ys, *heights, components, largest = _merged(
            parts, lambda a: a if subsets is None else self.rows.of_disks(subsets)[a]
        )
        middle = dict(zip("xyz", (*self._as_given(xs, ys), *heights), strict=False))
        return self._edges(
            a, b, {"gap": gaps, **middle, "components": components, "largest": largest}
        )

    def least_gap(self, a: Any, b: Any) -> float:
        ends = [self.find([each], "the ids") for each in (a, b)]
        if len(ends[0]) + len(ends[1]) > 2:
            raise TableError(
                f"{quoted(a if len(ends[0]) > 1 else b)} is a disk in several subsets. Keep the "
                "rows of one subset, or use `links`, which answers for all"
            )
        for disks, find in self._calls("least_gap"):
            rows = [_within(disks, each) for each in ends]
            if all(map(len, rows)):
                return float(find(int(rows[0][0]), int(rows[1][0])))
        return math.inf

    def critical(self, anchors: Any) -> Indices:
        """Return how many each disk cuts off."""
        sources = None if anchors is None else self.find(anchors, "the anchors")
        counts = np.zeros(len(self), np.int64)
        for disks, find in self._calls("critical"):
            counts[disks] = find(None if sources is None else _within(disks, sources), gap=self.gap)
        return counts

    def hops(self, anchors: Any, without: Any) -> tuple[Indices, Indices]:
        """Return each disk's hops and its next disk, or -1 for none."""
        given = self.find(anchors, "the anchors"), self.find(without, "the ids to do without")
        hops, via = np.empty((2, len(self)), np.int64)
        for disks, find in self._calls("hops"):
            hops[disks], own = find(*(_within(disks, each) for each in given), gap=self.gap)
            via[disks] = np.where(own < 0, own, _among(disks, own))
        return hops, via

    def critical_columns(self, anchors: Any) -> Columns:
        return {CUTS_OFF: self._for_rows(self.critical(anchors))}

    def hop_columns(self, anchors: Any, without: Any) -> Columns:
        hops, via = map(self._for_rows, self.hops(anchors, without))
        known = np.where(hops < 0, -1, np.arange(len(hops)))
        return {
            "hops": taken_or_missing(hops, known),
            "via": taken_or_missing(self.identities.ids, via),
        }

    def find(self, ids: Any, what: str) -> Indices:
        """Return the disks that have any of these ids, in whichever subset."""
        ids = ids.to_pylist() if hasattr(ids, "to_pylist") else ids
        is_one = isinstance(ids, str | bytes) or not isinstance(ids, Iterable)
        given = [ids] if is_one else list(ids)
        if not given:
            return np.empty(0, np.intp)
        wanted, own = id_array(given)[0], self.rows.disk_ids
        found = np.flatnonzero(to_numpy(pyarrow.compute.is_in(own, wanted), np.uint8))
        known = set(own.take(to_arrow(found)).to_pylist())
        if unknown := [
            e for e, text in zip(given, wanted.to_pylist(), strict=True) if text not in known
        ]:
            more = ", ..." if unknown[_MOST_IDS_SHOWN:] else ""
            example = f". The first disk's id is {quoted(own[0].as_py())}" if len(own) else ""
            raise TableError(
                f"among {what}, no disk has the id "
                f"{', '.join(map(quoted, unknown[:_MOST_IDS_SHOWN]))}{more}{example}"
            )
        return found

    def lines(self, a: Indices, b: Indices) -> Floats:
        """Return both ends of a line between each two centres, in the input's coordinates.

        In a box, a line ends at the nearest copy of its second disk.
        """
        rows = self.rows
        axes = (rows.of_disks(each) for each in (rows.xs, rows.ys, rows.zs) if each is not None)
        ends = np.stack([np.column_stack([each[a], each[b]]) for each in axes], axis=-1)
        if any(rows.boxes):
            none = (None,) * ends.shape[2]
            sides = np.array([[side or 0.0 for side in box or none] for box in rows.boxes])
            if rows.groups is not None and len(sides) > 1:
                sides = sides[rows.of_disks(rows.groups)[a]]
            ends[:, 1] -= sides * np.round((ends[:, 1] - ends[:, 0]) / np.where(sides, sides, 1))
        for end in (0, 1):
            ends[:, end, 0], ends[:, end, 1] = self._as_given(ends[:, end, 0], ends[:, end, 1])
        return ends

    def _calls(self, name: str) -> Iterator[tuple[Indices | slice, Callable[..., Any]]]:
        """Yield the disks of each box, and one of the engine's functions, made ready for them."""
        function = getattr(diskgraph_engine, name)
        load_engine(self.reporter)
        columns = [self.rows.of_disks(each) for each in (self.rows.xs, self.rows.ys, self.rows.rs)]
        with self.reporter.progress("Searching", None):
            for disks, space in self.rows.spaces():
                own = (each[disks] for each in columns)
                yield disks, partial(function, *own, sphere=self.surface.sphere, **space)

    def _edges(self, a: Indices, b: Indices, values: Columns) -> Edges:
        ids = self.identities.ids
        columns = {"a": taken(ids, a), "b": taken(ids, b), **values}
        return Edges(self.identities.beside(columns, a), a, b)

    def _for_rows(self, values: Indices) -> Indices:
        return values if self.rows.sites is None else values[self.rows.sites]

    def _as_given(self, xs: Floats, ys: Floats) -> tuple[Floats, Floats]:
        own = self.converted_from
        return (xs, ys) if own is None else from_degrees(system_of(own))(xs, ys)


def tenant_gap(options: ReadOptions, surface: Surface, own_gap: float) -> float:
    """Return the gap to use on a tenant, and refuse the options that are for reading tables."""
    DiskReader([], options)  # refuses z and box
    idle = {"given_gap", "strict", *(["plane"] if surface.sphere is None else [])}
    idle.update(["sphere"] if options.sphere == surface.sphere else [])
    for each in fields(options):
        if each.name not in idle and getattr(options, each.name) != each.default:
            raise OptionError(
                f"a tenant's disks are as they were loaded, so it takes no {option(each.name)}. "
                "To read them in another way, export them first"
            )
    return own_gap if options.given_gap is None else options.given_gap


def _among(disks: Indices | slice, rows: Indices) -> Indices:
    """Renumber rows of some of the disks as disks."""
    return rows if isinstance(disks, slice) else disks[rows]


def _within(disks: Indices | slice, wanted: Indices) -> Indices:
    """Return which rows of some of the disks are wanted."""
    return wanted if isinstance(disks, slice) else np.flatnonzero(np.isin(disks, wanted))


def _merged(parts: list[tuple[Any, ...]], key: Callable[[Indices], Indices]) -> tuple[Any, ...]:
    """Join the answers for several boxes, in the order of a key that their first column gives."""
    if not parts[1:]:
        return parts[0]
    columns = [np.concatenate(each) for each in zip(*parts, strict=True)]
    order = np.argsort(key(columns[0]), kind="stable")
    return tuple(each[order] for each in columns)
