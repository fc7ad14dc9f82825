"""Signs that a table means something other than how it is read. Each gets one warning."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pyarrow
import pyarrow.compute

from diskgraph_protocol.degrees import looks_like_degrees
from diskgraph_tables.arrays import Floats, Indices, first_seen_numbers, to_numpy
from diskgraph_tables.errors import quoted
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.rows import ArrowCells, Cells, Rows
from diskgraph_tables.schema.columns import ColumnMapping
from diskgraph_tables.schema.fields import inner_fields, with_fields
from diskgraph_tables.schema.ids import id_array
from diskgraph_tables.schema.names import role_of, squashed, unread_beside_unit, words_of
from diskgraph_tables.schema.numbers import MISSING, sample_numbers
from diskgraph_tables.schema.placement import Placement
from diskgraph_tables.schema.times import FRAME_NAME, TIME_NAME, time_columns
from diskgraph_tables.surfaces import SKY
from diskgraph_tables.wording import option, sphere_remedy

_NUMBERED = r"(?:id|no|nr|num|number|index|idx)?"
# Columns that divide a table if their subsets lie on top of each other.
_SAMPLE = re.compile(
    r"(?:sub)?plot|quadrat|image|img|sample|well|fov|run|trial|replicate|file|slide|section|specimen"
    r"|roi|scene|movie|video|frame|step|slice|snapshot|timepoint|timestep|simulation|realization"
)
_SAMPLE_ENDING = re.compile(rf"(?:{_NUMBERED}|name|label|code|location|path)$")
_THING = re.compile(
    r"id|mmsi|name|label|(?:particle|track|traj(?:ectory)?|object|cell|tree|atom|vehicle|device"
    rf"|individual|animal|tag|collar|vessel|ship|user)(?:{_NUMBERED}|name|(?:local)?identifier)"
)
_ROWS_COMPARED = 20_000


class Doubts:
    """Watches one table's rows as they are read, and warns."""

    def __init__(
        self,
        first: Rows,
        mapping: ColumnMapping,
        placement: Placement,
        options: ReadOptions,
        warn: Callable[[str], None],
    ) -> None:
        self._mapping, self._placement = mapping, placement
        self._options, self._warn = options, warn
        for name in (mapping.x, mapping.y) if placement.system is None else ():
            if words := unread_beside_unit(name):
                warn(f"{quoted(name)} says {quoted(words)}, of which only the last unit is read")
        used = (mapping.x, mapping.y, mapping.z, mapping.size, *mapping.by)
        self._names = [name for name in first.columns if name not in used]
        self._fields = {}
        if mapping.x in mapping.fields and (z := mapping.x[:-1] + "z") in (
            inner := inner_fields(first)
        ):
            self._fields = {z: inner[z]}
        on_sky = placement.surface.sphere == SKY
        # On the sky, z is a redshift.
        self._heights = (
            [] if on_sky or mapping.z else [*filter(self._is_z, self._names), *self._fields]
        )
        self._frames = [] if mapping.by or options.follows_ids else self._named(FRAME_NAME)
        self._first_cells: dict[str, Any] = {}
        self._is_first = True
        self._rows_at_zero = 0

    def watch(self, rows: Rows, xs: Floats, ys: Floats, rs: Floats) -> None:
        sphere = self._placement.surface.sphere
        if self._is_first and len(rows):
            self._is_first = False
            if rows.origin.box is None:
                self._doubt_surface(xs, ys, rs)
            if not self._options.follows_ids and not self._frames:
                # No row is named, and a pandas index gives up its labels slowly.
                sample = range(min(len(rows), _ROWS_COMPARED))
                top = replace(rows, places=sample).only(sample)
                if not self._doubt_times(top) and not self._mapping.by:
                    self._doubt_groups(top, xs, ys)
        if frame := self._varying(rows, self._frames):
            self._frames = []
            self._warn_of_groups(frame, "has several values")
        if self._heights and (z := self._varying(with_fields(rows, self._fields), self._heights)):
            self._heights, how = [], "give" if self._options.takes_space else "use `label` with"
            self._warn(
                f"{quoted(z)} varies, but disks have no height: they connect as seen from above"
                + (f". If they are balls, {how} {option('z', quoted(z))}" if sphere is None else "")
            )
        if sphere is not None:
            self._rows_at_zero += int(np.count_nonzero((xs == 0) & (ys == 0)))

    def finish(self) -> None:
        if text := null_island_warning(self._rows_at_zero, self._options):
            self._warn(text)

    def _named(self, pattern: re.Pattern[str]) -> list[str]:
        return [name for name in self._names if pattern.fullmatch(squashed(name))]

    def _is_z(self, name: str) -> bool:
        """Say whether a name is z, or is that of the x column but for a z."""
        as_x = ["x" if word in ("z", "cz") else word for word in words_of(name)]
        if re.fullmatch(r"z(coord|pos|cent(er|re|roid)|[mu]m)", squashed(name)):
            return True
        is_twin = tuple(as_x) == words_of(self._mapping.x) or role_of(" ".join(as_x)) == "x"
        return tuple(as_x) != words_of(name) and is_twin

    def _varying(self, rows: Rows, names: list[str]) -> str | None:
        for name in names:
            distinct = _some_distinct(rows.column(name))
            values = set(sample_numbers(distinct)) or set(distinct) - set(MISSING)
            if values and values != {self._first_cells.setdefault(name, min(values))}:
                return name
        return None

    def _doubt_surface(self, xs: Floats, ys: Floats, rs: Floats) -> None:
        placement, mapping = self._placement, self._mapping
        is_guess = placement.surface.sphere is None and placement.system is None
        if is_guess and not self._options.plane and looks_like_degrees(xs, ys, rs):
            self._warn(
                "it is read as a plane, but looks like degrees with radii in metres. "
                f"{sphere_remedy()} if so"
            )
        known = np.isfinite(xs) & np.isfinite(ys)
        is_ra = placement.surface.sphere == SKY and mapping.roles[0] == "ra"
        if is_ra and known.sum() >= 10 and 20 < xs[known].max() <= 24 and np.ptp(ys[known]) > 60:
            self._warn(
                f"{quoted(mapping.x)} is read as degrees, but ends at 24. "
                "If it is in hours, say so in its name, as in 'ra (hours)'"
            )

    def _doubt_times(self, rows: Rows) -> bool:
        """Warn if things are seen again and again, and the subsets are not moments of them all."""
        by = [name for name in self._mapping.by if not FRAME_NAME.fullmatch(squashed(name))]
        things = [*filter(None, [self._mapping.id]), *self._named(_THING)]
        if not things or self._options.every or len(by) < len(self._mapping.by):
            return False
        timed = time_columns(rows, by or [name for name in self._names if "time" in squashed(name)])
        for time in timed if by else self._named(TIME_NAME) or timed:
            moments = _ranked(rows.column(time))
            for thing in things:
                seen = _numbered(rows.column(thing))
                pairs = len(np.unique(seen * len(rows) + moments))
                # Nearly every row is another sighting, and a good share are of a thing seen before.
                if pairs > 0.9 * len(rows) and seen.max() + 1 <= 0.8 * pairs and moments.any():
                    needs_rounding = holds_few(np.bincount(moments), seen, moments)
                    if needs_rounding or not by:
                        self._warn(_advice_on_times(time, thing, bool(by), needs_rounding))
                    return True
        return False

    def _doubt_groups(self, rows: Rows, xs: Floats, ys: Floats) -> None:
        is_plane = self._placement.surface.sphere is None
        for sample in filter(_names_samples, self._names if is_plane else ()):
            if _groups_overlap(_numbered(rows.column(sample)), xs[: len(rows)], ys[: len(rows)]):
                self._warn_of_groups(sample, "has subsets that lie on top of each other")
                return

    def _warn_of_groups(self, name: str, sign: str) -> None:
        self._warn(
            f"{quoted(name)} {sign}, but all the rows are labelled together. "
            f"To label each subset apart, give {option('by', quoted(name))}"
        )


