"""Labels each tile by itself, and unites the components that share disks."""

import warnings
import zlib
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas

from diskgraph.frames.keywords import LibraryReporter, TableWarning, checked, read_options
from diskgraph.frames.labelled import label_frame
from diskgraph.frames.partitioned.reading import Reading, top_of
from diskgraph.frames.partitioned.table import READ_AGAIN, DaskTable, Rows, with_repeats
from diskgraph.frames.partitioned.tasks import (
    DaskFrame,
    Part,
    each_partition,
    first_alike,
    fixed,
    hashes,
    least_of,
    shuffled,
    with_type,
)
from diskgraph.frames.partitioned.tiles import Balls, Tiling, least_connected
from diskgraph_tables.errors import TableError
from diskgraph_tables.labelling import load_engine
from diskgraph_tables.reporting import SILENT
from diskgraph_tables.write.table import ADDED_COLUMNS

# A tile has about as many disks as a partition, within these bounds.
_LEAST_TILE_ROWS, _MOST_TILE_ROWS = 10_000, 1_000_000
_ROWS_DIGESTED = 1000
_COMPONENT, _SIZE = ADDED_COLUMNS


def label_dask(frame: DaskFrame, keywords: Mapping[str, Any]) -> DaskFrame:
    """Survey the frame now. The labels are worked out when the result is computed.

    Each step's columns:

    - `_scatter`: copies of disks. `row` is a disk's number in the table, or that of its leader if
      it has one: the first of the disks in its partition that are already known to be connected
      to it. One copy of each `row` has the `size` of those disks, and the others have 0.
    - `_label_tile`: `root` is the first row of the copy's component in its tile, and `name` that
      row's. The component `is_open` if one of its rows has several copies. If not, it is whole, and
      `size` becomes its size.
    - `_borders` and `_unite`: the same for the open components, once they are whole.
    """
    frame = fixed(frame)
    reading = Reading(frame, top_of(frame), read_options(checked(keywords)))
    table = DaskTable(frame, reading, LibraryReporter())
    rows, nothing = table.rows, reading.top.iloc[:0]
    tiling = _tiling(table)

    scatter = partial(_scatter, rows, tiling, any(each.has_duplicates for each in table.surveys))
    scattered = each_partition(scatter, frame, *table.repeats, meta=scatter(0, nothing))
    # Dask's own filter would first align the frame with its mask, by a shuffle.
    followers = scattered.map_partitions(_followers, meta=_followers(scattered._meta))
    tiles = shuffled(scattered.map_partitions(_copies, meta=scattered._meta), tiling.count)
    label_tile = partial(_label_tile, rows)
    labelled = each_partition(label_tile, tiles, meta=label_tile(0, tiles._meta))
    labelled = shuffled(labelled, frame.npartitions)
    borders = each_partition(_borders, labelled, meta=_borders(0, labelled._meta))
    united = each_partition(_unite, shuffled(borders, 1), meta=_unite(0, borders._meta))

    with warnings.catch_warnings(action="ignore", category=TableWarning):
        model = label_frame(reading.top, keywords).iloc[:0]  # has the new columns, and the attrs
    kind, column = labelled._meta["name"].dtype, reading.mapping.id
    if rows.has_text_names:
        kind = str
    elif column in frame.columns or (column is None and rows.uses_index):
        kind = (frame._meta[column] if column else frame._meta.index).dtype
    model = (
        frame._meta.set_axis(model.columns[:-2], axis=1)
        .assign(**{_COMPONENT: pandas.array([], kind), _SIZE: np.empty(0, np.int64)})
        .__finalize__(model)
    )
    join = partial(_join, rows, model)
    return each_partition(join, frame, labelled, followers, united, meta=model)


def _tiling(table: DaskTable) -> Tiling:
    reading, filled = table.rows.reading, [each for each in table.surveys if each.disks]
    sample = pandas.concat([each.sample for each in filled or table.surveys])
    corners = np.concatenate([each.bounds for each in filled] or [np.zeros((1, 3))])
    usual = sum(each.disks for each in filled) / max(len(filled), 1)
    balls = Balls.of(sample, reading.options.gap, reading.sphere)
    return Tiling(
        balls,
        sample["weight"].to_numpy(),
        np.array([corners.min(0), corners.max(0)])[:, : len(balls.centres)],
        rows=min(max(usual, _LEAST_TILE_ROWS), _MOST_TILE_ROWS),
        is_sphere=reading.sphere is not None,
    )


