"""Reads tables of timed fixes as steps."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow

from diskgraph_tables.arrays import (
    ArrowArray,
    first_rows,
    first_seen_numbers,
    rows_by_number,
    text_array,
    to_arrow,
)
from diskgraph_tables.disks.chunks import DiskChunk
from diskgraph_tables.disks.doubts import holds_few
from diskgraph_tables.errors import OptionError, TableError, quoted
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.reader import DiskReader
from diskgraph_tables.rows import Rows
from diskgraph_tables.schema.times import Clock
from diskgraph_tables.tracks.steps import (
    Steps,
    make_steps,
)
from diskgraph_tables.wording import option


class Recording:
    """The fixes of a reader whose options name a time. Each subset is a recording of its own.

    Ids are numbered in the order of their first rows, and apart in each subset.
    """

    def __init__(
        self,
        reader: DiskReader,
        silence: str,
        on_chunk: Callable[[DiskChunk], None] | None = None,
    ) -> None:
        self.reader, chunks = reader, []
        with reader:
            for chunk in reader:
                _check_columns(chunk, reader.options)
                if on_chunk:
                    on_chunk(chunk)
                chunks.append(replace(chunk, rows=Rows(chunk.rows.origin, {}, ())))
        self.clock = reader.clock or Clock("time", None, None)
        self.fix_count = sum(map(len, chunks))
        # Each id's first fix, counted among all the good rows, and that fix's row in its table.
        self.first_fixes = self.positions = np.empty(0, np.intp)
        self.id_texts: ArrowArray = text_array([])
        self.subsets: list[Steps] = []
        if not chunks:
            return

        def whole(name: str) -> Any:
            parts = [getattr(chunk, name) for chunk in chunks]
            if not parts[1:]:
                return parts[0]
            return (np.concatenate if isinstance(parts[0], np.ndarray) else _concatenated)(parts)

        texts = whole("ids")
        ids = first_seen_numbers(texts)[0]
        parts: list[Any] = [slice(None)]
        if reader.options.by:
            subsets = first_seen_numbers(whole("groups"))[0]
            ids = first_seen_numbers(to_arrow(subsets << 32 | ids))[0]
            parts = rows_by_number(subsets)
        self.first_fixes = first_rows(ids)
        self.positions = whole("positions")[self.first_fixes]
        self.id_texts = texts.take(to_arrow(self.first_fixes))
        every = reader.options.every
        step = self.clock.length(every, "every") if every else None
        lengths = step, self.clock.length(silence, "silence")
        times, places = whole("times"), [whole(name) for name in ("xs", "ys", "rs")]
        self.subsets = [
            make_steps(ids[p], times[p], tuple(each[p] for each in places), self.clock, *lengths)
            for p in parts
        ]
        if any(map(_is_mostly_absent, self.subsets)):
            reader.reporter.warn(
                "most ticks hold only a small share of the ids, so most contacts are missed. "
                f"Give {option('every', 'DURATION')} to round the times to common ticks, and "
                f"{option('silence', 'DURATION')} to keep each disk between its fixes"
            )


def _concatenated(texts: list[ArrowArray]) -> ArrowArray:
    return pyarrow.concat_arrays([each.cast("large_string") for each in texts])


def _check_columns(chunk: DiskChunk, options: ReadOptions) -> None:
    mapping = chunk.mapping
    if mapping.id is None and not options.row_ids:
        error = TableError(
            f"{chunk.table}: no column is named 'id', so it is not known whose each fix is. "
            f"Give {option('id', 'COLUMN')}, or {option('row_ids', True)} if each row is a disk"
        )
        error.add_line(f"Columns: {', '.join(map(quoted, list(chunk.rows.columns)[:60]))}")
        raise error
    if mapping.time in mapping.by:
        raise OptionError(
            f"tracks run through {quoted(mapping.time)}, so leave it out of {option('by')}"
        )


def _is_mostly_absent(steps: Steps) -> bool:
    reporting = np.flatnonzero(np.diff(steps.puts))
    ids = np.unique(steps.ids, return_inverse=True)[1]
    seen = np.searchsorted(reporting, np.concatenate(steps.seen))
    return holds_few(steps.counts[reporting], np.tile(ids, 2), seen)
