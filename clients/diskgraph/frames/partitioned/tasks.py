"""The ways in which our steps use Dask: a task for each partition, and its shuffle."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import dask
import dask.dataframe as dd
import numpy as np
import pandas

from diskgraph_tables.arrays import Indices

T = TypeVar("T")
# Neither library's types are checked.
Part: TypeAlias = Any
DaskFrame: TypeAlias = Any


def fixed(frame: DaskFrame) -> DaskFrame:
    """The same frame, in partitions that Dask will no longer join to suit a later step."""
    frame = frame.optimize()
    with dask.config.set({"dataframe.convert-string": False}):
        parts = frame.to_delayed(optimize_graph=False)
        return dd.from_delayed(
            parts, meta=frame._meta, divisions=frame.divisions, verify_meta=False
        )


def with_type(values: Part, kind: Any) -> Part:
    """Categories that Dask does not know are left to each partition."""
    is_unknown = dd.utils.UNKNOWN_CATEGORIES in getattr(kind, "categories", ())
    return values.astype("category" if is_unknown else kind)


def each_partition(
    task: Callable[..., Part], frame: DaskFrame, *others: DaskFrame, meta: Part
) -> Any:
    """Call `task` lazily with a partition's number, the partition, and those of `others`.

    Dask's own `partition_info` counts anew when only some of the partitions are asked for.
    """
    count = frame.npartitions
    numbers = dd.from_pandas(pandas.DataFrame({"number": range(count)}), npartitions=count)
    return dd.map_partitions(
        _numbered,
        frame,
        numbers,
        *others,
        task=task,
        meta=meta,
        align_dataframes=False,
        enforce_metadata=False,
        transform_divisions=False,
    )


def _numbered(part: Part, numbers: Part, *others: Part, task: Callable[..., Part]) -> Part:
    return task(int(numbers["number"].iloc[0]), part, *others)


def gather(task: Callable[[int, Part], T], frame: DaskFrame) -> Sequence[T]:
    """Run `task` on each partition now, and fetch its small results."""
    call = dask.delayed(task)
    results: Sequence[T] = dask.compute(*(call(*each) for each in enumerate(frame.to_delayed())))
    return results


def shuffled(frame: DaskFrame, count: int) -> DaskFrame:
    """Bring each row to the partition that its column `to` names. Their order is lost."""
    if count == 1:
        return frame.repartition(npartitions=1)
    return frame.set_index("to", divisions=list(range(count + 1)))


def hashes(values: Part) -> Any:
    """A number for each row of a column or a frame, which is the same in every process."""
    return pandas.util.hash_pandas_object(values, index=False, categorize=False).to_numpy()


def buckets(values: Part, count: int) -> Any:
    """The column `to` that brings equal values together."""
    return (hashes(values) % np.uint64(count)).astype(np.int32)


def first_alike(frame: Part, columns: Sequence[str]) -> Indices:
    """For each row, the position of the first that has the same values in these columns."""
    numbers: Indices = frame.groupby(list(columns), sort=False).ngroup().to_numpy()
    return least_of(numbers, np.arange(len(frame)))[numbers]


def least_of(numbers: Indices, values: Indices) -> Indices:
    """For each number, the least of the values that stand beside it."""
    least = np.full(numbers.max(initial=-1) + 1, np.iinfo(np.int64).max)
    np.minimum.at(least, numbers, values)
    return least
