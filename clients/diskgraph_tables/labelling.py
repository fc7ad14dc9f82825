"""Finds the components of files' rows in this process, with no server."""

from collections.abc import Iterator
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from diskgraph_cli.reading.batch import Batch
from diskgraph_cli.reading.options import ReadOptions
from diskgraph_cli.reading.reader import DiskReader
from diskgraph_cli.terminal import counted, note
from diskgraph_cli.writing.table import ADDED_COLUMNS, Page, Spool, Table

if TYPE_CHECKING:
    from diskgraph_engine import DiskGraph


class Labeller:
    """Inserts disks as a tenant would: an id that comes again, unchanged, is the same disk."""

    def __init__(self, options: ReadOptions, reader: DiskReader, spool: Spool | None) -> None:
        self._options, self._reader, self._spool = options, reader, spool
        self._site_of: dict[str, int] = {}
        self._disks = np.empty((0, 3))
        self._page_sites: list[NDArray[np.intp]] = []
        self.rows = 0

    @cached_property
    def _graph(self) -> "DiskGraph":
        # Not before it is needed: a file that is refused should not wait for the engine to load.
        from diskgraph_engine import DiskGraph
        from diskgraph_engine.warm_up import warm_up

        warm_up(lambda: note("Compiling the engine. This happens only once."))
        return DiskGraph(gap=self._options.gap, sphere=self._options.sphere)

    def add(self, batch: Batch) -> None:
        first = len(self._site_of)
        disks = np.column_stack([batch.xs, batch.ys, batch.rs])
        sites = self._assign_sites(batch.ids)
        numbers, first_rows = np.unique(sites, return_index=True)
        new = disks[first_rows[numbers >= first]]
        self._remember(first, new)
        clashing = (self._disks[sites] != disks).any(axis=1)
        if clashing.any():
            for row in np.flatnonzero(clashing).tolist():
                self._reader.reject(batch.conflict(row))
            batch, sites = batch.only(np.flatnonzero(~clashing).tolist()), sites[~clashing]
        self._graph.insert_many(*np.ascontiguousarray(new.T))
        self.rows += len(batch)
        if self._spool is not None and len(batch):
            self._spool.add(_page(batch))
            self._page_sites.append(sites)

    def table(self) -> Table:
        """Return every row that was added, with its component and that component's size."""
        labels = self._graph.labels()
        sizes = np.bincount(labels)
        ids = np.array(list(self._site_of), dtype=object)
        renames = _make_way(list(self._reader.column_names))

        def pages() -> Iterator[Page]:
            for page, sites in zip(self._spool or (), self._page_sites, strict=True):
                oldest = labels[sites]
                yield page.renamed(renames).labelled(ids[oldest].tolist(), sizes[oldest].tolist())

        names = [renames.get(name, name) for name in self._reader.column_names]
        return Table([*names, *ADDED_COLUMNS], pages, self.rows, self._options.sphere is None)

    def summary(self) -> dict[str, int]:
        graph = self._graph
        return {"disks": len(graph), "components": graph.component_count, "largest": graph.largest}

    def report(self) -> str:
        graph, repeats = self._graph, self.rows - len(self._graph)
        return (
            f"{counted(len(graph), 'disk')} in {counted(graph.component_count, 'component')}; "
            f"the largest has {graph.largest:,}."
            + (f" {counted(repeats, 'row')} repeated a disk." if repeats else "")
        )

    def _assign_sites(self, ids: list[str]) -> NDArray[np.intp]:
        site_of, first = self._site_of, len(self._site_of)
        fresh = dict(zip(ids, count(first)))
        if len(fresh) == len(ids) and site_of.keys().isdisjoint(fresh):
            site_of.update(fresh)
            return np.arange(first, first + len(ids))
        return np.array([site_of.setdefault(each, len(site_of)) for each in ids], dtype=np.intp)

    def _remember(self, first: int, new: NDArray[np.float64]) -> None:
        end = first + len(new)
        if end > len(self._disks):
            grown = np.empty((2 * end, 3))
            grown[:first] = self._disks[:first]
            self._disks = grown
        self._disks[first:end] = new


def _page(batch: Batch) -> Page:
    binding, rows = batch.binding, batch.rows
    numeric = (binding.x, binding.y, binding.size)
    spelled = {name: name in numeric for name in rows.columns if name != binding.id}
    centre = (binding.x, binding.y)
    return Page(
        rows.columns, batch.xs, batch.ys, centre, binding.id, spelled if rows.form.untyped else {}
    )


def _make_way(names: list[str]) -> dict[str, str]:
    """Find new names for input columns that are called like the ones we add."""
    renames = {}
    for name in ADDED_COLUMNS:
        free = name
        while free in names:
            free = f"input_{free}"
        if free != name:
            renames[name] = free
            note(f"The input's column '{name}' is written as '{free}'.")
    return renames
