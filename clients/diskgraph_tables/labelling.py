"""Finds the components of files' rows in this process, with no server."""

from collections.abc import Iterator
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from diskgraph_tables.options import ReadOptions
from diskgraph_tables.reader import DiskReader
from diskgraph_tables.reporting import Reporter
from diskgraph_tables.schema.chunks import DiskChunk
from diskgraph_tables.wording import counted
from diskgraph_tables.write.table import ADDED_COLUMNS, Spool, Table, TablePage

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

        warm_up(lambda: self._reader.reporter.note("Compiling the engine. This happens only once."))
        return DiskGraph(gap=self._options.gap, sphere=self._options.sphere)

    def add(self, chunk: DiskChunk) -> None:
        first = len(self._site_of)
        disks = np.column_stack([chunk.xs, chunk.ys, chunk.rs])
        sites = self._assign_sites(chunk.ids)
        numbers, first_rows = np.unique(sites, return_index=True)
        new = disks[first_rows[numbers >= first]]
        self._remember(first, new)
        clashing = (self._disks[sites] != disks).any(axis=1)
        if clashing.any():
            for row in np.flatnonzero(clashing).tolist():
                self._reader.reject(chunk.conflict(row))
            chunk, sites = chunk.only(np.flatnonzero(~clashing).tolist()), sites[~clashing]
        self._graph.insert_many(*np.ascontiguousarray(new.T))
        self.rows += len(chunk)
        if self._spool is not None and len(chunk):
            self._spool.add(_page(chunk))
            self._page_sites.append(sites)

    def table(self) -> Table:
        """Return every row that was added, with its component and that component's size."""
        labels = self._graph.labels()
        sizes = np.bincount(labels)
        ids = np.array(list(self._site_of), dtype=object)
        renames = _free_names(list(self._reader.column_names), self._reader.reporter)

        def pages() -> Iterator[TablePage]:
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


def _page(chunk: DiskChunk) -> TablePage:
    mapping, rows = chunk.mapping, chunk.rows
    numeric = (mapping.x, mapping.y, mapping.size)
    spelled = {name: name in numeric for name in rows.columns if name != mapping.id}
    centre = (mapping.x, mapping.y)
    return TablePage(
        rows.columns, chunk.xs, chunk.ys, centre, mapping.id, spelled if rows.origin.untyped else {}
    )


def _free_names(names: list[str], reporter: Reporter) -> dict[str, str]:
    """Find new names for input columns that are called like the ones we add."""
    renames = {}
    for name in ADDED_COLUMNS:
        free = name
        while free in names:
            free = f"input_{free}"
        if free != name:
            renames[name] = free
            reporter.note(f"The input's column '{name}' is written as '{free}'.")
    return renames
