"""Labels a Dask dataframe: each tile apart, and then the labels that share a disk are united.

A *node* is a component of one tile. Only the nodes that share a disk with another meet in one task.
"""

from collections.abc import Mapping
from typing import Any

import dask
import dask.dataframe
import numpy as np
import pandas as pd

from diskgraph.frames.keywords import LibraryReporter
from diskgraph.frames.labelled import annotated_frame
from diskgraph.frames.partitioned.identities import Naming, identify, names_of, with_repeats
from diskgraph.frames.partitioned.reading import (
    GEOMETRY,
    Partition,
    PartitionedTable,
    Plan,
    Table,
    disks_of,
    exchange,
    hashes,
    texts,
)
from diskgraph.frames.partitioned.tiles import Balls, Tiling
from diskgraph_tables.arrays import Indices
from diskgraph_tables.collecting import DiskRows
from diskgraph_tables.labelling import load_engine
from diskgraph_tables.reporting import SILENT
from diskgraph_tables.write.table import ADDED_COLUMNS

_COMPONENT, _SIZE = ADDED_COLUMNS
_FEWEST_TILE_ROWS = 32
_NODE_BITS = 32  # a node is its task's number, and below these bits its row there


def label_partitioned(native: Any, table: PartitionedTable, keywords: Mapping[str, Any]) -> Any:
    table.settle(keywords)
    naming, repeats, clashes = identify(table)
    table.warn_of_skipped(clashes)
    load_engine(LibraryReporter())  # so that the workers do not each compile it
    plan, count, tiling = table.plan, len(table.parts), _tiling(table)

    shared = {"tiling": dask.delayed(tiling, traverse=False), "naming": naming}
    scattered = table.each(_scatter, repeats, nout=2, **shared)
    # The sample has the types that the partitions have, as an empty frame may not.
    copies, _ = _scatter(plan.sample, None, plan, None, tiling, naming)
    meta, surface = copies.iloc[:0], (plan.options.gap, plan.surface.surface.sphere)
    tiles = exchange([each[0] for each in scattered], meta, tiling.tasks)
    nodes = _label_tile(meta.set_index("target"), *surface, table.starts)
    labelled = tiles.map_partitions(_label_tile, *surface, table.starts, meta=nodes)
    returned = labelled.set_index("target", divisions=list(range(count + 1))).to_delayed()
    gathered = [
        dask.delayed(_gather, nout=2)(each, own[1])
        for each, own in zip(returned, scattered, strict=True)
    ]
    united = dask.delayed(_unite_nodes)([each[1] for each in gathered])
    prefix = plan.options.id_prefix
    labels = dask.persist(*(dask.delayed(_finish)(each[0], united, prefix) for each in gathered))

    names = meta["name"].array if "name" in meta else texts([]) if prefix else np.empty(0, np.int64)
    added = {_COMPONENT: names, _SIZE: np.empty(0, np.int64)}
    none = np.empty(0)
    no_rows = DiskRows(None, none, none, none, none.astype(np.intp), None, None)
    empty = annotated_frame(table.frame, table.reader, no_rows, keywords, added)
    results = table.each(_attach, labels, columns=list(empty.columns), attrs=empty.attrs)
    divisions = native.divisions if native.npartitions == count else None
    return dask.dataframe.from_delayed(results, meta=empty, divisions=divisions, verify_meta=False)


def _tiling(table: PartitionedTable) -> Tiling:
    sample = pd.concat([each.disks for each in table.surveys])
    sphere = table.reader.surface.sphere
    # A partition sends only one of its equal disks.
    weights = np.concatenate(
        [(each.disks["weight"] * ~_is_copy(each.disks)).to_numpy() for each in table.surveys]
    )
    balls = Balls.of(sample, table.options.gap, sphere)
    # Two disks that touch share a point between their centres, or on a sphere one on its surface.
    extremes = [balls.centres.min(1, initial=np.inf), balls.centres.max(1, initial=-np.inf)]
    box = np.array(
        extremes
        if sphere is None and len(sample)
        else np.outer([-1, 1], [1.0] * len(balls.centres))
    )
    most_rows = max(_FEWEST_TILE_ROWS, *(each.rows for each in table.partitions))
    return Tiling(balls, weights, box, most_rows)


