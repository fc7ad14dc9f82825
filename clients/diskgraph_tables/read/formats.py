"""Tells a file's format from its content, and reads its rows."""

from collections.abc import Callable, Generator
from itertools import chain

from diskgraph_tables.options import ReadOptions
from diskgraph_tables.read import parquet
from diskgraph_tables.read.delimited import read_delimited
from diskgraph_tables.read.json_rows import is_json, read_json
from diskgraph_tables.read.source import open_source
from diskgraph_tables.read.text import line_blocks, text_blocks
from diskgraph_tables.rows import Rows

_ENOUGH_TO_TELL = 1000


def read_rows(
    path: str,
    options: ReadOptions,
    *,
    warn: Callable[[str], None],
    on_read: Callable[[int], None],
) -> Generator[Rows, None, None]:
    with open_source(path, on_read) as source:
        if source.head.startswith(parquet.MAGIC) and not source.head[4:5].isalnum():
            yield from parquet.read_parquet(source)
            return
        blocks = text_blocks(source, options.encoding, warn)
        start = ""
        while len(start) < _ENOUGH_TO_TELL and (block := next(blocks, "")):
            start += block
        if is_json(start):
            yield from read_json(source.name, start, blocks)
        else:
            lines = line_blocks(source.name, chain([start], blocks))
            yield from read_delimited(source.name, lines, options, warn)