def null_island_warning(rows_at_zero: int, options: ReadOptions) -> str | None:
    if rows_at_zero and options.skip_null_island:
        return f"left out {rows_at_zero:,} of its rows, for lying at 0, 0"
    if rows_at_zero > 1:
        return (
            f"{rows_at_zero:,} rows lie at 0, 0, which often stands for an unknown position. "
            f"To leave them out, give {option('skip_null_island', True)}"
        )
    return None


def _names_samples(name: str) -> bool:
    """Say whether a name ends in a word for a sample, as "Metadata_Well" and "Slide Name" do."""
    words = words_of(name)
    endings = ("".join(words[start:]) for start in range(len(words)))
    return any(_SAMPLE.fullmatch(_SAMPLE_ENDING.sub("", ending)) for ending in endings)


def holds_few(counts: Indices, ids: Indices, ticks: Indices) -> bool:
    """Say whether most ticks hold a small share of the ids, although those are seen again later.

    `counts` has the disks in each tick, and the others have the id and the tick of each fix.
    """
    first, last = np.full(ids.max() + 1, len(counts)), np.zeros(ids.max() + 1, np.intp)
    np.minimum.at(first, ids, ticks)
    np.maximum.at(last, ids, ticks)
    size = len(counts) + 1
    under_way = np.cumsum(
        np.bincount(first, minlength=size) - np.bincount(last + 1, minlength=size)
    )
    are_few = (counts <= max(len(first) / 3, 1)) & (2 * counts <= under_way[:-1])
    return bool(are_few.mean() > 0.5)


