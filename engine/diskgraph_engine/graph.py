"""`DiskGraph`, the engine's interface: how a graph is made and changed."""

import functools
import operator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

import diskgraph_engine.from_scratch as from_scratch
import diskgraph_engine.kernels as kernels
import diskgraph_engine.validation as validation
from diskgraph_engine.compiler.arrays import Ints
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.connectivity.buffers import MAX_DISKS
from diskgraph_engine.connectivity.state import REMOVAL
from diskgraph_engine.from_scratch import Disks, Settings
from diskgraph_engine.queries import GraphQueries
from diskgraph_engine.results import Insertion, Merges, Step

WORK_PER_DISK = 20
"""A step's budget, in the units of `index.flood`, for each disk that a rebuild would handle."""

_NO_SITES: Ints = np.empty(0, np.int64)
_NO_EVENTS = Step(np.frombuffer(bytes(16), np.int64))


class DiskGraph(GraphQueries):
    """The connected components of a set of disks that are inserted, moved and removed.

    Two disks touch when their centres are at most `r1 + r2 + gap` apart, and are connected when a
    chain of touching disks joins them. Disks are numbered 0, 1, 2, ... as they arrive; these
    numbers are their sites, and are never reused. A component is named by its oldest site.

    >>> graph = DiskGraph()
    >>> len(graph.insert_many([0, 4], [0, 0], [1, 1]))
    0
    >>> graph.insert(2, 0, 1)
    Insertion(site=2, component=0, absorbed=[1])
    >>> [(event.kind, event.parts) for event in graph.remove(2)]
    [('split', [Part(id=0, size=1), Part(id=1, size=1)])]

    With `sphere` ("earth", "moon", "mars" or a radius in metres), x and y are longitude and
    latitude in degrees, and lengths are metres. `eager` puts every component in the component tree
    from birth, as the paper does: the answers are the same, and slower. A bad `gap` or `sphere` is
    a ValueError. A graph can be pickled. Threads may share one, and take turns.
    """

    __slots__ = ("_joined",)

    def __init__(
        self, *, gap: float = 0.0, sphere: str | float | None = None, eager: bool = False
    ) -> None:
        gap, sphere = validation.checked_gap(gap), validation.checked_sphere(sphere)
        super().__init__(Settings(gap, sphere, bool(eager)))
        self._joined: Ints = np.empty(1, np.int64)

    @classmethod
    def restore(
        cls,
        xs: ArrayLike,
        ys: ArrayLike,
        rs: ArrayLike,
        into: ArrayLike | None = None,
        at: ArrayLike | None = None,
        *,
        labels: ArrayLike | None = None,
        gap: float = 0.0,
        sphere: str | float | None = None,
        eager: bool = False,
    ) -> Self:
        """Return a graph rebuilt, without searching, from another's `x`, `y` and `r`.

        Give also either the two arrays of its `history()`, or its `labels()`, which every graph
        has. A graph that is restored from labels has no history. The other keywords are those of
        the constructor.

        A history or labels that no graph could have are a ValueError. Whether they fit these
        disks is not checked.

        >>> graph = DiskGraph()
        >>> _ = graph.insert_many([0, 2, 4], [0, 0, 0], [1, 1, 1]), graph.remove(0)
        >>> DiskGraph.restore(graph.x, graph.y, graph.r, labels=graph.labels()).labels().tolist()
        [-1, 1, 1]
        """
        graph = cls(gap=gap, sphere=sphere, eager=eager)
        count = graph._stage(validation.as_columns(xs, ys, rs))
        if labels is None and into is not None and at is not None:
            into = validation.checked_history("into", into, count)
            at = validation.checked_history("at", at, count)
            from_scratch.restore_history(graph._buffers, into, at)
        elif labels is not None and into is None and at is None:
            labels = validation.checked_history("labels", labels, count)
            from_scratch.restore_labels(graph._buffers, labels)
        else:
            raise TypeError("restore takes either `into` and `at`, or `labels`")
        return graph

    def __reduce__(self) -> tuple[Any, ...]:
        restore = functools.partial(self.restore, **self._settings._asdict())
        with self._lock:
            disks = self.x, self.y, self.r
            if self.has_history:
                return restore, (*disks, *self.history())
            labels = self.labels().astype(np.int32)
            return functools.partial(restore, labels=labels), disks, (self.merge_count,)

    def __setstate__(self, state: tuple[int]) -> None:
        (self._sets.merge_count,) = state

    def insert(self, x: float, y: float, r: float) -> Insertion:
        """Add the disk with centre `x`, `y` and radius `r`; on a sphere, in degrees and metres.

        Returns its `site`, its `component`, and `absorbed`: the components that it caused to be
        merged into that one. Raises InvalidDiskError for a value that is not a finite number or is
        out of range, such as a negative radius.
        """
        x, y, r = validation.checked_disk(x, y, r, self._sphere is not None)
        with self._lock:
            buffers, joined, site = self._buffers, self._joined, self._sets.parents.length
            if site >= len(buffers.r):
                buffers.reserve(site, site + 1)
            buffers.x[site], buffers.y[site], buffers.r[site] = x, y, r
            _, absorbed = kernels.insert.run(self._address, joined)
            return Insertion(site, joined.item(), self._names(absorbed) if absorbed else [])

    def insert_many(self, xs: ArrayLike, ys: ArrayLike, rs: ArrayLike) -> Merges:
        """Add disks as if one by one, from three sequences of one length. Return their merges.

        Raises InvalidDiskError, with the `row` and `field`, if `insert` would refuse a disk or a
        value is masked. None of the disks is added then.
        """
        columns = validation.as_columns(xs, ys, rs)
        with self._lock:
            joined = np.empty(self._stage(columns), np.int64)
            count, absorbed = kernels.insert.run(self._address, joined)
            out = np.empty(4 * count + 1 + absorbed, np.int64)
            kernels.take_merges.run(self._address, out)
        site, component, size = out[:count], out[count : 2 * count], out[2 * count : 3 * count]
        offsets = out[3 * count : 4 * count + 1]
        return Merges(site, component, size, offsets, out[4 * count + 1 :], joined)

    def remove(self, site: int) -> Step:
        """Take a site's disk away, and return the events: a split, a rename, an end, or none.

        Raises IndexError if the site is unknown or was removed.
        """
        with self._lock:
            return self._step_of_one(site, 0.0, 0.0, REMOVAL)

    def remove_many(self, sites: ArrayLike) -> Step:
        """Take a sequence of sites away in one step, and return the events of the net change.

        A site may be listed twice. Raises IndexError, and removes nothing, if a site is unknown or
        was removed before.
        """
        with self._lock:
            sites = self._sites(sites)
            unused = np.zeros(len(sites))
            return self._step_of_many(sites, (unused, unused, unused + REMOVAL))

    def move(self, site: int, x: float, y: float, r: float) -> Step:
        """Give a site a new centre and radius, as for `insert`, and return the events.

        The site keeps its age. Raises IndexError if it is unknown or was removed, and
        InvalidDiskError as `insert` does; nothing changes then.

        >>> graph = DiskGraph()
        >>> _ = graph.insert_many([0, 2, 9], [0, 0, 0], [1, 1, 1])
        >>> [(event.kind, event.component) for event in graph.move(1, 7, 0, 1)]
        [('split', 0), ('merge', 1)]
        """
        x, y, r = validation.checked_disk(x, y, r, self._sphere is not None)
        with self._lock:
            if self._buffers.loans:
                self._buffers.prepare_to_move()
            return self._without_history(self._step_of_one(site, x, y, r))

    def move_many(self, sites: ArrayLike, xs: ArrayLike, ys: ArrayLike, rs: ArrayLike) -> Step:
        """Move each `sites[i]` to `xs[i]`, `ys[i]`, `rs[i]` in one step.

        Returns the events of the net change, so disks that move together give none. Of a site that
        is listed twice, the last row wins. Raises as `move` does, or ValueError if the lengths
        differ; nothing changes then.
        """
        disks = self._checked_disks(xs, ys, rs)
        with self._lock:
            sites = _one_for_each(self._sites(sites), disks)
            if len(sites) == 0:
                return _NO_EVENTS
            self._buffers.prepare_to_move()
            return self._without_history(self._step_of_many(sites, disks))

    def put_many(self, sites: ArrayLike, xs: ArrayLike, ys: ArrayLike, rs: ArrayLike) -> Step:
        """Do as `move_many` does, and add new disks in the same step.

        New disks have the sites `site_count`, `site_count + 1` and so on, in the order of their
        first rows; any other unknown site is an IndexError. A step in which no disk changes its
        centre or radius keeps the graph's history.
        """
        disks = self._checked_disks(xs, ys, rs)
        with self._lock:
            count = self._sets.parents.length
            sites = _one_for_each(validation.checked_sites(sites, count + len(disks[0])), disks)
            known = np.maximum.accumulate(np.concatenate([[count - 1], sites]))
            skipping = np.flatnonzero(np.diff(known) > 1)
            if len(skipping):
                raise validation.unknown_site(sites[skipping[0]], known[skipping[0]] + 1)
            new = sites >= count
            if len(self._sites(sites[~new])):
                self._buffers.prepare_to_move()
            added = np.empty((3, known[-1] + 1 - count))
            added[:, sites[new] - count] = [column[new] for column in disks]
            self._buffers.stage(*added)
            return self._step_of_many(sites, disks, added.shape[1])

    def compact(self) -> Ints:
        """Renumber the disks that are there as 0, 1, 2, ..., by age, and free the others' memory.

        Returns an array that gives each old site's new one, or -1 if it was removed. Components
        are renamed to match. Until this is called, every removed site holds about 70 bytes.

        >>> graph = DiskGraph()
        >>> _ = graph.insert_many([0, 2, 9], [0, 0, 0], [1, 1, 1]), graph.remove(0)
        >>> graph.compact().tolist(), graph.labels().tolist()
        ([-1, 0, 1], [0, 1])
        """
        with self._lock:
            old, live = self._buffers, self.sites()
            mapping = np.full(self._sets.parents.length, NONE, np.int64)
            mapping[live] = np.arange(len(live))
            if len(live) < len(mapping):
                disks, labels = (
                    (old.x[live], old.y[live], old.r[live]),
                    mapping[self.labels()[live]],
                )
                self._adopt(from_scratch.with_labels(old, self._settings, disks, labels))
        return mapping

    def _stage(self, disks: Disks) -> int:
        validation.check_columns(*self._buffers.stage(*disks), self._sphere is not None)
        return len(disks[0])

    def _checked_disks(self, xs: ArrayLike, ys: ArrayLike, rs: ArrayLike) -> Disks:
        """Return private copies, which no other thread can change once they are checked."""
        x, y, r = (column.copy() for column in validation.as_columns(xs, ys, rs))
        validation.check_columns(x, y, r, self._sphere is not None)
        return x, y, r

    def _without_history(self, step: Step) -> Step:
        """End the history even if each disk was moved to where it was."""
        if not self._sets.flat:
            kernels.end_history.run(self._address)
        return step

    def _step_of_one(self, site: int, x: float, y: float, r: float) -> Step:
        """Pass the row as plain numbers: arrays would double the time of a small step."""
        site, length = operator.index(site), kernels.UNKNOWN_SITE
        if 0 <= site < MAX_DISKS:
            length = kernels.apply_step.run(self._address, site, x, y, r, _NO_SITES, WORK_PER_DISK)
        if length == kernels.UNKNOWN_SITE:
            self._site(site)
        if length == kernels.UNFINISHED:
            return self._rebuild(np.array([site]), (np.array([x]), np.array([y]), np.array([r])), 0)
        return _events_of(self._address, length)

    def _step_of_many(self, sites: Ints, disks: Disks, added: int = 0) -> Step:
        """Apply checked rows, of which the disks of the `added` new sites are staged too."""
        kernels.stage_rows.run(self._address, sites, *disks)
        rest = 0.0, 0.0, 0.0, np.empty(added, np.int64), WORK_PER_DISK
        length = kernels.apply_step.run(self._address, kernels.STAGED, *rest)
        if length == kernels.UNFINISHED:
            return self._rebuild(sites, disks, added)
        return _events_of(self._address, length)

    def _rebuild(self, sites: Ints, disks: Disks, added: int) -> Step:
        old = self._buffers
        step = old, self._settings, sites, disks, added
        try:
            buffers, labels = from_scratch.after_step(*step)
        except KeyboardInterrupt:
            self._adopt(from_scratch.after_step(*step)[0])  # or the graph would be lost
            raise
        self._adopt(buffers)
        return _events_of(old.address, kernels.end_unfinished_step.run(old.address, labels))


def _events_of(address: int, length: int) -> Step:
    if length == 0:
        return _NO_EVENTS
    table = np.empty(length, np.int64)
    kernels.take_events.run(address, table)
    return Step(table)


def _one_for_each(sites: Ints, disks: Disks) -> Ints:
    if len(sites) != len(disks[0]):
        raise ValueError(
            f"sites and disks must have one length, got {len(sites)} and {len(disks[0])}"
        )
    return sites
