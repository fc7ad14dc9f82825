"""All the disks of a call, in memory. As in a tenant, an id that comes again is the same disk."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow
from numpy.typing import NDArray

from diskgraph_tables.arrays import (
    ArrowArray,
    Floats,
    Indices,
    first_rows,
    first_seen_numbers,
    rows_by_number,
    text_digests,
    to_arrow,
)
from diskgraph_tables.disks.chunks import DiskChunk
from diskgraph_tables.errors import OptionError, TableError, quoted
from diskgraph_tables.options import Box
from diskgraph_tables.reader import DiskReader
from diskgraph_tables.rows import Rows
from diskgraph_tables.schema.times import Times
from diskgraph_tables.wording import option


@dataclass(frozen=True)
class DiskRows:
    """The good rows of a call's tables, in order."""

    ids: ArrowArray
    xs: Floats
    ys: Floats
    rs: Floats
    # Each row's place in its own table, from 0.
    positions: Indices
    # With --by: each row's subset as a number, and the subsets' names.
    groups: Indices | None
    group_names: ArrowArray | None
    # Each row's disk and each disk's first row, or None if no row repeats a disk.
    sites: Indices | None = None
    first_rows: Indices | None = None
    # Whether some id is used in several subsets.
    shares_ids: bool = False
    # Which rows of the chunks these are, or None for all. The others gave a taken id to a new disk.
    kept: NDArray[np.bool_] | None = None
    # With --every: each row's time, and the row of each disk's latest fix if any has several.
    times: Times | None = None
    latest_rows: Indices | None = None
    # If the reader takes space: the heights, and the box of each subset or the one of all rows.
    zs: Floats | None = None
    boxes: tuple[Box | None, ...] = (None,)

    def __len__(self) -> int:
        return len(self.xs)

    @property
    def disk_ids(self) -> ArrowArray:
        return self.ids if self.first_rows is None else self.ids.take(to_arrow(self.first_rows))

    def of_disks(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return one of the rows' values for each disk."""
        rows = self.first_rows if self.latest_rows is None else self.latest_rows
        return values if rows is None else values[rows]

    def spaces(self) -> Iterator[tuple[Indices | slice, dict[str, Any]]]:
        """Yield the disks of each box, with their `z`, `box` and `subsets` for the engine.

        There are several only for a dump whose box changes from frame to frame.
        """
        zs, subsets = (None if v is None else self.of_disks(v) for v in (self.zs, self.groups))
        numbers = {box: number for number, box in enumerate(dict.fromkeys(self.boxes))}
        if subsets is None or len(numbers) == 1:
            yield slice(None), {"z": zs, "box": self.boxes[0], "subsets": subsets}
            return
        for disks in rows_by_number(np.array([numbers[box] for box in self.boxes])[subsets]):
            box = self.boxes[subsets[disks[0]]]
            yield (
                disks,
                {"z": None if zs is None else zs[disks], "box": box, "subsets": subsets[disks]},
            )


def collect(reader: DiskReader, on_chunk: Callable[[DiskChunk], None] | None = None) -> DiskRows:
    """Read every table, and show each chunk to `on_chunk` while it still has all its columns."""
    chunks: list[DiskChunk] = []
    with reader:
        try:
            for chunk in reader:
                if chunk.mapping.time not in (None, *chunk.mapping.by):
                    raise OptionError(
                        f"here {option('time')} only says which of the {option('by')} columns to "
                        f"round. Give {option('by', quoted(chunk.mapping.time))}, or use `track`"
                    )
                if on_chunk:
                    on_chunk(chunk)
                chunks.append(replace(chunk, rows=Rows(chunk.rows.origin, {}, chunk.rows.places)))
        except TableError:
            # A taken id among the rows before comes first.
            _identified(chunks, reader)
            raise
        return _identified(chunks, reader)


def _texts(arrays: Sequence[ArrowArray]) -> ArrowArray:
    kind = "string" if sum(each.nbytes for each in arrays) < 2**31 else "large_string"
    return pyarrow.concat_arrays([pyarrow.nulls(0, kind), *(each.cast(kind) for each in arrays)])


def _identified(chunks: list[DiskChunk], reader: DiskReader) -> DiskRows:
    xs, ys, rs, positions = (
        np.concatenate([np.empty(0, dtype), *(getattr(chunk, name) for chunk in chunks)])
        for name, dtype in (("xs", float), ("ys", float), ("rs", float), ("positions", np.intp))
    )
    groups = names = None
    if reader.options.by:
        groups, names = first_seen_numbers(_texts([chunk.groups for chunk in chunks]))
    rows = DiskRows(_texts([chunk.ids for chunk in chunks]), xs, ys, rs, positions, groups, names)
    rows = _in_space(rows, chunks, reader)
    if reader.options.every and chunks:
        rows = replace(rows, times=np.concatenate([c.times for c in chunks if c.times is not None]))
    has_row_ids = len(reader.starts) == 1 and reader.starts[0].mapping.id is None
    if has_row_ids or _surely_distinct(chunks):
        return rows
    sites, distinct = first_seen_numbers(rows.ids)
    if groups is not None and len(distinct) < len(rows):
        sites, pairs = first_seen_numbers(to_arrow(sites * len(rows) + groups))
        rows, distinct = replace(rows, shares_ids=len(pairs) > len(distinct)), pairs
    if len(distinct) == len(rows):
        return rows
    if rows.times is not None:
        # As in `track`, an id is where its latest fix of the tick puts it.
        order = np.lexsort((rows.times, sites))
        latest = order[np.flatnonzero(np.diff(sites[order], append=-1))]
        return replace(rows, sites=sites, first_rows=first_rows(sites), latest_rows=latest)
    first = first_rows(sites)[sites]
    kept = (xs == xs[first]) & (ys == ys[first]) & (rs == rs[first])
    kept &= True if rows.zs is None else rows.zs == rows.zs[first]
    if not kept.all():
        _reject(np.flatnonzero(~kept), chunks, reader)
        rows, sites = _only(rows, kept), sites[kept]
    return replace(rows, sites=sites, first_rows=first_rows(sites))


def _in_space(rows: DiskRows, chunks: list[DiskChunk], reader: DiskReader) -> DiskRows:
    """Give the rows their heights and boxes."""
    options, heights = reader.options, [chunk.zs for chunk in chunks if chunk.zs is not None]
    zs = np.concatenate(heights) if heights else None
    if zs is not None and not options.z and len(options.box or ()) != 3 and not np.ptp(zs):
        zs = None  # a dump of a flat simulation
    if zs is not None and (len(zs) < len(rows) or len(options.box or ()) == 2):
        raise TableError(
            f"a dump's z varies, so every file needs one, and {option('box')} three lengths. "
            f"To read it flat, give {option('plane', True)}"
        )
    boxes: dict[int, Box | None] = {}
    end = 0
    for chunk in chunks if any(chunk.box for chunk in chunks) else ():
        box = chunk.box and chunk.box[: 2 if zs is None else 3]
        box, part = (
            box if box and (options.box or any(box)) else None,
            slice(end, end := end + len(chunk)),
        )
        for subset in [0] if rows.groups is None else np.unique(rows.groups[part]).tolist():
            if boxes.setdefault(subset, box) != box:
                raise TableError(f"{chunk.where(0)}: the box differs from that of the rows before")
    return replace(rows, zs=zs, boxes=tuple(boxes[n] for n in range(len(boxes))) or (None,))


def _surely_distinct(chunks: list[DiskChunk]) -> bool:
    """Say whether the ids' digests all differ, which is far quicker to see than that the ids do."""
    # A frame is one long chunk. In short runs, the work on it stays in the processor's cache.
    size = 1 << 15
    runs = (c.ids[start : start + size] for c in chunks for start in range(0, len(c), size))
    digests = np.concatenate([np.empty(0, np.uint64), *map(text_digests, runs)])
    digests.sort()
    return bool(np.all(digests[1:] != digests[:-1]))


def _reject(clashing: Indices, chunks: list[DiskChunk], reader: DiskReader) -> None:
    starts = np.cumsum([0, *map(len, chunks)])
    numbers = np.searchsorted(starts, clashing, "right") - 1
    for number, row in zip(numbers.tolist(), (clashing - starts[numbers]).tolist(), strict=True):
        reader.reject(chunks[number].conflict(row))


def _only(rows: DiskRows, kept: NDArray[np.bool_]) -> DiskRows:
    return replace(
        rows,
        ids=rows.ids.take(to_arrow(np.flatnonzero(kept))),
        groups=None if rows.groups is None else rows.groups[kept],
        kept=kept,
        zs=None if rows.zs is None else rows.zs[kept],
        **{name: getattr(rows, name)[kept] for name in ("xs", "ys", "rs", "positions")},
    )
