"""Sums up each partition's share of each component, and then the shares."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas

from diskgraph.frames.adapters import Frame
from diskgraph.frames.keywords import read_options
from diskgraph.frames.labelled import SIDES, LabelledFrame
from diskgraph.frames.partitioned.reading import Reading, texts, top_of
from diskgraph.frames.partitioned.table import DaskTable, Rows, plain, with_repeats
from diskgraph.frames.partitioned.tasks import (
    DaskFrame,
    Part,
    buckets,
    each_partition,
    fixed,
    gather,
    shuffled,
    with_type,
)
from diskgraph_maps.bounds import half_sides, joined_bounds
from diskgraph_maps.scene import Scene
from diskgraph_tables.arrays import first_rows
from diskgraph_tables.errors import TableError
from diskgraph_tables.reporting import SILENT
from diskgraph_tables.schema.ids import id_array
from diskgraph_tables.write.table import ADDED_COLUMNS

_COMPONENT = ADDED_COLUMNS[0]
_FURTHEST = dict(
    zip((*SIDES, "bottom", "top"), ("min", "min", "max", "max", "min", "max"), strict=True)
)
# On a sphere, a share is kept apart for each sector of longitude, so that the gap in a component
# that reaches nearly all the way round can still be found.
_SECTORS_PER_DEGREE = 10


def summarize_dask(frame: DaskFrame, keywords: Mapping[str, Any]) -> DaskFrame:
    frame = fixed(frame.persist())  # it is read several times, and may still be to label
    top = top_of(frame)
    known = LabelledFrame(top, keywords)  # it gives the errors and warnings of a frame in memory
    options, columns = read_options(known.reading.keywords), list(known.summary().columns)
    table = DaskTable(frame, Reading(frame, top, replace(options, strict=False)), SILENT)
    names = columns[: len(columns) - columns[::-1].index("size") - 1]

    share = partial(_shares, table.rows, names)
    shares = each_partition(share, frame, *table.repeats, meta=share(0, top.iloc[:0]))
    total = partial(_totals, table.rows, len(names))
    totals = each_partition(total, shuffled(shares, frame.npartitions), meta=total(0, shares._meta))
    ordered = totals.persist().sort_values("order").persist()
    starts = np.cumsum([0, *gather(_length, ordered)])
    categorical = frame._meta.select_dtypes("category").columns.intersection(names)
    finish = partial(
        _finish, columns, {name: frame._meta[name].dtype for name in categorical}, starts
    )
    return each_partition(finish, ordered, meta=finish(0, ordered._meta)).clear_divisions()


def _shares(rows: Rows, names: list[str], number: int, part: Part, repeats: Part = None) -> Part:
    """The columns `names` are numbered meanwhile, so that they cannot clash with ours."""
    reading, frame = rows.reading, Frame(part, rows.reading.options)
    disks = with_repeats(rows.disks(number, part), reading.shape, repeats)
    disks = disks[disks["size"] > 0]
    positions = disks["position"].to_numpy()
    components, faults = id_array(frame.cells(_COMPONENT))
    if unnamed := faults.keys() & set(positions.tolist() if faults else ()):
        row = rows.offsets[number] + min(unnamed)
        raise TableError(f"the frame's row {row} has no component: label it again")

    xs, ys, rs = (disks[name].to_numpy() for name in "xyr")
    widths, heights = half_sides(Scene(xs, ys, rs, positions, [], reading.sphere))
    sectors = 0 if reading.sphere is None else np.floor(xs * _SECTORS_PER_DEGREE)
    sides = dict(zip(SIDES, (xs - widths, ys - heights, xs + widths, ys + heights), strict=True))
    if "z" in disks:
        sides |= {"bottom": disks["z"].to_numpy() - rs, "top": disks["z"].to_numpy() + rs}
    boxes = pandas.DataFrame({"key": texts(components.take(positions)), "sector": sectors} | sides)
    grouped = boxes.groupby(["key", "sector"], sort=False)
    shares = grouped.agg({side: _FURTHEST[side] for side in sides})
    firsts = first_rows(grouped.ngroup().to_numpy())
    values = {name: plain(frame.values_at(name, positions[firsts])) for name in names}
    if reading.options.every and reading.clock and reading.mapping.time:
        ticks = reading.clock.rounded(disks["time"].to_numpy()[firsts], reading.options.every)
        values[reading.mapping.time] = reading.clock.array(ticks).to_pandas().array
    shares = shares.reset_index("key").reset_index(drop=True)
    return shares.assign(
        size=grouped.size().to_numpy(),
        x=xs[firsts],
        row=disks["row"].to_numpy()[firsts],
        to=buckets(shares["key"], len(rows.offsets) - 1),
        **{str(place): values[name] for place, name in enumerate(names)},
    )


def _totals(rows: Rows, name_count: int, number: int, shares: Part) -> Part:
    shares = shares.sort_values("row", ignore_index=True)
    numbers, keys = pandas.factorize(shares["key"])
    sides = shares[list(SIDES)].to_numpy().T
    is_sphere = rows.reading.sphere is not None
    bounds = joined_bounds(numbers, len(keys), shares["x"].to_numpy(), sides, is_sphere=is_sphere)
    firsts = shares.iloc[first_rows(numbers)].reset_index(drop=True)
    sizes = np.bincount(numbers, shares["size"]).astype(np.int64)
    # Dask divides a sort by its first column only, and most components are of one size.
    order = firsts["row"] - sizes * rows.offsets[-1]
    totals = firsts[list(map(str, range(name_count)))]
    heights = {
        s: shares[s].groupby(numbers).agg(_FURTHEST[s]) for s in ("bottom", "top") if s in shares
    }
    return totals.assign(
        size=sizes, **dict(zip(SIDES, bounds, strict=True)), **heights, order=order
    )


def _length(number: int, part: Part) -> int:
    return len(part)


def _finish(
    columns: list[str], kinds: dict[str, Any], starts: Any, number: int, part: Part
) -> Part:
    part = part.drop(columns="order").set_axis(columns, axis=1)
    part = part.assign(**{name: with_type(part[name], kind) for name, kind in kinds.items()})
    return part.set_axis(pandas.RangeIndex(starts[number], starts[number] + len(part)))
