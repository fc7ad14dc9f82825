"""What names a table's disks, and which rows repeat one. An id may come again in any partition."""

from itertools import pairwise
from typing import Any, Literal, NamedTuple

import dask
import numpy as np
import pandas as pd

from diskgraph.frames.keywords import errors_with_keywords
from diskgraph.frames.partitioned.reading import (
    GEOMETRY,
    Delayed,
    Partition,
    PartitionedTable,
    Plan,
    Table,
    disks_of,
    exchange,
    hashes,
    texts,
)
from diskgraph_tables.disks.chunks import DiskChunk

Naming = Literal["position", "index", "id", "subset and id"]


class Identities(NamedTuple):
    """How disks are named, and for each partition its rows that `with_repeats` must mend."""

    naming: Naming
    repeats: list[Delayed]
    clashes: int = 0


def identify(table: PartitionedTable) -> Identities:
    """As for a frame in memory: by a column of ids, or a unique index, or else by position."""
    none: list[Delayed] = [None] * len(table.parts)
    filled = [survey for survey, p in zip(table.surveys, table.partitions, strict=True) if p.rows]
    naming: Naming = "index" if table.mapping.id is None else "id"
    if naming == "index":
        is_fit = all(each.has_index_ids for each in filled)
        if not (filled and is_fit) or len({each.first_label for each in filled}) < len(filled):
            return Identities("position", none)
    ranges = [each.id_range for each in filled if each.id_range]
    if len(ranges) == len(filled) and all(a[1] < b[0] for a, b in pairwise(sorted(ranges))):
        return Identities(naming, none)

    count = len(table.parts)
    digests = table.each(_id_digests, count=count)
    meta = pd.DataFrame({"digest": np.empty(0, np.uint64), "target": np.empty(0, np.int32)})
    if not exchange(digests, meta, count).map_partitions(_has_repeats, meta=(None, bool)).any().compute():
        return Identities(naming, none)

    meta = _id_rows(table.sample.iloc[:0], None, table.plan, count)
    shuffled = exchange(table.each(_id_rows, count=count), meta, count).to_delayed()
    judged = [dask.delayed(_judge, nout=2)(each, table.starts) for each in shuffled]
    meta = _judge(meta.set_index("target"), table.starts)[0]
    repeats = exchange([each[0] for each in judged], meta, count).to_delayed()
    *repeats, facts = dask.persist(*repeats, dask.delayed(list)([each[1] for each in judged]))
    is_repeated, is_shared, clashes, first_clashes = zip(*facts.compute(), strict=True)
    if naming == "index":
        return Identities("position" if any(is_repeated) else naming, none)
    if sum(clashes) and (table.options.strict or not table.options.skip_bad_rows):
        key = min(first_clashes)
        number = int(np.searchsorted(table.starts, key, "right")) - 1
        table.each(_reject, key=key)[number].compute()
    return Identities("subset and id" if any(is_shared) else naming, repeats, sum(clashes))


def with_repeats(disks: Table, repeats: Table | None) -> Table:
    """Give each row a `weight`, which is 1 for its disk's first. Leave out those that clash."""
    weights = np.ones(len(disks), np.int64)
    if repeats is None or not len(repeats):
        return disks.assign(weight=weights)
    rows, disks = np.searchsorted(disks["key"], repeats["key"]), disks.copy()
    for name in disks.columns.intersection(GEOMETRY):
        disks.loc[rows, name] = repeats[name].to_numpy()
    weights[rows] = repeats["is_first"]
    return disks.assign(weight=weights).drop(index=rows[repeats["clashes"]]).reset_index(drop=True)


def names_of(part: Table, chunk: DiskChunk | None, plan: Plan, naming: Naming) -> Any:
    """The name of each row of the chunk, as a component that begins with it has it."""
    column, prefix = chunk and chunk.mapping.id, plan.options.id_prefix
    if chunk is None:
        return texts([])
    if naming == "subset and id":
        return texts(chunk.groups) + "/" + texts(chunk.ids)
    if column and (prefix or column in chunk.mapping.fields):
        return texts(chunk.ids)
    labels = {str(label): label for label in part.columns}
    values = part[labels[column]] if column in labels else part.index.get_level_values(column or 0)
    if isinstance(values.dtype, pd.CategoricalDtype):  # each partition may have its own categories
        values = values.astype(values.dtype.categories.dtype)
    names = values.array.take(chunk.positions)
    return prefix + texts(names.astype(str)) if prefix else names


def _id_texts(part: Table, chunk: DiskChunk | None, plan: Plan) -> Any:
    if chunk is None or chunk.mapping.id:
        return texts(chunk.ids if chunk else [])
    return texts(part.index.astype(str))[chunk.positions]


def _id_digests(part: Table, place: Partition, plan: Plan, count: int) -> Table:
    chunk, reader = plan.read(part)
    column = reader.starts[0].mapping.id
    ids = part.index if column is None else part.get(column)
    is_plain = ids is not None and isinstance(ids.dtype, np.dtype) and ids.dtype.kind in "iu"
    digests = hashes(ids if is_plain else _id_texts(part, chunk, plan))
    return pd.DataFrame(
        {"digest": digests, "target": (digests % np.uint64(count)).astype(np.int32)}
    )


def _has_repeats(part: Table) -> Any:
    digests = np.sort(part["digest"].to_numpy())
    return pd.Series([bool((digests[1:] == digests[:-1]).any())])


def _id_rows(part: Table, place: Partition | None, plan: Plan, count: int) -> Table:
    chunk, _ = plan.read(part)
    ids = _id_texts(part, chunk, plan)
    rows = disks_of(chunk, place.start if place else 0, plan.options)
    if plan.options.every:
        rows["time"] = chunk.times if chunk else np.empty(0, np.int64)
    return rows.assign(id=ids, target=(hashes(ids) % np.uint64(count)).astype(np.int32))


def _judge(rows: Table, starts: Any) -> tuple[Table, tuple[bool, bool, int, int]]:
    """Find the rows of disks that have several, among all the rows of some ids."""
    rows = rows[rows.duplicated("id", keep=False).to_numpy()].sort_values("key")
    rows, same = rows.reset_index(drop=True), ["id", *rows.columns.intersection(["subset"])]
    is_repeated, is_shared = len(rows) > 0, rows["id"].nunique() < len(rows.drop_duplicates(same))
    rows = rows[rows.duplicated(same, keep=False)]
    axes = list(rows.columns.intersection(GEOMETRY))
    if "time" in rows:  # as in `track`, an id is where its latest fix of the tick puts it
        latest = rows.sort_values("time", kind="stable").groupby(same)[axes].transform("last")
        rows = rows.assign(**latest)
    clashes = (rows.groupby(same)[axes].transform("first") != rows[axes]).any(axis=1).astype(bool)
    repeats = rows[["key", *axes]].assign(
        is_first=~rows.duplicated(same),
        clashes=clashes,
        target=(np.searchsorted(starts, rows["key"], "right") - 1).astype(np.int32),
    )
    first_clash = int(rows["key"][clashes].min()) if clashes.any() else int(starts[-1])
    return repeats, (is_repeated, is_shared, int(clashes.sum()), first_clash)


def _reject(part: Table, place: Partition, plan: Plan, key: int) -> None:
    chunk, reader = plan.read(part)
    assert chunk is not None
    with errors_with_keywords():
        reader.reject(chunk.conflict(int(np.searchsorted(chunk.positions, key - place.start))))
