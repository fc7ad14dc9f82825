"""How the watchdog tells a data folder's users what has happened to their server.

The file has a fixed size and is overwritten in place, so that it works on a full disk too.
"""

import os
from contextlib import suppress
from pathlib import Path

_FILE = "server.status"
_BYTES = 2048


def write_status(folder: Path, text: str) -> None:
    line = text.encode("utf-8", "replace")[: _BYTES - 1].ljust(_BYTES - 1) + b"\n"
    descriptor = os.open(folder / _FILE, os.O_WRONLY | os.O_CREAT, 0o600)
    try:
        os.pwrite(descriptor, line, 0)
    finally:
        os.close(descriptor)


def read_status(folder: Path) -> str:
    """The watchdog's latest message. It is empty if there has been nothing to say."""
    with suppress(OSError):
        return (folder / _FILE).read_text("utf-8", "replace").strip()
    return ""
