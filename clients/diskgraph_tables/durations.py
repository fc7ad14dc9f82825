"""Lengths of time as users give them: "10min", a timedelta, or a number such as of frames."""

import math
import re
from datetime import timedelta
from fractions import Fraction
from typing import Any, NamedTuple

_UNITS = {
    "ns nanosecond": Fraction(1, 10**9),
    "us \xb5s \u03bcs microsecond": Fraction(1, 10**6),
    "ms millisecond": Fraction(1, 1000),
    "s sec second": Fraction(1),
    "m min minute": Fraction(60),
    "h hr hour": Fraction(3600),
    "d day": Fraction(86_400),
    "w week": Fraction(604_800),
}
SECONDS_IN = {
    word + end: seconds
    for words, seconds in _UNITS.items()
    for word in words.split()
    for end in (("", "s") if len(word) > 2 or word == "hr" else ("",))
}
_NUMBER = r"(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})(?:e[-+]?\d\d?)?"
_TERM = re.compile(rf"({_NUMBER})? *([^\W\d_]+)[ ,]*")


class Duration(NamedTuple):
    """Seconds if `has_unit`, and else a plain number. An `amount` of None is for ever."""

    amount: Fraction | None
    has_unit: bool
    text: str


def as_duration(value: Any, *, is_step: bool = False) -> Duration:
    """Read a length of time, or raise a ValueError. A step must be finite, and more than 0."""
    if isinstance(value, timedelta):
        nanoseconds = 1000 * (value // timedelta(microseconds=1)) + getattr(value, "nanoseconds", 0)
        seconds, rest = divmod(nanoseconds, 10**9)
        value = f"{nanoseconds}ns" if rest else f"{seconds}s"
    # pandas's offsets spell themselves as we do.
    text = str(getattr(value, "freqstr", value)).strip()
    if text == str(math.inf) and not is_step:
        return Duration(None, False, text)
    is_plain = bool(re.fullmatch(_NUMBER, text))
    amount = Fraction(text) if is_plain else _seconds(text)
    if amount is None or (is_step and not amount):
        raise ValueError(
            f"{value!r} is not a length of time{' above 0' if is_step else ''}, "
            "such as '30s', '5min', '2h' or '1d', or a number such as of frames"
        )
    return Duration(amount, not is_plain, text)


def _seconds(text: str) -> Fraction | None:
    if clock := re.fullmatch(r"(\d{1,9}):(\d\d):(\d\d(?:\.\d{1,9})?)", text):
        text = "{}h{}m{}s".format(*clock.groups())
    elif iso := re.fullmatch(r"P(\d+[DW])?(?:T(\d.*))?", text):
        text = "".join(iso.groups("")).lower()
    # To pandas a capital M is a month, which has no one length.
    if not text or "M" in text or _TERM.sub("", text.lower()):
        return None
    terms = _TERM.findall(text.lower())
    if any(unit not in SECONDS_IN for _, unit in terms):
        return None
    return sum((Fraction(number or 1) * SECONDS_IN[unit] for number, unit in terms), Fraction())
