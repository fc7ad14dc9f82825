"""Longitudes, latitudes and sky positions as people write them: in one cell, or in several."""

import re
from collections.abc import Iterable
from datetime import time, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

from diskgraph_tables.rows import ArrowCells, Cells, Rows, first_cells
from diskgraph_tables.schema.names import squashed, words_of
from diskgraph_tables.schema.numbers import sample_numbers
from diskgraph_tables.schema.units import folded
from diskgraph_tables.wording import option

_SIDE = r"north|south|east|west|[nsew]"
_PART = r"\d{1,2}(?:[.,]\d+)?"
ANGLE = re.compile(
    rf"(?P<before>{_SIDE})? ?(?P<sign>[-+])? ?(?P<whole>\d{{1,3}}(?:[.,]\d+)?)"
    r"(?: ?(?P<mark>[°º˚]|deg(?:rees)?|[dh]) ?|[: -](?=\d)|(?![\d.,]))"
    rf"(?:(?P<minutes>{_PART})(?: ?(?:['\u2032\u2019]|(?P<lettered>m)) ?|[: -](?=\d)|(?![\d.,]))"
    rf"(?:(?P<seconds>{_PART}) ?(?(lettered)s?|(?:[\"\u2033\u201d]|''|\u2032\u2032)?))?)?"
    rf" ?(?P<after>{_SIDE})?",
    re.IGNORECASE,
)
_SIGNS = (
    {"e": 1, "east": 1, "w": -1, "west": -1, "+": 1, "-": -1},
    {"n": 1, "north": 1, "s": -1, "south": -1, "+": 1, "-": -1},
)
_AXIS_WORD = r"(lat(?:itude)?|lon(?:g(?:itude)?)?|lng|ra|de(?:cl?)?)"
_PART_WORDS = {
    "whole": r"d|deg|degs|degrees?|h|hrs?|hours?|",
    "minutes": r"m|mins?|minutes?",
    "seconds": r"s|secs?|seconds?",
    "side": r"dir|direction|hem|hemi|hemis|hemisphere|ref|ns|ew|sign|card|cardinal",
    "maximum": "max",
}
_PART_OF_MARK = {"-": "sign", "°": "deg", "'": "min", "\u2032": "min", '"': "sec", "\u2033": "sec"}
_BARE_SIDES = ({"ew", "we", "eorw", "eastwest"}, {"ns", "nors", "northsouth", "hemisphere"})


class AngleParts(NamedTuple):
    """The columns that complete a column of whole degrees or hours."""

    minutes: str | None = None
    seconds: str | None = None
    # The column of hemispheres or signs.
    side: str | None = None


def side_sign(cell: Any, axis: int) -> int | None:
    """Return 1 or -1 for a hemisphere or sign that fits the axis, which is 0 for x and 1 for y."""
    return _SIGNS[axis].get(folded(str(cell)))


def parse_angle(text: str, axis: int, *, hours: bool) -> float | None:
    """Return the degrees in 50°30'N, 12:30:49.4 and the like, or None for other text.

    With `hours`, an angle of several parts is in hours unless it is marked as degrees.
    Raises a ValueError that says what is wrong with an angle that cannot be.
    """
    found = ANGLE.fullmatch(" ".join(text.split()))
    if not found or (found["before"] and found["after"]):
        return None
    texts = [part for part in found.group("whole", "minutes", "seconds") if part]
    side, mark = found["before"] or found["after"], (found["mark"] or "").lower()
    is_range = len(texts) == 2 and "-" in text[1:] and not side
    if is_range or not (side or mark or texts[1:]) or not all(map(str.isdecimal, texts[:-1])):
        return None
    parts = [float(part.replace(",", ".")) for part in texts]
    if max(parts[1:], default=0) > 60:
        raise ValueError("has over 60 minutes or seconds")
    value = sum(part / 60**place for place, part in enumerate(parts))
    if mark == "h" or (hours and not mark):
        if value > 24:
            raise ValueError("is over 24 hours; mark degrees with a d or a degree sign")
        value *= 15
    sign = side_sign(side, axis) if side else 1
    if sign is None:
        raise ValueError(
            f"names a hemisphere of the other axis; {option('x')} is longitude, {option('y')} "
            "latitude"
        )
    return -value if sign < 0 or found["sign"] == "-" else value


def clock_text(duration: timedelta) -> str:
    """Spell a duration as a spreadsheet shows it, 41:16:09, which is how it holds an angle."""
    minutes, rest = divmod(abs(duration), timedelta(minutes=1))
    seconds = f"{rest.total_seconds():09.6f}".rstrip("0").rstrip(".")
    return f"{'-' * (duration.days < 0)}{minutes // 60}:{minutes % 60:02}:{seconds}"


