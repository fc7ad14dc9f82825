"""The commands' options as keywords, and their messages in terms of those keywords."""

import inspect
import logging
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

from diskgraph_tables.errors import OptionError
from diskgraph_tables.options import (
    CHECKS,
    SWITCHES,
    ReadOptions,
)
from diskgraph_tables.reporting import COMPILING, Reporter
from diskgraph_tables.wording import IN_PYTHON

_NO_KEYWORDS = ("layer", "sheet", "encoding", "given_gap", "follows_ids", "takes_space")
KEYWORDS = (*(each.name for each in fields(ReadOptions) if each.name not in _NO_KEYWORDS), "gap")
_OURS = ("diskgraph", "contextlib")
_SECONDS_BETWEEN_REPORTS = 5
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
        if value is not None and (value is not False or name not in SWITCHES):
            plain[name] = checked_value(name, value)
    return plain


def checked_value(name: str, value: Any) -> Any:
    try:
        return CHECKS.get(name, str)(value)
    except ValueError as error:
        raise OptionError(f"{name}: {error}") from None


def checked_count(name: str, value: Any, least: int) -> int:
    is_whole = value.is_integer() if isinstance(value, float) else hasattr(value, "__index__")
    if isinstance(value, bool) or not is_whole or value < least:
        raise OptionError(f"{name}: {value!r} is not a whole number from {least}")
    return min(int(value), 2**62)


def read_options(keywords: Mapping[str, Any]) -> ReadOptions:
    """Return the options for keywords that have been `checked`."""
    return ReadOptions(**{"given_gap" if k == "gap" else k: v for k, v in keywords.items()})


@contextmanager
def errors_with_keywords() -> Iterator[None]:
    """Have the errors and warnings that are made meanwhile name options as keywords."""
    token = IN_PYTHON.set(True)
    try:
        yield
    finally:
        IN_PYTHON.reset(token)


class LibraryReporter(Reporter):
    """Raises a `TableWarning` at the caller's line for each warning, and logs the rest as INFO."""

    @contextmanager
    def progress(self, title: str, total: int | None) -> Iterator[Callable[[int], None]]:
        done, due = 0, time.monotonic() + _SECONDS_BETWEEN_REPORTS

        def advance(amount: int) -> None:
            nonlocal done, due
            done += amount
            if total and time.monotonic() >= due:
                due = time.monotonic() + _SECONDS_BETWEEN_REPORTS
                _LOG.info("%s: %d%%", title, 100 * done // total)

        yield advance

    def note(self, text: str) -> None:
        _LOG.info("%s", text)

    def compiling(self) -> None:
        _LOG.warning(COMPILING)  # which Python shows even if no logging is set up

    def warn(self, text: str) -> None:
        frame, level = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").startswith(_OURS):
            frame, level = frame.f_back, level + 1
        warnings.warn(TableWarning(text), stacklevel=level)
