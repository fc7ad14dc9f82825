"""Summarizes a labelled Dask dataframe, from the few disks of each partition that bound it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from diskgraph.frames.labelled import SIDES, LabelledFrame
from diskgraph.frames.partitioned.identities import identify, with_repeats
from diskgraph.frames.partitioned.reading import (
    GEOMETRY,
    Partition,
    PartitionedTable,
    Plan,
    Table,
    disks_of,
    exchange,
    hashes,
)
from diskgraph_maps.bounds import component_bounds, half_sides
from diskgraph_maps.scene import Scene
from diskgraph_tables.arrays import first_rows, to_arrow
from diskgraph_tables.errors import TableError
from diskgraph_tables.write.table import ADDED_COLUMNS

_COMPONENT = ADDED_COLUMNS[0]
_USERS = "="  # before the names of the user's columns, which may be the same as ours
# On a sphere, disks are kept for each band of longitudes, so only a wider gap in a ring is seen.
_BAND_DEGREES = 1.0


def summarize_partitioned(native: Any, table: PartitionedTable, given: Mapping[str, Any]) -> Any:
    # The sample has what the frame remembers, and gets the errors and warnings of one in memory.
    whole = LabelledFrame(table.sample, given)
    table.settle(whole.reading.keywords, warns=False)
    plan, count = table.plan, len(table.parts)
    bounding = table.each(_bounding_disks, identify(table).repeats, count=count)
    meta = _bounding_disks(plan.sample, None, plan, None, count).iloc[:0]
    sphere, rows = plan.surface.surface.sphere, int(table.starts[-1])
    rows_of = _summarize(meta.set_index("target"), sphere, rows)
    summary = exchange(bounding, meta, count).map_partitions(_summarize, sphere, rows, meta=rows_of)
    ordered = summary.persist().sort_values("rank").drop(columns="rank").reset_index(drop=True)
    return ordered.rename(columns={name: name.removeprefix(_USERS) for name in ordered.columns})


def _scene(disks: Table, numbers: Any, sphere: float | None) -> Scene:
    xs, ys, rs = (disks[name].to_numpy() for name in "xyr")
    return Scene(xs, ys, rs, numbers, [""] * (numbers.max(initial=-1) + 1), sphere)


def _bounding_disks(
    part: Table, place: Partition | None, plan: Plan, repeats: Table, count: int
) -> Table:
    """Each component's first disk, which carries its size, and those that reach furthest."""
    chunk, reader = plan.read(part)
    start, mapping = place.start if place else 0, reader.starts[0].mapping
    disks = with_repeats(disks_of(chunk, start, plan.options), repeats)
    positions = disks["key"].to_numpy() - start
    numbers = pd.factorize(part[_COMPONENT].take(positions))[0]
    if (numbers < 0).any():
        row = disks["key"][int(np.argmin(numbers))]
        raise TableError(f"the frame's row {row} has no component: label it again")
    scene = _scene(disks, numbers, reader.surface.sphere)
    (widths, heights), bands, xs = half_sides(scene), numbers, scene.xs
    if scene.sphere is not None:
        xs = xs % 360
        bands = pd.factorize(numbers * 361 + (xs // _BAND_DEGREES).astype(int))[0]
    firsts = first_rows(numbers)
    sizes = np.zeros(len(disks), np.int64)
    sizes[firsts] = np.bincount(numbers, disks["weight"].to_numpy())
    reaches = [xs - widths, scene.ys - heights, -(xs + widths), -(scene.ys + heights)]
    reaches += [sign * disks["z"].to_numpy() - scene.rs for sign in (1, -1) if "z" in disks]
    extremes = [pd.Series(reach).groupby(bands).idxmin().to_numpy(np.intp) for reach in reaches]
    rows = np.unique(np.concatenate([firsts, *extremes]))
    names = [_COMPONENT, *(name for name in mapping.by if name in part)]
    columns = {name: part[name].array.take(positions[rows]) for name in names}
    if chunk and chunk.times is not None and reader.clock and plan.options.every and mapping.time:
        times = chunk.times[np.searchsorted(chunk.positions, positions[rows])]
        ticks = reader.clock.array(reader.clock.rounded(times, plan.options.every))
        columns[mapping.time] = ticks.take(to_arrow(np.arange(len(rows)))).to_pandas().array
    own = {name: disks[name].to_numpy()[rows] for name in ("key", *GEOMETRY) if name in disks}
    targets = (hashes(columns[_COMPONENT]) % np.uint64(count)).astype(np.int32)
    return pd.DataFrame({_USERS + name: values for name, values in columns.items()} | own).assign(
        size=sizes[rows], target=targets
    )


def _summarize(disks: Table, sphere: float | None, rows: int) -> Table:
    disks = disks.sort_values("key")
    numbers = pd.factorize(disks[_USERS + _COMPONENT])[0]
    firsts = first_rows(numbers)
    sizes = np.bincount(numbers, disks["size"].to_numpy()).astype(np.int64)
    bounds = component_bounds(_scene(disks, numbers, sphere))
    if sphere is not None:
        gaps = (bounds[0] - bounds[2]) % 360
        bounds[0::2, (gaps > 0) & (gaps < _BAND_DEGREES)] = [[-180], [180]]
    ranks = disks["key"].to_numpy()[firsts] - sizes * rows  # by size, and then by age
    summary = disks.loc[:, disks.columns.str.startswith(_USERS)].take(firsts).reset_index(drop=True)
    summary = summary.assign(size=sizes, **dict(zip(SIDES, bounds, strict=True)), rank=ranks)
    if "z" in disks:
        summary["bottom"] = (disks["z"] - disks["r"]).groupby(numbers).min()
        summary["top"] = (disks["z"] + disks["r"]).groupby(numbers).max()
    return summary
