"""Text on a terminal: what users' files say is shown, never obeyed."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from diskgraph_protocol.degrees import DegreesWarning
from diskgraph_tables.wording import counted, printable

__all__ = ["counted", "note", "printable", "showing_client_notices"]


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
