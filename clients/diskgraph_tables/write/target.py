"""Where output goes, and in which format. A file appears whole or not at all."""

import gzip
import io
import os
import re
import secrets
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any, BinaryIO, cast

from diskgraph_tables.errors import OptionError, TableError, import_extra

STDOUT = "-"
TABLE_SUFFIXES = {
    ".csv": "csv",
    ".txt": "csv",
    ".tsv": "tsv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".geojson": "geojson",
    ".json": "geojson",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".geoparquet": "geoparquet",
    ".gpkg": "gpkg",
    ".fgb": "fgb",
}
GIS_FORMATS = ("gpkg", "fgb")
_BINARY_FORMATS = ("parquet", "geoparquet", "png", *GIS_FORMATS)
SYNC_BYTES = 8 << 20


def choose_format(path: str, given: str | None, suffixes: Mapping[str, str]) -> str | None:
    """Return the format that the user named, by flag or by the file's suffix."""
    suffix = os.path.splitext(path.lower().removesuffix(".gz"))[1]
    if given or not suffix:
        return given
    if suffix not in suffixes:
        raise OptionError(
            f"cannot tell a format from the name {path}: "
            f"end it in {', '.join(suffixes)}, or give --format"
        )
    return suffixes[suffix]


@dataclass(frozen=True)
class Target:
    """A file to write, or standard output, with its format."""

    path: str
    # None if the user left it to the command.
    format: str | None

    @property
    def is_terminal(self) -> bool:
        return self.path == STDOUT and sys.stdout.isatty()

    @property
    def layer_name(self) -> str:
        """The name of the one layer in a GIS file: the file's own, if GeoPackage allows it."""
        stem = os.path.basename(self.path).partition(".")[0]
        return stem if re.fullmatch(r"(?!gpkg|sqlite_)[^\W\d_][\w -]*", stem, re.I) else "disks"

    def refuse_inputs(self, paths: Sequence[str]) -> None:
        for path in paths:
            with suppress(OSError):
                if self.path != STDOUT and os.path.samefile(path, self.path):
                    raise OptionError(f"the output would replace the input {path}")

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """Open the output. An existing file is replaced only if the block ends without error."""
        if self.is_terminal and self.format in _BINARY_FORMATS:
            raise OptionError(f"{self.format} cannot be shown on a terminal: give -o FILE")
        if self.format in GIS_FORMATS:
            import_extra("pyogrio", extra="gis", purpose=f"writing {self.format}")
        try:
            with ExitStack() as stack:
                stream = sys.stdout.buffer
                if self.path != STDOUT:
                    stream = stack.enter_context(_replacing(self.path))
                if self.path.lower().endswith(".gz"):
                    packed = gzip.GzipFile("", "wb", compresslevel=6, fileobj=stream, mtime=0)
                    stream = cast(BinaryIO, stack.enter_context(packed))
                yield stream
                stream.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            name = "the output" if self.path == STDOUT else self.path
            raise TableError(f"cannot write {name}: {error.strerror or error}") from error


@contextmanager
def _replacing(path: str) -> Iterator[BinaryIO]:
    is_descriptor = os.path.abspath(path).startswith(("/dev/std", "/dev/fd/"))
    if is_descriptor or (os.path.exists(path) and not os.path.isfile(path)):
        with open(path, "ab") as device:
            yield device
        return
    final = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(final), f".diskgraph-{secrets.token_hex(6)}.part")
    try:
        with SyncedFile(draft) as file:
            with suppress(FileNotFoundError):
                shutil.copymode(final, draft)
            yield file
            file.sync()
        os.replace(draft, final)
    finally:
        with suppress(FileNotFoundError):
            os.unlink(draft)


class SyncedFile(io.BufferedWriter):
    """A new file that another thread syncs as it grows, so that the last `sync` is brief."""

    def __init__(self, path: str) -> None:
        self._pool = ThreadPoolExecutor(1, "diskgraph-sync")
        self._syncing: Future[None] | None = None
        self._unsynced = 0
        super().__init__(io.FileIO(path, "x"))

    def write(self, data: Any, /) -> int:
        written = super().write(data)
        self._unsynced += written
        if self._unsynced >= SYNC_BYTES and (self._syncing is None or self._syncing.done()):
            self._finish_syncing()
            self._syncing, self._unsynced = self._pool.submit(os.fsync, self.fileno()), 0
        return written

    def sync(self) -> None:
        """Return once all that was written is on the disk."""
        self.flush()
        self._finish_syncing()
        os.fsync(self.fileno())

    def close(self) -> None:
        self._pool.shutdown()
        super().close()

    def _finish_syncing(self) -> None:
        # The system reports a failed write to one sync only, so none may go unheard.
        if self._syncing is not None:
            self._syncing.result()