def _is_copy(disks: Table) -> Any:
    return disks.duplicated(list(disks.columns.intersection([*GEOMETRY, "subset"])))


def _scatter(
    part: Table, place: Partition | None, plan: Plan, repeats: Table, tiling: Tiling, naming: Naming
) -> tuple[Table, Table]:
    """Copy a partition's disks for the tasks that need them. Also give each row's `stand_in`.

    Disks that are known here to be connected all go by the key of the first, their stand-in.
    """
    if place:
        place.check(part)
    chunk, _ = plan.read(part)
    disks = disks_of(chunk, place.start if place else 0, plan.options)
    if naming != "position":
        disks["name"] = names_of(part, chunk, plan, naming)
    disks = with_repeats(disks, repeats)
    gap, sphere = plan.options.gap, plan.surface.surface.sphere
    firsts = _first_equal(disks)
    is_first = firsts == np.arange(len(disks))
    links = [np.stack([np.flatnonzero(~is_first), firsts[~is_first]])]

    def unite(rows: Indices) -> Indices:
        labels = rows[_components(disks.iloc[rows], gap, sphere)]
        links.append(np.stack([rows, labels])[:, rows != labels])
        return rows[rows == labels]

    routes = list(tiling.route(Balls.of(disks, gap, sphere), np.flatnonzero(is_first), unite))
    tasks, sent = zip(*routes, strict=True)
    rows, stand_ins = np.concatenate(sent), _least_connected(len(disks), *np.hstack(links))
    # One copy carries the weight of all the rows that its stand-in stands for.
    carriers, weights = np.zeros(len(disks), np.intp), np.zeros(len(rows), np.int64)
    carriers[stand_ins[rows]] = np.arange(len(rows))
    np.add.at(weights, carriers[stand_ins], disks["weight"].to_numpy())
    own = disks[disks.columns.intersection([*GEOMETRY, "subset"])].take(rows)
    named = {n: disks[n].array.take(stand_ins[rows]) for n in ("key", "name") if n in disks}
    targets = np.repeat(np.array(tasks, np.int32), list(map(len, sent)))
    keys = disks["key"].to_numpy()
    places = pd.DataFrame({"key": keys, "stand_in": stand_ins.astype(np.int32)})
    return own.assign(**named, weight=weights, target=targets).reset_index(drop=True), places


def _first_equal(disks: Table) -> Indices:
    """The first row that has the very same disk, for each row."""
    digests = np.sort(hashes(disks["x"]) * np.uint64(3) + hashes(disks["y"]))
    if not (digests[1:] == digests[:-1]).any():
        return np.arange(len(disks))
    same = list(disks.columns.intersection([*GEOMETRY, "subset"]))
    numbers = disks.groupby(same, sort=False).ngroup().to_numpy()
    return _least_of(numbers, np.arange(len(disks)))


def _label_tile(copies: Table, gap: float, sphere: float | None, starts: Indices) -> Table:
    """Give each copy its node, with the node's size, first key and name."""
    labels, keys = _components(copies, gap, sphere), copies["key"].to_numpy()
    firsts = _least_of(labels, keys)
    sizes = np.bincount(labels, copies["weight"].to_numpy()).astype(np.int64)
    task = int(copies.index[0]) if len(copies) else 0
    nodes = {"key": keys, "node": (task << _NODE_BITS) + labels, "first": keys[firsts]}
    nodes |= {"name": copies["name"].array.take(firsts)} if "name" in copies else {}
    targets = (np.searchsorted(starts, keys, "right") - 1).astype(np.int32)
    return pd.DataFrame(nodes | {"size": sizes[labels], "target": targets}, copy=False)


