"""Notes, warnings and progress on a terminal. What users' files say is shown, never obeyed."""

import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from diskgraph_protocol.degrees import DegreesWarning
from diskgraph_tables.reporting import Reporter
from diskgraph_tables.wording import counted, printable

__all__ = ["TerminalReporter", "counted", "note", "printable", "showing_client_notices"]


def note(text: str) -> None:
    """Print one plain line on stderr."""
    print(printable(text), file=sys.stderr, flush=True)


class _NoteHandler(logging.Handler):
    """Prints log records as notes."""

    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


@contextmanager
def showing_client_notices() -> Iterator[None]:
    """Print what the client says that it is waiting for, and that a wait is over."""
    logger, handler = logging.getLogger("diskgraph.client"), _NoteHandler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            # The file readers give that warning themselves, and name the flag that mends it.
            warnings.simplefilter("ignore", DegreesWarning)
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class TerminalReporter(Reporter):
    """Prints notes and warnings, and shows progress bars if stderr is a terminal."""

    def __init__(self, *, bars: bool = True) -> None:
        self._bars = bars

    def note(self, text: str) -> None:
        note(text)

    def warn(self, text: str) -> None:
        note(f"Warning: {text}")

    @contextmanager
    def progress(self, title: str, total: int | None) -> Iterator[Callable[[int], None]]:
        if not self._bars or not sys.stderr.isatty():
            yield lambda amount: None
            return
        from rich.console import Console
        from rich.progress import Progress

        console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
        with Progress(console=console, transient=True, redirect_stdout=False) as progress:
            task = progress.add_task(title, total=total)
            yield lambda amount: progress.advance(task, amount)
