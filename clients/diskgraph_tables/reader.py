"""Reads the files of one call, and keeps count of their bad rows."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import chain
from typing import Self

from diskgraph_cli.reading.batch import Batch, BatchMaker
from diskgraph_cli.reading.columns import bind
from diskgraph_cli.reading.errors import FileError
from diskgraph_cli.reading.formats import read_rows
from diskgraph_cli.reading.ids import file_stems
from diskgraph_cli.reading.names import folded
from diskgraph_cli.reading.options import ReadOptions, describe_surface
from diskgraph_cli.reading.progress import progress_bar
from diskgraph_cli.reading.rows import Rows
from diskgraph_cli.reading.source import display_name, regular_size
from diskgraph_cli.terminal import counted, note

_MOST_BAD_ROWS_SHOWN = 10


def _warn(text: str) -> None:
    note(f"Warning: {text}")


def _ignore(_: object) -> None:
    return None


class DiskReader:
    """Iterates over batches of good disks, inside a `with` block.

    Before a bad row raises `FileError`, all the rows ahead of it have been yielded.
    """

    def __init__(self, paths: Sequence[str | os.PathLike[str]], options: ReadOptions) -> None:
        self._paths = [os.fspath(path) for path in paths]
        self._options = options
        self._stack = ExitStack()
        self._advance: Callable[[int], None] = _ignore
        self.skipped = 0
        # The columns of the files read so far, in order, also of files with no rows.
        self.column_names: dict[str, None] = {}

    def __enter__(self) -> Self:
        sizes = [regular_size(path) for path in self._paths]
        total = None if None in sizes else sum(filter(None, sizes))
        self._advance = self._stack.enter_context(progress_bar("Reading", total))
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()
        if self.skipped:
            _warn(f"skipped {counted(self.skipped, 'bad row')}")

    def __iter__(self) -> Iterator[Batch]:
        stems = file_stems(self._paths)
        names = self._preview() if len(self._paths) > 1 else set()
        for path in self._paths:
            chunks = read_rows(path, self._options, warn=_warn, on_read=self._advance)
            yield from self._read(
                path, stems[path], self._stack.enter_context(closing(chunks)), names
            )

    def reject(self, message: str) -> None:
        """Stop at a bad row, or count it if the user asked to go on."""
        if not self._options.skip_bad_rows:
            raise FileError(f"{message}. To leave bad rows out, give --skip-bad-rows")
        self.skipped += 1
        if self.skipped <= _MOST_BAD_ROWS_SHOWN:
            note(f"Skipped {message}")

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
            bind(path, first, self._options, names)
        return names

    def _read(
        self, path: str, stem: str, chunks: Iterator[Rows], elsewhere: set[str]
    ) -> Iterator[Batch]:
        name = display_name(path)
        first = next(chunks, None)
        while first is not None and first.faults and not first.columns:
            for row, reason in first.faults.items():
                self.reject(f"{name}, {first.form.place} {first.places[row]}: {reason}")
            first = next(chunks, None)
        if first is None:
            note(f"{name}: no rows")
            return
        binding = bind(name, first, self._options, elsewhere)
        ids = "" if binding.id else f", ids {self._options.id_prefix}{stem}:ROW"
        surface = describe_surface(self._options.sphere)
        note(f"{name}: {first.form.description}; {binding.description}{ids}; {surface}")
        if binding.warning:
            _warn(f"{name}: {binding.warning}")
        maker = BatchMaker(name, stem, binding, self._options, _warn)
        for rows in chain([first], chunks):
            self.column_names |= dict.fromkeys(rows.columns)
            yield from self._good_rows(*maker.make(rows))

    def _good_rows(self, batch: Batch, faults: dict[int, str]) -> Iterator[Batch]:
        if faults:
            end = len(batch) if self._options.skip_bad_rows else min(faults)
            batch = batch.only([row for row in range(end) if row not in faults])
        if len(batch):
            yield batch
        for message in faults.values():
            self.reject(message)
