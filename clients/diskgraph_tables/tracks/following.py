"""Takes the engine through the steps of a recording, and notes each disk that changes group."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from diskgraph_engine.graph import DiskGraph
from diskgraph_engine.groups import next_groups
from diskgraph_engine.static.labelling import components, warm_up
from diskgraph_tables.arrays import Floats, Indices
from diskgraph_tables.reporting import Reporter
from diskgraph_tables.tracks.steps import Steps

# Moving one disk in a graph takes about as long as labelling this many afresh.
_DISKS_PER_MOVE = 24
# Ticks are labelled afresh together until they have this many disks, which keeps all cores busy.
_DISKS_IN_A_BATCH = 100_000
_SPARE_SITES = 1000
_NOTHING = np.empty(0, np.intp)


class Changes(NamedTuple):
    """Each disk's new group, or 0 if it was removed. By step, and those that stay oldest first."""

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
    warm_up(reporter.compiling)
    changed, groups = [], []
    for disks, after in _Follower(steps, gap, sphere, last_group).changes():
        changed.append(disks)
        groups.append(after)
        advance(1)
    numbers = np.repeat(np.arange(len(steps)), list(map(len, changed)))
    return Changes(numbers, np.concatenate(changed), np.concatenate(groups))


class _Moment(NamedTuple):
    """The disks after a step, oldest first, while they wait to be labelled."""

    disks: Indices
    places: Floats
    # Which of the disks before the step are still there, or None if all are, and the others.
    kept: Indices | None
    removed: Indices


class _Follower:
    """The disks of one moment: in a graph while few change at a time, and else in plain arrays."""

    def __init__(self, steps: Steps, gap: float, sphere: float | None, last_group: int) -> None:
        self._steps, self._gap, self._sphere = steps, gap, sphere
        # The disks that are there are at sites, oldest first.
        self._site_of, self._disk_at = np.empty((2, len(steps.ids)), np.intp)
        self._graph: DiskGraph | None = None
        # With no graph, these say what is at each site. The places are rows of x, y and r.
        self._places = np.empty((3, 0))
        self._labels = self._groups = _NOTHING
        self._last_group = last_group

    def changes(self) -> Iterator[tuple[Indices, Indices]]:
        """Yield, for each step, the disks that change group and their new groups."""
        steps, size = self._steps, 0
        is_wide = (np.diff(steps.puts) + np.diff(steps.removals)) * _DISKS_PER_MOVE >= steps.counts
        waiting: list[_Moment] = []
        for number, afresh in enumerate(is_wide.tolist()):
            if waiting and (not afresh or size >= _DISKS_IN_A_BATCH):
                yield from self._labelled(waiting)
                waiting, size = [], 0
            if afresh:
                waiting.append(self._moment(*steps.at(number)))
                size += len(waiting[-1].disks) + 100
            else:
                yield self._step(*steps.at(number))
        if waiting:
            yield from self._labelled(waiting)

    def _step(
        self, disks: Indices, places: list[Floats], new: range, removed: Indices
    ) -> tuple[Indices, Indices]:
        if self._graph is not None and self._graph.site_count > 2 * len(self._graph) + _SPARE_SITES:
            self._leave_graph()  # which frees the sites of the disks that were removed
        graph = self._graph if self._graph is not None else self._enter_graph()
        self._add(new, graph.site_count)
        xs, ys, rs = places
        graph.step(self._site_of[disks], xs, ys, rs, self._site_of[removed] if len(removed) else ())
        changes = graph.changes
        return self._disk_at[changes.sites], changes.after

    def _moment(
        self, disks: Indices, places: list[Floats], new: range, removed: Indices
    ) -> _Moment:
        self._leave_graph()
        old, kept = self._places, None
        if len(removed):
            kept = np.delete(np.arange(old.shape[1]), self._site_of[removed])
            old = old[:, kept]
            self._keep(kept)
        self._add(new, count := old.shape[1])
        self._places = np.empty((3, count + len(new)))
        self._places[:, :count], sites = old, self._site_of[disks]
        for column, values in zip(self._places, places, strict=True):
            column[sites] = values
        return _Moment(self._disk_at[: count + len(new)].copy(), self._places, kept, removed)

    def _labelled(self, moments: list[_Moment]) -> Iterator[tuple[Indices, Indices]]:
        counts, end = [len(each.disks) for each in moments], 0
        xs, ys, rs = np.concatenate([each.places for each in moments], axis=1)
        subsets = np.repeat(np.arange(len(counts)), counts) if counts[1:] else None
        labels = components(xs, ys, rs, gap=self._gap, sphere=self._sphere, subsets=subsets)
        for disks, _, kept, removed in moments:
            before = self._groups if kept is None else self._groups[kept]
            if len(before) < len(disks):
                before = np.append(before, np.zeros(len(disks) - len(before), np.intp))
            start, end = end, end + len(disks)
            self._labels = labels[start:end] - start
            self._groups, self._last_group = next_groups(before, self._labels, self._last_group)
            changed = (self._groups != before).nonzero()[0]
            if kept is None:
                yield disks[changed], self._groups[changed]
            else:
                yield (
                    np.append(disks[changed], removed),
                    np.append(self._groups[changed], 0 * removed),
                )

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
            self._places = np.stack([each[sites] for each in (graph.x, graph.y, graph.r)])
            self._labels = np.searchsorted(sites, graph.labels()[sites])
            self._groups, self._last_group = graph.groups()[sites], graph.last_group
            self._keep(sites)