def _gather(copies: Table, places: Table) -> tuple[Table, tuple[Indices, Table]]:
    """One node for each row of a partition; and the pairs of nodes that share a disk, described."""
    keys, nodes = places["key"].to_numpy(), copies["node"].to_numpy()
    start = keys[0] if len(keys) else 0
    chosen = np.zeros(keys[-1] + 1 - start if len(keys) else 0, np.intp)
    chosen[rows := copies["key"].to_numpy() - start] = np.arange(len(copies))
    others = np.flatnonzero(nodes != nodes[chosen[rows]])
    pairs = np.stack([others, chosen[rows[others]]])
    described = copies.drop(columns="key").reset_index(drop=True)
    own = described.take(chosen[keys[places["stand_in"]] - start]).assign(key=keys)
    edges = pd.DataFrame(nodes[pairs].T).drop_duplicates().to_numpy().T
    return own.reset_index(drop=True), (
        edges,
        described.take(pairs.ravel()).drop_duplicates("node"),
    )


def _unite_nodes(shared: list[tuple[Indices, Table]]) -> Table:
    """The size, first key and name of the whole component of each shared node."""
    edges, described = zip(*shared, strict=True)
    nodes = pd.concat(described).drop_duplicates("node").sort_values("node")
    roots = _least_connected(len(nodes), *np.searchsorted(nodes["node"], np.hstack(edges)))
    sizes = np.bincount(roots, nodes["size"].to_numpy()).astype(np.int64)[roots]
    firsts = nodes.take(_least_of(roots, nodes["first"].to_numpy()))
    return firsts.assign(node=nodes["node"].to_numpy(), size=sizes).set_index("node")


def _finish(own: Table, united: Table, prefix: str) -> Table:
    rows = united.index.get_indexer(own["node"])
    rows = np.where(rows < 0, len(united) + np.arange(len(own)), rows)
    whole = pd.concat([united, own[united.columns]]).take(rows)
    names = whole["name" if "name" in whole else "first"].array
    if prefix and "name" not in whole:
        names = prefix + texts(names.astype(str))
    return pd.DataFrame({"key": own["key"], _COMPONENT: names, _SIZE: whole["size"].array})


def _attach(
    part: Table, place: Partition, plan: Plan, labels: Table, columns: list[Any], attrs: Any
) -> Table:
    place.check(part)
    part = part if len(labels) == len(part) else part.iloc[labels["key"] - place.start]
    part = part.set_axis(columns[:-2], axis=1)
    part = part.assign(**{name: labels[name].array for name in ADDED_COLUMNS})
    part.attrs = attrs
    return part


def _components(disks: Table, gap: float, sphere: float | None) -> Indices:
    xs, ys, zs, rs = (disks[name].to_numpy() if name in disks else None for name in GEOMETRY)
    subsets = pd.factorize(disks["subset"])[0] if "subset" in disks else None
    # Dask already gives each core a task.
    return load_engine(SILENT)(xs, ys, rs, z=zs, gap=gap, sphere=sphere, subsets=subsets, threads=1)


def _least_of(numbers: Indices, keys: Indices) -> Indices:
    """For each row, a row of the same number that has the least key."""
    least, rows = np.full(len(keys), np.iinfo(np.int64).max), np.zeros(len(keys), np.intp)
    np.minimum.at(least, numbers, keys)
    holders = np.flatnonzero(keys == least[numbers])
    rows[numbers[holders]] = holders
    return rows[numbers]


def _least_connected(count: int, a: Indices, b: Indices) -> Indices:
    """For each of `count` items, the least that the links from `a` to `b` connect it to."""
    roots = np.arange(count)
    while len(a):
        np.minimum.at(roots, np.maximum(a, b), np.minimum(a, b))
        while not np.array_equal(roots, shorter := roots[roots]):
            roots = shorter
        a, b = roots[a], roots[b]
        a, b = a[a != b], b[a != b]
    return roots
