"""Tells the user what a command is waiting for."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_PATIENCE_SECONDS = 1.0


def say(text: str) -> None:
    """Print one line on stderr. It may quote a path or a server's log, so controls are escaped."""
    escaped = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
    print(escaped, file=sys.stderr, flush=True)


@contextmanager
def waiting_for(what: str) -> Iterator[None]:
    """Say what the block waits for, if it takes more than a moment."""
    timer = threading.Timer(_PATIENCE_SECONDS, say, [f"Waiting for {what} ..."])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
