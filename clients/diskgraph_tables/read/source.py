"""The bytes of a file or of standard input, and the choice of one table among several in it."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO

from diskgraph_tables.errors import TableError, quoted
from diskgraph_tables.schema.units import folded
from diskgraph_tables.wording import option

STDIN = "-"
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")
_HEAD_BYTES = 4096
_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_FOREIGN = {
    b"\x28\xb5\x2f\xfd": "compressed with zstd: pipe it in with zstdcat, and give - as the file",
    b"ARROW1": "an Arrow or Feather file: save it as Parquet",
    b"version https://git-lfs": "a Git LFS pointer: fetch the file itself with git lfs pull",
}
_MOST_LISTED = 40


class _Peeked(io.RawIOBase):
    """A stream whose first bytes can be looked at, even if it is a pipe."""

    def __init__(self, stream: BinaryIO, on_read: Callable[[int], None] | None = None) -> None:
        self._stream, self._on_read = stream, on_read
        self.head = self._unread = stream.read(_HEAD_BYTES)

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        if size < 0:
            return self.readall()
        data, self._unread = self._unread[:size], self._unread[size:]
        data += self._stream.read(size - len(data))
        if self._on_read:
            self._on_read(len(data))
        return data


@dataclass(frozen=True)
class Source:
    """An open input, with its first bytes at hand."""

    name: str
    stream: io.RawIOBase
    head: bytes
    # The file itself, unless its bytes are compressed or can be read only once.
    path: str | None
    on_read: Callable[[int], None]

    @contextmanager
    def as_file(self, suffix: str = "") -> Iterator[str]:
        """Yield a file with these bytes, whose name ends in `suffix`: this one, or a copy."""
        # To GDAL, "!" leads into an archive.
        if self.path and self.path.lower().endswith(suffix) and "!" not in self.path:
            yield os.path.abspath(self.path)
            return
        with tempfile.TemporaryDirectory() as folder:
            with open(copy := os.path.join(folder, f"table{suffix}"), "wb") as file:
                shutil.copyfileobj(self.stream, file)
            yield copy


def display_name(path: str) -> str:
    return "stdin" if path == STDIN else path


def files_under(folder: str) -> list[str]:
    """List a folder's files, part-2 before part-10. Those that begin with . or _ are not data."""

    def fail(error: OSError) -> None:
        raise TableError(f"cannot read {error.filename}: {error.strerror}")

    paths = []
    for parent, folders, names in os.walk(folder, onerror=fail, followlinks=True):
        folders[:] = [name for name in folders if name[0] not in "._" or "=" in name]
        paths += [os.path.join(parent, name) for name in names if name[0] not in "._"]
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), path))


def regular_size(path: str) -> int | None:
    """Return the size of an ordinary file or a folder, or None if it can be read only once."""
    try:
        if path != STDIN and os.path.isdir(path):
            return sum(map(os.path.getsize, files_under(path)))
        status = None if path == STDIN else os.stat(path)
    except OSError:
        return None
    return status.st_size if status and stat.S_ISREG(status.st_mode) else None


@contextmanager
def open_source(
    path: str, on_read: Callable[[int], None], *, name: str | None = None
) -> Iterator[Source]:
    """Open `path`, and turn any failure to read it into a `TableError`."""
    name = name or display_name(path)
    try:
        with ExitStack() as stack:
            file = sys.stdin.buffer if path == STDIN else stack.enter_context(open(path, "rb"))
            stream = packed = _Peeked(file, on_read)
            for magic, unpack in _UNPACKERS.items():
                if re.match(magic, packed.head):
                    stream = _Peeked(stack.enter_context(unpack(packed)))
            for magic, kind in _FOREIGN.items():
                if stream.head.startswith(magic):
                    raise TableError(f"{name} is {kind}")
            direct = stream is packed and regular_size(path) is not None
            yield Source(name, stream, stream.head, path if direct else None, on_read)
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise TableError(f"{name} is damaged or cut short: {error}") from error
    except OSError as error:
        raise TableError(f"cannot read {name}: {error.strerror or error}") from error


def guessed_part(
    kind: str, chosen: str, names: Sequence[str], wanted: str | None
) -> tuple[str, ...]:
    """Describe the choice that `choose_part` made, if it was a guess."""
    guess = f"the {kind} {quoted(chosen)} is one of several. Choose with {option(kind)}"
    return (guess,) if wanted is None and len(names) > 1 else ()


def choose_part(
    file: str, kind: str, names: Sequence[str], wanted: str | None, likely: Sequence[str] = ()
) -> str:
    """Return the part that the option --`kind` names or numbers, or else the only likely one."""
    if wanted is None:
        if len(likely or names) == 1:
            return (likely or names)[0]
        cause = f"{file} has several {kind}s that could hold the disks. Choose with --{kind}"
    else:
        alike = [name for name in names if folded(name) == folded(wanted)]
        if wanted in names or len(alike) == 1:
            return wanted if wanted in names else alike[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return names[int(wanted) - 1]
        cause = f"{file}: --{kind} {quoted(wanted)} is not a {kind}'s name or number"
    error = TableError(cause)
    listing = (f"{number} {quoted(name)}" for number, name in enumerate(names[:_MOST_LISTED], 1))
    error.add_line(f"{kind.capitalize()}s: {', '.join(listing)}")
    raise error
