"""Dates and times as people spell them."""

import functools
import re
from contextlib import suppress
from datetime import date
from typing import NamedTuple

from diskgraph_tables.options import DATE_ORDERS

NANOSECONDS = 10**9
NO_TIME = "is not a date, such as 2024-05-31 17:00:00"

_MONTHS = "january february march april may june july august september october november december"
_MONTH_OF = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for length in (3, 4, len(name))
}
_FILLER = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|of|at|t")
_SPELLING = re.compile(
    r"(.*?)(?:(?:^|[ t_:])(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:([ap])\.?m\.?)?"
    r" ?(z|utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?)?(?:\[[\w/+-]+\])?( ?[a-z]+)?( \d{4})?)?"
)
# Hours, minutes and seconds with no colons: 20240531T170000, or 2024-05-31_17-00-00.
_NO_COLONS = re.compile(r"^(\d{4}-?\d\d-?\d\d)[ t_]?(\d\d)[-.]?(\d\d)[-.]?(\d\d)?(?![\d:])")
_EPOCH = date(1970, 1, 1).toordinal()


class Spelled(NamedTuple):
    """A time, of which the day may depend on the order in which dates are written."""

    # The day since 1970 that it is in each order that makes it a date.
    days: dict[str, int]
    # The nanoseconds into that day, less the zone's offset.
    nanoseconds: int
    has_zone: bool


def read_time(text: str) -> Spelled:
    """Read a date, with or without a time of day, or raise a ValueError that says why not."""
    text = " ".join(text[:100].lower().split())
    if found := _NO_COLONS.match(text):
        text = "{} {}:{}:{}".format(*found.groups("00")) + text[found.end() :]
    found = _SPELLING.fullmatch(text)
    assert found
    day, hour, minute, second, fraction, half, utc, sign, *rest = found.groups("")
    zone_hours, zone_minutes, zone_name, year = rest
    if hour and not day:
        raise ValueError("is a time of day with no date: join the two in one column")
    if zone_name and not sign:
        raise ValueError("has a zone that is not read: write it as an offset, such as +02:00")
    hours, minutes, seconds = int(hour or 0), int(minute or 0), int(second or 0)
    days = _days(day + year)
    if not days or hours > (12 if half else 24) or minutes > 59 or seconds > 60:
        raise ValueError(NO_TIME)
    if half:
        hours = hours % 12 + 12 * (half == "p")
    offset = int(sign + "1") * (60 * int(zone_hours or 0) + int(zone_minutes or 0))
    seconds += 60 * (60 * hours + minutes - offset)
    return Spelled(days, seconds * NANOSECONDS + int(fraction[:9].ljust(9, "0")), bool(utc or sign))


@functools.lru_cache(maxsize=4096)
def _days(text: str) -> dict[str, int]:
    words = [word for word in re.findall(r"[^\W\d_]+|\d+", text) if not _FILLER.fullmatch(word)]
    if len(words) == 1 and len(words[0]) == 8:
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    if len(words) != 3:
        return {}
    is_named = not all(map(str.isdecimal, words))
    days = {}
    for order in DATE_ORDERS:
        year, month, day = (words[order.index(part)] for part in "ymd")
        # A year of two digits comes first only in the form 24-05-31.
        may_be_year = order != "ymd" or ("-" in text and not is_named)
        if len(year) == 2 and may_be_year and year.isdecimal():
            year = ("19" if year >= "69" else "20") + year
        if len(year) == 4 and len(day) <= 2:
            with suppress(ValueError, OverflowError):
                named = date(int(year), _MONTH_OF.get(month) or int(month), int(day))
                days[order] = named.toordinal() - _EPOCH
    is_plain = len(days) == 1 and (is_named or len(words[0]) == 4)
    return dict.fromkeys(DATE_ORDERS, *days.values()) if is_plain else days
