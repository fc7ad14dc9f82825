"""Takes the engine through the steps of a recording, and notes each disk that changes group."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from diskgraph_engine.graph import DiskGraph
from diskgraph_engine.groups import next_groups
from diskgraph_engine.static.labelling import components, warm_up
from diskgraph_tables.arrays import Floats, Indices
from diskgraph_tables.reporting import Reporter
from diskgraph_tables.tracks.steps import Steps

# Moving one disk in a graph takes about as long as labelling this many afresh.
_DISKS_PER_MOVE = 16
_SPARE_SITES = 1000
_NOTHING = np.empty(0, np.intp)


class Changes(NamedTuple):
    """Each disk's new group, or 0 if it was removed. By step, and then oldest disk first."""

    steps: Indices
    disks: Indices
    groups: Indices


def follow(
    steps: Steps,
    gap: float,
    sphere: float | None,
    last_group: int,
    reporter: Reporter,
    advance: Callable[[int], None],
) -> Changes:
    """Return the changes of all the steps. New groups are numbered on from `last_group`."""
    follower = _Follower(len(steps.ids), gap, sphere, last_group)
    is_wide = (np.diff(steps.puts) + np.diff(steps.removals)) * _DISKS_PER_MOVE >= steps.counts
    warm_up(lambda: reporter.note("Compiling the engine. This happens only once."))
    numbers, changed, groups = [], [_NOTHING], [_NOTHING]
    for number, afresh in enumerate(is_wide.tolist()):
        disks, after = (follower.label_afresh if afresh else follower.step)(*steps.at(number))
        if len(disks):
            numbers.append(number)
            changed.append(disks)
            groups.append(after)
        advance(1)
    counts = [len(each) for each in changed[1:]]
    return Changes(
        np.repeat(np.array(numbers, np.intp), counts),
        np.concatenate(changed),
        np.concatenate(groups),
    )


class _Follower:
    """The disks of one moment: in a graph while few change at a time, and else in plain arrays."""

    def __init__(self, count: int, gap: float, sphere: float | None, last_group: int) -> None:
        self._gap, self._sphere = gap, sphere
        # The disks that are there are at sites, oldest first.
        self._site_of, self._disk_at = np.empty((2, count), np.intp)
        self._graph: DiskGraph | None = None
        # With no graph, these say what is at each site.
        self._places = [np.empty(0)] * 3
        self._labels = self._groups = _NOTHING
        self._last_group = last_group

    def step(
        self, disks: Indices, places: list[Floats], new: range, removed: Indices
    ) -> tuple[Indices, Indices]:
        """Put and remove some disks. Return those that change group, and their new groups."""
        if self._graph is not None and self._graph.site_count > 2 * len(self._graph) + _SPARE_SITES:
            self._leave_graph()  # which frees the sites of the disks that were removed
        graph = self._graph if self._graph is not None else self._enter_graph()
        self._add(new, graph.site_count)
        graph.step(self._site_of[disks], *places, remove=self._site_of[removed])
        changes = graph.changes
        return self._disk_at[changes.sites], changes.after

    def label_afresh(
        self, disks: Indices, places: list[Floats], new: range, removed: Indices
    ) -> tuple[Indices, Indices]:
        """Do as `step` does, in a time that depends only on how many disks there are."""
        self._leave_graph()
        before = self._groups
        if len(removed):
            kept = np.delete(np.arange(len(before)), self._site_of[removed])
            self._places, before = [each[kept] for each in self._places], before[kept]
            self._keep(kept)
        if new:
            self._add(new, len(before))
            self._places = [np.append(each, np.empty(len(new))) for each in self._places]
            before = np.append(before, np.zeros(len(new), np.intp))
        sites = self._site_of[disks]
        for column, values in zip(self._places, places, strict=True):
            column[sites] = values
        self._labels = components(*self._places, gap=self._gap, sphere=self._sphere)
        self._groups, self._last_group = next_groups(before, self._labels, self._last_group)
        changed = (self._groups != before).nonzero()[0]
        disks, groups = self._disk_at[changed], self._groups[changed]
        if len(removed):
            return np.append(disks, removed), np.append(groups, np.zeros_like(removed))
        return disks, groups

    def _add(self, new: range, site: int) -> None:
        if new:
            self._site_of[new.start : new.stop] = np.arange(site, site + len(new))
            self._disk_at[site : site + len(new)] = np.arange(new.start, new.stop)

    def _keep(self, sites: Indices) -> None:
        """Renumber these sites from 0."""
        self._disk_at[: len(sites)] = disks = self._disk_at[sites]
        self._site_of[disks] = np.arange(len(sites))

    def _enter_graph(self) -> DiskGraph:
        xs, ys, rs = self._places
        self._graph = graph = DiskGraph.restore(
            xs, ys, rs, labels=self._labels, gap=self._gap, sphere=self._sphere
        )
        graph.start_groups(self._groups, self._last_group)
        return graph

    def _leave_graph(self) -> None:
        graph, self._graph = self._graph, None
        if graph is not None:
            sites = graph.sites()
            self._places = [each[sites] for each in (graph.x, graph.y, graph.r)]
            self._labels = np.searchsorted(sites, graph.labels()[sites])
            self._groups, self._last_group = graph.groups()[sites], graph.last_group
            self._keep(sites)
