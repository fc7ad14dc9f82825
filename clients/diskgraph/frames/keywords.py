"""The commands' options as keywords, and their messages in terms of those keywords."""

import inspect
import logging
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

from diskgraph_tables.errors import OptionError, TableError
from diskgraph_tables.options import SMALLEST_FACTOR, ReadOptions, as_length, as_sphere
from diskgraph_tables.reporting import Reporter

_OF_FILES_ONLY = ("layer", "sheet", "encoding", "given_gap")
KEYWORDS = (*(each.name for each in fields(ReadOptions) if each.name not in _OF_FILES_ONLY), "gap")
_SWITCHES = ("plane", "row_ids", "skip_bad_rows", "skip_null_island", "put")
_CONVERTERS: dict[str, Callable[[Any], Any]] = {
    "fixed_radius": as_length,
    "gap": as_length,
    "radius_scale": lambda value: as_length(value, SMALLEST_FACTOR),
    "sphere": as_sphere,
    "crs": lambda crs: crs.to_wkt() if hasattr(crs, "to_wkt") else str(crs),
    **dict.fromkeys(_SWITCHES, bool),
}
_FLAG = re.compile(
    r"(?<![\w'-])--([a-z-]+)(?: (?:('[^']*'|\d+\b|[A-Z]{6}\b)|(earth|sky|point|comma|EPSG:\d+)))?"
)
_LOG = logging.getLogger("diskgraph")


class TableWarning(UserWarning):
    """A dataframe may mean something other than how it is read. The message says what helps."""

    def __init__(self, message: str) -> None:
        super().__init__(message)


def checked(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords that are set, with plain values that JSON can hold."""
    plain = {}
    for name, value in keywords.items():
        if name not in KEYWORDS:
            raise TypeError(f"unexpected keyword {name!r}; the options are {', '.join(KEYWORDS)}")
        if value is not None and (value is not False or name not in _SWITCHES):
            try:
                plain[name] = _CONVERTERS.get(name, str)(value)
            except ValueError as error:
                raise OptionError(f"{name}: {error}") from None
    return plain


def read_options(keywords: Mapping[str, Any]) -> ReadOptions:
    """Return the options for keywords that have been `checked`."""
    return ReadOptions(**{"given_gap" if k == "gap" else k: v for k, v in keywords.items()})


def with_keywords(message: str) -> str:
    """Spell a message's flags as keywords: --sphere earth becomes sphere='earth'."""

    def keyword(found: re.Match[str]) -> str:
        name = found[1].replace("-", "_")
        if name in _SWITCHES:
            return f"{name}=True" + found[0][len(name) + 2 :]
        if name not in (*KEYWORDS, "expires_in"):
            return found[0]
        return f"{name}={found[2] or (repr(found[3]) if found[3] else '')}"

    return re.sub(r"`diskgraph drop [a-z0-9-]+`", "its drop()", _FLAG.sub(keyword, message))


@contextmanager
def errors_with_keywords() -> Iterator[None]:
    try:
        yield
    except TableError as error:
        error.reword(with_keywords)
        raise


class LibraryReporter(Reporter):
    """Raises a `TableWarning` at the caller's line for each warning, and logs notes as INFO."""

    def note(self, text: str) -> None:
        _LOG.info("%s", with_keywords(text))

    def warn(self, text: str) -> None:
        frame, level = inspect.currentframe(), 1
        while frame and re.match(r"diskgraph|contextlib", frame.f_globals.get("__name__", "")):
            frame, level = frame.f_back, level + 1
        warnings.warn(TableWarning(with_keywords(text)), stacklevel=level)