def with_clock_texts(cells: Cells) -> Cells:
    """Return a column with its durations spelled out: dataframes get them from spreadsheets."""
    if isinstance(cells, ArrowCells):
        if not str(cells.array.type).startswith("duration"):
            return cells
        cells = cells.array.cast("duration[us]", safe=False).to_pylist()
    if {time, timedelta}.isdisjoint(map(type, cells)):
        return cells
    return [
        clock_text(cell)
        if isinstance(cell, timedelta)
        else str(cell)
        if type(cell) is time
        else cell
        for cell in cells
    ]


def _named_parts(names: Iterable[str]) -> dict[tuple[str, str], dict[str, str]]:
    """Group names such as lat_deg and lat_min by what comes before the part, and their axis."""
    groups: dict[tuple[str, str], dict[str, str]] = {}
    for name in (name for name in names if re.search(_AXIS_WORD, folded(name))):
        text = squashed(name) + _PART_OF_MARK.get(name.rstrip(")]")[-1:], "")
        for part, words in _PART_WORDS.items():
            found = re.fullmatch(rf"(.*?){_AXIS_WORD}(?:{words})", text) or re.fullmatch(
                rf"()(?:{words}){_AXIS_WORD}", text
            )
            # Many words end in "ra" or "de".
            if found and (not found[1] or found[2].startswith("l")):
                axis = found[2][:2].replace("ln", "lo")
                groups.setdefault((found[1], axis), {}).setdefault(part, name)
                break
    return groups


def split_angles(rows: Rows) -> dict[str, tuple[str, AngleParts]]:
    """Find the columns of whole degrees or hours that others complete.

    Return each one's role (lon, lat, ra or dec) and its other columns.
    """
    found = {}
    for (_, start), parts in _named_parts(rows.columns).items():
        if "whole" not in parts:
            continue
        role = {"lo": "lon", "la": "lat", "ra": "ra", "de": "dec"}[start]
        axis = int(role in ("lat", "dec"))
        minutes = parts.get("minutes")
        # Beside a maximum, lat_min is a minimum; and beside a plain lat, lat_m is metres.
        is_plain = re.search(rf"{_AXIS_WORD}$", squashed(parts["whole"]))
        is_other = "maximum" in parts or (is_plain and squashed(minutes or "").endswith("m"))
        if not minutes or is_other or not _completes(rows, parts["whole"], minutes):
            minutes = None
        bare = [name for name in rows.columns if squashed(name) in _BARE_SIDES[axis]]
        sides = [name for name in (parts.get("side"), *bare) if _holds_sides(rows, name, axis)]
        if minutes or sides:
            seconds = parts.get("seconds") if minutes else None
            found[parts["whole"]] = role, AngleParts(minutes, seconds, next(iter(sides), None))
    return found


def _completes(rows: Rows, whole: str, minutes: str) -> bool:
    """Say whether one column holds whole numbers, and the other could be their minutes."""
    sizes = sorted(map(abs, sample_numbers(rows.column(minutes))))
    is_whole = all(each.is_integer() for each in sample_numbers(rows.column(whole)))
    return is_whole and bool(sizes) and sizes[len(sizes) // 2] <= 60


def parts_that_follow(rows: Rows, x: str, y: str) -> tuple[AngleParts, AngleParts] | None:
    """Return the columns of minutes and seconds just after `x` and `y`, if both have them."""
    following = dict(pairwise(rows.columns))

    def next_if(name: str, words: str) -> str | None:
        after = following.get(name)
        return after if after and any(re.fullmatch(words, w) for w in words_of(after)) else None

    found = []
    for whole in (x, y):
        minutes = next_if(whole, "min|mins|minutes?|minuten")
        if not minutes or not _completes(rows, whole, minutes):
            return None
        found.append(AngleParts(minutes, next_if(minutes, "se[ck]|secs|seconds?|sekunden")))
    return found[0], found[1]


def _holds_sides(rows: Rows, name: str | None, axis: int) -> bool:
    cells = [cell for cell in first_cells(rows.column(name)) if cell] if name else []
    return 2 * sum(side_sign(cell, axis) is not None for cell in cells) > len(cells)


def sides_that_follow(rows: Rows, x: str, y: str) -> tuple[str, str] | None:
    """Return the columns just after `x` and `y`, if both hold hemispheres, as in a GPS log."""
    names = list(rows.columns)
    following = dict(pairwise(names))
    if all(_holds_sides(rows, following.get(name), axis) for axis, name in enumerate((x, y))):
        return following[x], following[y]
    return None


def counts_backward(name: str, axis: int) -> bool:
    """Say whether a name, such as "Longitude (°W)", counts westward or southward."""
    side = ("w|west", "s|south")[axis]
    return bool(
        re.search(rf"(?:°|[(\[]|deg(?:rees)?[ _]?|[ _](?=\w\w|w))(?:{side})[)\]]?$", folded(name))
    )