def _scatter(
    rows: Rows, tiling: Tiling, has_duplicates: bool, number: int, part: Part, repeats: Part = None
) -> Part:
    """Rows with a `to` below 0 stay here, and say that the row `row` has the leader `size`.

    The first of those is not a row's, and has the partition's digest as its `size`.
    """
    reading = rows.reading
    disks = with_repeats(rows.disks(number, part), reading.shape, repeats)
    columns, everyone = [*reading.shape, *reading.subset], np.arange(len(disks))
    alike = first_alike(disks, columns) if has_duplicates else everyone
    balls = Balls.of(disks, reading.options.gap, reading.sphere)
    copies, tiles, pairs = tiling.place(disks, balls, everyone[alike == everyone])
    leaders = least_connected(pairs, len(disks))[alike]
    followers, led = everyone[leaders != everyone], leaders[copies]

    numbers, sizes = disks["row"].to_numpy(), np.zeros(len(copies), np.int64)
    heads = np.flatnonzero(leaders == everyone)
    totals = np.bincount(leaders, disks["size"], len(disks))
    sizes[least_of(led, np.arange(len(led)))[heads]] = totals[heads]
    is_shared = np.bincount(led)[led] > 1
    digests = np.full(min(len(disks), 1), _digest(part))
    followers = np.concatenate([everyone[:1], followers])
    followed = np.concatenate([digests, numbers[leaders[followers[1:]]]])
    sources = np.concatenate([copies, followers])
    return pandas.DataFrame(
        {name: disks[name].array.take(sources) for name in columns}
        | {
            "row": numbers[np.concatenate([led, followers])],
            "size": np.concatenate([sizes, followed]),
            "name": rows.names(part, disks).take(leaders[sources]),
            "is_shared": np.concatenate([is_shared, np.zeros(len(followers), bool)]),
            "to": np.concatenate([tiles, np.full(len(followers), -1)]).astype(np.int32),
        },
        copy=False,
    )


def _copies(scattered: Part) -> Part:
    return scattered.iloc[: np.count_nonzero(scattered["to"] >= 0)]


def _followers(scattered: Part) -> Part:
    return scattered.loc[scattered["to"] < 0, ["row", "size"]]


def _digest(part: Part) -> int:
    """Of the order of a partition's rows, which after a shuffle may differ each time."""
    some = part.iloc[:: len(part) // _ROWS_DIGESTED + 1].select_dtypes(["number", "string"])
    return zlib.crc32(hashes(some.assign(_=0)).tobytes())


def _label_tile(rows: Rows, number: int, tile: Part) -> Part:
    reading, numbers, sizes = rows.reading, tile["row"].to_numpy(), tile["size"].to_numpy()
    labels = np.arange(len(tile))
    if len(tile):
        labels = load_engine(SILENT)(
            **{name: tile[name].to_numpy() for name in reading.shape},
            subsets=pandas.factorize(tile["subset"])[0] if reading.subset else None,
            gap=reading.options.gap,
            sphere=reading.sphere,
            threads=1,  # Dask runs a task on each core
        )
    roots = least_of(labels, numbers)[labels]
    at_root = np.flatnonzero(roots == numbers)
    is_open = np.bincount(labels, tile["is_shared"])[labels] > 0
    return pandas.DataFrame(
        {
            "row": numbers,
            "root": roots,
            "name": tile["name"].array.take(least_of(labels[at_root], at_root)[labels]),
            "size": np.where(is_open, sizes, np.bincount(labels, sizes)[labels].astype(np.int64)),
            "is_open": is_open,
            "to": rows.home(numbers),
        },
        copy=False,
    )


def _borders(number: int, labelled: Part) -> Part:
    """Each open component's share of this partition, and the `other` roots of its rows."""
    shared = labelled[labelled["is_open"]].reset_index(drop=True)
    shared["other"] = shared.groupby("row", sort=False)["root"].transform("min")
    pairs = shared.groupby(["root", "other"], sort=False, as_index=False)
    return pairs.agg(name=("name", "first"), size=("size", "sum"))


def _unite(number: int, borders: Part) -> Part:
    roots, firsts, numbers = np.unique(borders["root"], return_index=True, return_inverse=True)
    pairs = np.array([numbers, np.searchsorted(roots, borders["other"])])
    least = least_connected(pairs, len(roots))
    sizes = np.bincount(least[numbers], borders["size"])[least].astype(np.int64)
    names = borders["name"].array.take(firsts[least])
    return pandas.DataFrame({"root": roots, "name": names, "size": sizes})


def _join(
    rows: Rows, model: Part, number: int, part: Part, labelled: Part, followers: Part, united: Part
) -> Part:
    if len(followers) and followers["size"].iloc[0] != _digest(part):
        raise TableError(READ_AGAIN)  # as it was after a worker was lost
    followers = followers.iloc[1:]
    # For each row of the partition, its place in `labelled` and `united`, taken end to end.
    places, is_open = np.arange(len(labelled)), labelled["is_open"].to_numpy()
    roots = labelled["root"].to_numpy()[is_open]
    places[is_open] = len(labelled) + np.searchsorted(united["root"].to_numpy(), roots)
    start, found = rows.offsets[number], np.full(len(part), -1)
    found[labelled["row"].to_numpy() - start] = places
    found[followers["row"].to_numpy() - start] = found[followers["size"].to_numpy() - start]
    if not (is_kept := found >= 0).all():
        part, found = part[is_kept], found[is_kept]

    answers = pandas.concat([each[["name", "size"]] for each in (labelled, united)]).iloc[found]
    names = with_type(answers["name"], model[_COMPONENT].dtype)
    result = part.set_axis(model.columns[:-2], axis=1).assign(
        **{_COMPONENT: names.array, _SIZE: answers["size"].array}
    )
    result.attrs = model.attrs
    return result
