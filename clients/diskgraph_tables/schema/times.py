"""A column of times: dates, which become nanoseconds since 1970, or numbers such as frames."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow
import pyarrow.compute
from numpy.typing import NDArray

from diskgraph_tables.arrays import (
    ArrowArray,
    first_seen_numbers,
    is_text,
    rows_where,
    text_array,
    to_arrow,
    to_numpy,
)
from diskgraph_tables.durations import SECONDS_IN, as_duration
from diskgraph_tables.errors import TableError, quoted
from diskgraph_tables.options import DATE_ORDERS, ReadOptions
from diskgraph_tables.rows import ArrowCells, Cells, Rows, first_cells
from diskgraph_tables.schema.dates import NANOSECONDS, Spelled, read_time
from diskgraph_tables.schema.names import squashed, words_of
from diskgraph_tables.schema.numbers import MISSING, NUMERIC, NumberReader
from diskgraph_tables.wording import option

# Whole numbers or floats.
Times = NDArray[Any]

_NUMBERED = r"(?:id|no|nr|num|number|index|idx)?"
FRAME_NAME = re.compile(rf"(?:frame|timestep|timepoint|step|slice|snapshot|positiont){_NUMBERED}")
TIME_NAME = re.compile(
    r"t|ts|(?:base|unix|gps|fix|utc)?(?:date)?time(?:stamp)?(?:s|ms|utc)?|date|year|day|epoch"
    r"|census|visit"
)
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": NANOSECONDS}
_DAY = 86_400 * NANOSECONDS
# Nanoseconds since 1970 that leave room for rounding within 64 bits.
_LATEST = 9 * 10**18
_OUT_OF_RANGE = "is outside the years 1685 to 2254"
_EMPTY = "is empty, but every row needs a time"
_DIGITS_OF_A_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-5]\d[0-5]\d)?")


@dataclass(frozen=True)
class Clock:
    """What the times of a column are."""

    column: str
    # The Arrow type of dates or durations, whose times are nanoseconds. None for numbers.
    kind: Any
    # How many of the times' units make a second, if that is known.
    per_second: Fraction | None

    def length(self, text: str, name: str) -> Fraction | None:
        """Return the option `name` in the times' units. Beside dates, a plain number is seconds."""
        duration = as_duration(text)
        if not duration.amount or not (duration.has_unit or self.kind):
            return duration.amount
        if self.per_second is None:
            raise TableError(
                f"{quoted(self.column)} holds numbers that are not Unix times, so "
                f"{quoted(duration.text)} has no meaning for it. Give {option(name, 'NUMBER')} "
                "in the column's own units, or put the unit in its name, as in 'time_s' or "
                "'time_days'"
            )
        return duration.amount * self.per_second

    def ticks(self, times: Times, every: Fraction) -> NDArray[np.int64]:
        """Return which multiple of `every` is nearest to each time. Halves go up."""
        if times.dtype.kind == "i" and every.denominator == 1 and every < 2**63:
            ticks, rests = np.divmod(times, int(every))
            return np.asarray(ticks + (rests >= int(every) - int(every) // 2), np.int64)
        exact = times * float(every.denominator) / float(every.numerator)
        if (self.kind and every < 2**63) or not np.abs(exact).max(initial=0) < 2**50:
            raise TableError(
                f"{option('every')} is too fine for the times in {quoted(self.column)}"
            )
        # A half that is written in decimals may have been stored a little below it.
        return np.asarray(np.floor(exact + 0.5 + 2 * np.abs(np.spacing(exact))), np.int64)

    def multiples(self, ticks: NDArray[np.int64], every: Fraction, like: Times) -> Times:
        """Return the times of ticks, as whole numbers if `every` and the times `like` them are."""
        if like.dtype.kind == "i" and every.denominator == 1:
            return ticks * min(int(every), _LATEST)
        return ticks * float(every.numerator) / float(every.denominator)

    def rounded(self, times: Times, every: str) -> Times:
        """Return each time as the nearest multiple of the option `every`."""
        step = self.length(every, "every")
        assert step
        return self.multiples(self.ticks(times, step), step, times)

    def texts(self, times: Times) -> ArrowArray:
        """Return a text for each time, which does not depend on the times beside it."""
        numbers, distinct = first_seen_numbers(to_arrow(times))
        if self.kind:
            texts = distinct.cast(pyarrow.timestamp("ns")).cast("string").to_pylist()
            zone = "Z" if getattr(self.kind, "tz", None) else ""
            short = [text.rstrip("0").rstrip(".") + zone for text in texts]
        else:
            short = [str(int(time) if time % 1 == 0 else time) for time in distinct.to_pylist()]
        return text_array(short).take(to_arrow(numbers))

    def seconds(self, times: Times) -> NDArray[np.float64]:
        """Return dates and Unix times as Unix seconds, and other numbers as they are."""
        count = max(int(self.per_second or 1), 1)
        wholes, rests = np.divmod(times, count)
        return np.add(wholes, rests / count, dtype=np.float64)

    def array(self, times: Times, *, coarsest: bool = False) -> ArrowArray:
        """Return times in the column's own type, or in the `coarsest` unit that holds them."""
        if not self.kind:
            return to_arrow(times)
        is_date = pyarrow.types.is_date(self.kind)
        if is_date and not np.any(times % _DAY):
            return to_arrow((times // _DAY).astype(np.int32)).cast(pyarrow.date32())
        least = 1 if coarsest else _PER_SECOND[getattr(self.kind, "unit", "us")]
        unit, size = next(
            (unit, NANOSECONDS // count)
            for unit, count in _PER_SECOND.items()
            if count >= least and not np.any(times % (NANOSECONDS // count))
        )
        kind = pyarrow.timestamp(unit, getattr(self.kind, "tz", None))
        is_duration = pyarrow.types.is_duration(self.kind)
        return to_arrow(times // size).cast(pyarrow.duration(unit) if is_duration else kind)


def time_columns(rows: Rows, names: Sequence[str]) -> list[str]:
    """Return those of the columns that are likeliest to hold the time of each row."""
    named = [
        n for n in names if TIME_NAME.fullmatch(squashed(n)) or FRAME_NAME.fullmatch(squashed(n))
    ]
    dated = [name for name in names if _holds_dates(rows.column(name))]
    return [name for name in named if name in dated] or dated or named


def _holds_dates(cells: Cells) -> bool:
    """Say whether a column begins with dates."""
    for cell in first_cells(cells):
        if cell is not None and str(cell) not in MISSING:
            with suppress(ValueError):
                return not NUMERIC.fullmatch(str(cell)) and bool(read_time(str(cell)))
            break
    return False


class TimeReader:
    """Reads the column of times of one table, a run of rows at a time."""

    def __init__(
        self,
        table: str,
        column: str,
        options: ReadOptions,
        whole_column: Callable[[], Iterable[Cells]],
        clock: Clock | None,
    ) -> None:
        """`clock` is that of the tables before this one, with which it must agree."""
        self._table, self._column, self._whole_column = table, column, whole_column
        self._numbers = NumberReader(options.decimal)
        self._orders = {options.date_order} if options.date_order else set(DATE_ORDERS)
        self._are_numbers: bool | None = None
        self.clock = clock

    def read(self, cells: Cells) -> tuple[Times, dict[int, str]]:
        """Return each cell's time, and the reason against each that has none."""
        array = cells.array if isinstance(cells, ArrowCells) else None
        if array is not None and pyarrow.types.is_dictionary(array.type):
            cells = ArrowCells(array := array.dictionary_decode())
        if array is not None and str(array.type).startswith(("timestamp", "date", "duration")):
            return self._typed(array, array.type)
        if self._are_numbers is None:
            self._are_numbers = self._look_like_numbers(cells)
        if self._are_numbers:
            return self._plain(cells)
        texts = _texts(cells)
        for zone in (None, "UTC"):
            # Arrow reads ISO 8601, if every cell has a zone or none has.
            with suppress(pyarrow.ArrowInvalid):
                dates = texts.cast(pyarrow.timestamp("ns", zone))
                return self._typed(dates, pyarrow.timestamp("us", zone))
        return self._spelled(texts)

    def _look_like_numbers(self, cells: Cells) -> bool | None:
        sample = [str(cell) for cell in first_cells(cells, 100) if cell is not None]
        sample = [text for text in sample if text not in MISSING] or list(map(str, cells))
        found = [_DIGITS_OF_A_DATE.fullmatch(text) for text in sample]
        if all(each and (each[1] or "da" in squashed(self._column)) for each in found):
            return False if found else None
        numbers = sum(bool(re.fullmatch(r"[-+]?\d*[.,]?\d+(?:[eE].+)?", text)) for text in sample)
        dates = sum(_holds_dates([text]) for text in sample[:100])
        return numbers > dates if numbers or dates else None

    def _plain(self, cells: Cells) -> tuple[Times, dict[int, str]]:
        times, faults = None, {}
        array = cells.array if isinstance(cells, ArrowCells) else _texts(cells)
        if pyarrow.types.is_integer(array.type) or is_text(array):
            with suppress(pyarrow.ArrowInvalid):
                array = _without_missing(array).cast("int64")
                times, faults = to_numpy(array, np.int64), _empty_rows(array)
        if times is None:
            if str(array.type) == "float":
                # 0.1 in 32 bits is meant as 0.1.
                cells = ArrowCells(array.cast("string").cast("double"))
            times, faults, _ = self._numbers.parse({self._column: cells})[self._column]
            bad = np.flatnonzero(~np.isfinite(times)).tolist()
            faults = {row: faults.get(row, "is not a time") for row in bad}
        good = np.delete(times, list(faults)) if faults else times
        if len(good):
            self._agree(Clock(self._column, None, self._per_second(good)))
        return _zeroed(times, faults), faults

    def _per_second(self, times: Times) -> Fraction | None:
        """Return the unit of numbers, by their size if they are Unix times, or by their name."""
        words = words_of(self._column)
        if FRAME_NAME.fullmatch(squashed(self._column)):
            return None
        if words[1:] or len(self._column) > 3:
            # Of the lone letters only s is surely a unit.
            units = [word for word in words[-1:] if word in SECONDS_IN and word not in "mhdw"]
            if units:
                return 1 / SECONDS_IN[units[0]]
        middle = float(np.median(times[:1000]))
        for count in _PER_SECOND.values():
            if 10**8 <= middle / count < 10**11:
                return Fraction(count)
        return Fraction(1) if {"timestamp", "unix"} & set(words) else None

    def _typed(self, array: ArrowArray, kind: Any) -> tuple[Times, dict[int, str]]:
        if pyarrow.types.is_date(array.type):
            array = array.cast(pyarrow.timestamp("ms"))
        size = NANOSECONDS // _PER_SECOND[array.type.unit]
        counts = to_numpy(array, np.int64)
        faults = dict.fromkeys(
            np.flatnonzero(np.abs(counts) > _LATEST // size).tolist(), _OUT_OF_RANGE
        )
        if array.null_count < len(array):
            self._agree(Clock(self._column, kind, Fraction(NANOSECONDS)))
        faults |= _empty_rows(array)
        return _zeroed(counts * size, faults), faults

    def _spelled(self, texts: ArrowArray) -> tuple[Times, dict[int, str]]:
        numbers, distinct = first_seen_numbers(texts.fill_null(text_array([""])[0]))
        read = self._narrowed(distinct.to_pylist())
        if self._swappable(read):
            for cells in self._whole_column():
                if self._swappable(read):
                    self._narrowed(_texts(cells).unique().drop_null().to_pylist())
        if text := self._swappable(read):
            choices = (option("date_order", order) for order in sorted(self._orders))
            raise TableError(
                f"{self._table}: in {quoted(self._column)}, day and month could be swapped, "
                f"as in {quoted(text)}. Give {' or '.join(choices)}"
            )
        order = min(self._orders)
        times, reasons = np.zeros(len(read), np.int64), {}
        for number, each in enumerate(read.values()):
            if isinstance(each, str):
                reasons[number] = each
            elif order not in each.days:
                reasons[number] = f"is not a date in the order of the others, which is {order}"
            elif abs(time := each.days[order] * _DAY + each.nanoseconds) > _LATEST:
                reasons[number] = _OUT_OF_RANGE
            else:
                times[number] = time
        for has_zone in {each.has_zone for each in read.values() if isinstance(each, Spelled)}:
            kind = pyarrow.timestamp("us", "UTC" if has_zone else None)
            self._agree(Clock(self._column, kind, Fraction(NANOSECONDS)))
        bad = np.flatnonzero(np.isin(numbers, list(reasons))).tolist()
        return times[numbers], {row: reasons[numbers[row]] for row in bad}

    def _narrowed(self, texts: list[str]) -> dict[str, Spelled | str]:
        """Read texts, or say why not, and keep only the orders of dates that they all allow."""
        read: dict[str, Spelled | str] = {}
        for text in texts:
            try:
                read[text] = spelled = read_time(text)
                self._orders = self._orders.intersection(spelled.days) or self._orders
            except ValueError as error:
                read[text] = str(error) if text else _EMPTY
        return read

    def _swappable(self, read: dict[str, Spelled | str]) -> str | None:
        """Return a text whose day depends on an order that is still open."""
        for text, each in read.items() if len(self._orders) > 1 else ():
            if isinstance(each, Spelled) and len(set(map(each.days.get, self._orders))) > 1:
                return text
        return None

    def _agree(self, clock: Clock) -> None:
        self.clock = self.clock or clock
        ours, theirs = _description(self.clock), _description(clock)
        if ours == theirs and len({self.clock.per_second, clock.per_second} - {None}) > 1:
            theirs = "numbers in another unit"
        if ours != theirs:
            are_dates = self.clock.kind and clock.kind
            raise TableError(
                f"{self._table}: {quoted(self._column)} mixes {ours} and {theirs}. "
                + ("Give every time its zone, or none" if are_dates else "Write all in one way")
            )


def _description(clock: Clock) -> str:
    if not clock.kind:
        return "numbers"
    if pyarrow.types.is_duration(clock.kind):
        return "durations"
    return f"times with {'a' if getattr(clock.kind, 'tz', None) else 'no'} zone"


def _texts(cells: Cells) -> ArrowArray:
    if not (isinstance(cells, ArrowCells) and is_text(cells.array)):
        texts = (c.isoformat() if isinstance(c, date) else "" if c is None else c for c in cells)
        cells = ArrowCells(text_array([str(t).encode(errors="replace").decode() for t in texts]))
    return _without_missing(cells.array.cast("string"))


def _without_missing(array: ArrowArray) -> ArrowArray:
    """Return texts with a null for each that stands for no value."""
    if not is_text(array):
        return array
    is_missing = pyarrow.compute.is_in(array, text_array([*MISSING, "NaT"]))
    return pyarrow.compute.if_else(is_missing, pyarrow.nulls(len(array), array.type), array)


def _zeroed(times: Times, faults: dict[int, str]) -> Times:
    """Give the bad rows a time that is harmless to round."""
    if faults:
        times = times.copy()
        times[list(faults)] = 0
    return times


def _empty_rows(array: ArrowArray) -> dict[int, str]:
    return dict.fromkeys(rows_where(array.is_null()) if array.null_count else (), _EMPTY)
