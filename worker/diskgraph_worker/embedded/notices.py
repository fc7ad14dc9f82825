"""Tells a data folder's users what they are waiting for, and what has happened to their server.

The watchdog speaks through a status file, which has a fixed size and is overwritten in place, so
that it works on a full disk too.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_STATUS_FILE = "server.status"
_STATUS_BYTES = 2048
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


def write_status(folder: Path, text: str) -> None:
    line = text.encode("utf-8", "replace")[: _STATUS_BYTES - 1].ljust(_STATUS_BYTES - 1) + b"\n"
    descriptor = os.open(folder / _STATUS_FILE, os.O_WRONLY | os.O_CREAT, 0o600)
    try:
        os.pwrite(descriptor, line, 0)
    finally:
        os.close(descriptor)


def read_status(folder: Path) -> str:
    """The watchdog's latest message. It is empty if there has been nothing to say."""
    with suppress(OSError):
        return (folder / _STATUS_FILE).read_text("utf-8", "replace").strip()
    return ""
