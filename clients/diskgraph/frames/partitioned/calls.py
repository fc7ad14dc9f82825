"""The way into the calls on a Dask dataframe."""

from collections.abc import Callable, Mapping
from typing import Any

import dask

from diskgraph.frames.keywords import checked
from diskgraph.frames.partitioned.labelling import label_partitioned
from diskgraph.frames.partitioned.reading import PartitionedTable, ReorderedError
from diskgraph.frames.partitioned.summary import summarize_partitioned


def label(native: Any, keywords: Mapping[str, Any]) -> Any:
    return _run(label_partitioned, native, checked(keywords))


def summarize(native: Any, keywords: Mapping[str, Any]) -> Any:
    return _run(summarize_partitioned, native, checked(keywords))


def _run(call: Callable[..., Any], native: Any, keywords: Mapping[str, Any]) -> Any:
    """The frame is read several times, so one that comes out differently each time is kept."""
    with dask.config.set({"dataframe.convert-string": False}):
        try:
            return call(native, PartitionedTable(native), keywords)
        except ReorderedError:
            native = native.persist()
            return call(native, PartitionedTable(native), keywords)
