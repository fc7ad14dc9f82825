"""Files as inputs: tells a file's format from its content, and reads its rows."""

import hashlib
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import PurePath

from diskgraph_tables.arrays import ArrowArray, counting_texts, joined
from diskgraph_tables.errors import TableError
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.read import gis, numpy_files, parquet
from diskgraph_tables.read.delimited import read_delimited
from diskgraph_tables.read.dumps import is_dump, read_dump
from diskgraph_tables.read.json_files.rows import is_json, read_json
from diskgraph_tables.read.source import (
    COMPRESSED_SUFFIXES,
    STDIN,
    Source,
    display_name,
    open_source,
    regular_size,
)
from diskgraph_tables.read.text import text_blocks, whole_lines
from diskgraph_tables.rows import TIMESTEP, Rows

_OLD_WORKBOOK, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
_ENOUGH_TO_TELL = 1000
# Leaves room in an id for a prefix and the row number.
_MAX_STEM_BYTES = 160


@dataclass(frozen=True)
class FileInput:
    """A file, or standard input, as a `TableInput`."""

    path: str
    name: str
    size: int | None
    stem: str
    is_alone: bool = True

    @property
    def row_id_form(self) -> str:
        return f"{self.stem}:ROW"

    def row_ids(self, start: int, count: int) -> ArrowArray:
        return joined([self.stem, counting_texts(start + 1, count)], ":")

    def read(
        self, options: ReadOptions, warn: Callable[[str], None], on_read: Callable[[int], None]
    ) -> Generator[Rows, None, None]:
        if self.path != STDIN and os.path.isdir(self.path):
            yield from parquet.read_folder(self.path, warn, on_read)
            return
        with open_source(self.path, on_read) as source:
            yield from self._read_source(source, options, warn)

    def _read_source(
        self,
        source: Source,
        options: ReadOptions,
        warn: Callable[[str], None],
        *,
        in_archive: bool = False,
    ) -> Iterator[Rows]:
        head = source.head
        if parquet.is_parquet(head):
            yield from parquet.read_parquet(source)
        elif gis.is_gis(head):
            yield from gis.read_gis(source, options, warn)
        elif head.startswith(numpy_files.MAGIC):
            yield from numpy_files.read_npy(source)
        elif head.startswith(b"<?xml"):
            raise TableError(
                f"{source.name} is XML, but not GPX or KML: convert it to GeoJSON or CSV"
            )
        elif head.startswith((_OLD_WORKBOOK, _ZIP)):
            yield from self._read_container(source, options, warn, in_archive)
        else:
            yield from self._read_text(source, options, warn)

    def _read_container(
        self, source: Source, options: ReadOptions, warn: Callable[[str], None], in_archive: bool
    ) -> Iterator[Rows]:
        from diskgraph_tables.read import archives, workbooks  # other files need not wait for these

        if source.head.startswith(_OLD_WORKBOOK):
            with source.as_file(".xls") as path:
                yield from workbooks.read_workbook(source.name, path, options, warn)
            return
        if in_archive:
            raise TableError(f"{source.name} holds another zip archive or a workbook: unpack it")
        with archives.unpacked(source, options) as (path, is_workbook):
            if is_workbook:
                yield from workbooks.read_workbook(source.name, path, options, warn)
                return
            with open_source(path, lambda amount: None, name=source.name) as member:
                yield from self._read_source(member, options, warn, in_archive=True)

    def _read_text(
        self, source: Source, options: ReadOptions, warn: Callable[[str], None]
    ) -> Iterator[Rows]:
        blocks = text_blocks(source, options.encoding, warn)
        start = ""
        while len(start) < _ENOUGH_TO_TELL and (block := next(blocks, "")):
            start += block
        if is_json(start):
            return read_json(source.name, start, blocks, options, warn)
        lines = whole_lines(source.name, chain([start], blocks))
        if is_dump(start):
            needs_timestep = not self.is_alone or TIMESTEP in options.column_names
            return read_dump(source.name, lines, warn, needs_timestep=needs_timestep)
        return read_delimited(source.name, lines, options, warn)


def file_inputs(files: Sequence[str | os.PathLike[str]], options: ReadOptions) -> list[FileInput]:
    paths = [os.fspath(file) for file in files]
    stems = _file_stems(paths)
    # Two layers of one file must not name their disks alike.
    part = "".join(f":{each}" for each in (options.layer, options.sheet) if each)
    return [
        FileInput(p, display_name(p), regular_size(p), stems[p] + part, len(paths) == 1)
        for p in paths
    ]


def _file_stems(paths: Sequence[str]) -> dict[str, str]:
    """Name each file for its ids: by its own name, with folders where two files share that."""
    parts = {path: PurePath(os.path.abspath(display_name(path))).parts for path in paths}
    # Unpacking a file keeps its ids, unless both forms are read together.
    unpacked = {path: (*each[:-1], _uncompressed(each[-1])) for path, each in parts.items()}
    if len(set(unpacked.values())) == len(set(parts.values())):
        parts = unpacked
    stems: dict[str, str] = {}
    depth = 0
    while len(stems) < len(parts):
        depth += 1
        owners: dict[tuple[str, ...], set[tuple[str, ...]]] = {}
        for each in parts.values():
            owners.setdefault(each[-depth:], set()).add(each)
        for path, each in parts.items():
            if len(owners[each[-depth:]]) == 1:
                stems.setdefault(path, _fitted("/".join(each[-depth:])))
    return stems


def _uncompressed(name: str) -> str:
    stem, suffix = os.path.splitext(name)
    return stem if suffix.lower() in COMPRESSED_SUFFIXES else name


def _fitted(stem: str) -> str:
    data = os.fsencode(stem)
    text = data.decode("utf-8", "backslashreplace")
    if len(text.encode()) <= _MAX_STEM_BYTES:
        return text
    tail = text.encode()[20 - _MAX_STEM_BYTES :].decode("utf-8", "ignore")
    return f"{hashlib.sha256(data).hexdigest()[:16]}-{tail}"