def _advice_on_times(time: str, thing: str, is_divided: bool, needs_rounding: bool) -> str:
    sign = f"has several values for the same {quoted(thing)}, but all the rows are taken together"
    remedy = [] if is_divided else [option("by", quoted(time))]
    if needs_rounding:
        remedy.append(f"{option('every', 'DURATION')}, about the time between the fixes of each")
    if is_divided:
        sign = f"differs from one {quoted(thing)} to the next, so most are alone in their moment"
    return (
        f"{quoted(time)} {sign}. To label each moment apart, give {' and '.join(remedy)}. "
        "To follow the groups through time, use `track`"
    )


def _ranked(cells: Cells) -> Indices:
    """Number the distinct values from the least, which for most spellings of times is the first."""
    numbers, distinct = first_seen_numbers(id_array(cells)[0])
    with suppress(pyarrow.ArrowInvalid):
        distinct = distinct.cast("double")
    return np.argsort(to_numpy(pyarrow.compute.sort_indices(distinct), np.intp))[numbers]


def _some_distinct(cells: Cells) -> list[str]:
    if isinstance(cells, ArrowCells) and not pyarrow.types.is_nested(cells.array.type):
        cells = ArrowCells(cells.array.unique()[:50])
    return list(islice(dict.fromkeys(str(cell) for cell in cells if cell is not None), 50))


def _numbered(cells: Cells) -> np.ndarray:
    return first_seen_numbers(id_array(cells)[0])[0]


def _groups_overlap(groups: np.ndarray, xs: Floats, ys: Floats) -> bool:
    """Say whether the boxes around the two largest subsets share much of their width and height."""
    known = np.isfinite(xs) & np.isfinite(ys)
    sizes = np.bincount(groups[known])
    largest = np.argsort(-sizes, kind="stable")[:2]
    if len(largest) < 2 or sizes[largest].min() < 2:
        return False
    for values in (xs, ys):
        a, b = (values[known & (groups == group)] for group in largest)
        if min(a.max(), b.max()) - max(a.min(), b.min()) < 0.5 * min(np.ptp(a), np.ptp(b)):
            return False
    return True
