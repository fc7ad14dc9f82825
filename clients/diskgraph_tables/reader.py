"""Reads the files of one call, and keeps count of their bad rows."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import chain
from typing import Self

from diskgraph_tables.errors import FileError
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.read.formats import read_rows
from diskgraph_tables.read.source import display_name, regular_size
from diskgraph_tables.read.stems import file_stems
from diskgraph_tables.reporting import Reporter
from diskgraph_tables.rows import Rows
from diskgraph_tables.schema.chunks import ChunkMaker, DiskChunk
from diskgraph_tables.schema.columns import map_columns
from diskgraph_tables.schema.names import folded
from diskgraph_tables.wording import counted, describe_surface

_MOST_BAD_ROWS_SHOWN = 10


def _ignore(_: object) -> None:
    return None


class DiskReader:
    """Iterates over chunks of good disks, inside a `with` block.

    Before a bad row raises `FileError`, all the rows ahead of it have been yielded.
    """

    def __init__(
        self, paths: Sequence[str | os.PathLike[str]], options: ReadOptions, reporter: Reporter
    ) -> None:
        self._paths = [os.fspath(path) for path in paths]
        self._options, self.reporter = options, reporter
        self._stack = ExitStack()
        self._advance: Callable[[int], None] = _ignore
        self.skipped = 0
        # The columns of the files read so far, in order, also of files with no rows.
        self.column_names: dict[str, None] = {}

    def __enter__(self) -> Self:
        sizes = [regular_size(path) for path in self._paths]
        total = None if None in sizes else sum(filter(None, sizes))
        self._advance = self._stack.enter_context(self.reporter.progress("Reading", total))
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()
        if self.skipped:
            self.reporter.warn(f"skipped {counted(self.skipped, 'bad row')}")

    def __iter__(self) -> Iterator[DiskChunk]:
        stems = file_stems(self._paths)
        names = self._preview() if len(self._paths) > 1 else set()
        for path in self._paths:
            runs = read_rows(path, self._options, warn=self.reporter.warn, on_read=self._advance)
            yield from self._read(
                path, stems[path], self._stack.enter_context(closing(runs)), names
            )

    def reject(self, message: str) -> None:
        """Stop at a bad row, or count it if the user asked to go on."""
        if not self._options.skip_bad_rows:
            raise FileError(f"{message}. To leave bad rows out, give --skip-bad-rows")
        self.skipped += 1
        if self.skipped <= _MOST_BAD_ROWS_SHOWN:
            self.reporter.note(f"Skipped {message}")

    def _preview(self) -> set[str]:
        """Check every file's columns before the first is loaded, and return all their names."""
        starts: list[tuple[str, Rows]] = []
        for path in self._paths:
            if regular_size(path) is not None:
                with closing(read_rows(path, self._options, warn=_ignore, on_read=_ignore)) as rows:
                    first = next(rows, None)
                if first is not None and first.columns:
                    starts.append((path, first.only(range(min(len(first), 20)))))
        names = {folded(name) for _, first in starts for name in first.columns}
        for path, first in starts:
            map_columns(path, first, self._options, names)
        return names

    def _read(
        self, path: str, stem: str, runs: Iterator[Rows], elsewhere: set[str]
    ) -> Iterator[DiskChunk]:
        name = display_name(path)
        first = next(runs, None)
        while first is not None and first.faults and not first.columns:
            for row, reason in first.faults.items():
                self.reject(f"{name}, {first.origin.place} {first.places[row]}: {reason}")
            first = next(runs, None)
        if first is None:
            self.reporter.note(f"{name}: no rows")
            return
        mapping = map_columns(name, first, self._options, elsewhere)
        ids = "" if mapping.id else f", ids {self._options.id_prefix}{stem}:ROW"
        surface = describe_surface(self._options.sphere)
        self.reporter.note(
            f"{name}: {first.origin.description}; {mapping.description}{ids}; {surface}"
        )
        if mapping.warning:
            self.reporter.warn(f"{name}: {mapping.warning}")
        maker = ChunkMaker(name, stem, mapping, self._options, self.reporter.warn)
        for rows in chain([first], runs):
            self.column_names |= dict.fromkeys(rows.columns)
            yield from self._good_rows(*maker.make(rows))

    def _good_rows(self, chunk: DiskChunk, faults: dict[int, str]) -> Iterator[DiskChunk]:
        if faults:
            end = len(chunk) if self._options.skip_bad_rows else min(faults)
            chunk = chunk.only([row for row in range(end) if row not in faults])
        if len(chunk):
            yield chunk
        for message in faults.values():
            self.reject(message)
