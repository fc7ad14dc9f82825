"""`DiskGraph`, the engine's interface: how a graph is made and changed."""

import functools
import operator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

import diskgraph_engine.from_scratch as from_scratch
import diskgraph_engine.kernels as kernels
import diskgraph_engine.validation as validation
from diskgraph_engine.compiler.arrays import Bools, Ints
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.connectivity.buffers import MAX_DISKS, Buffers
from diskgraph_engine.connectivity.state import REMOVAL
from diskgraph_engine.from_scratch import Disks, Settings
from diskgraph_engine.groups import GraphGroups
from diskgraph_engine.results import Insertion, Merges, Step

WORK_PER_DISK = 20
"""A step's budget, in the units of `index.flood`, for each disk that a rebuild would handle."""

_NO_SITES: Ints = np.empty(0, np.int64)
_NO_DISKS: Disks = (np.empty(0),) * 3
_NO_EVENTS = Step(np.frombuffer(bytes(16), np.int64))


class DiskGraph(GraphGroups):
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
    from birth, as the paper does: the answers are the same, and slower. With `groups`, each
    component also has a number that stays with its bulk: see `group` and `changes`. A bad `gap` or
    `sphere` is a ValueError. A graph can be pickled. Threads may share one, and take turns. After
    an interrupt, it is as it was before the call or as after it.
    """

    __slots__ = ("_joined",)

    def __init__(
        self,
        *,
        gap: float = 0.0,
        sphere: str | float | None = None,
        eager: bool = False,
        groups: bool = False,
    ) -> None:
        gap, sphere = validation.checked_gap(gap), validation.checked_sphere(sphere)
        super().__init__(Settings(gap, sphere, bool(eager)))
        self._joined: Ints = np.empty(1, np.int64)
        self._buffers.groups.kept = bool(groups)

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
        """Return a graph rebuilt from another's `x`, `y` and `r`.

        Give also either the two arrays of its `history()`, or its `labels()`, which every graph
        has. A graph that is restored from labels has no history. The other keywords are those of
        the constructor. To go on with groups, call `start_groups` on the result.

        Labels that are not those of these disks are a ValueError. So is a history that no graph
        could have, or that leaves two touching disks apart.

        >>> graph = DiskGraph()
        >>> _ = graph.insert_many([0, 2, 4], [0, 0, 0], [1, 1, 1]), graph.remove(0)
        >>> DiskGraph.restore(graph.x, graph.y, graph.r, labels=graph.labels()).labels().tolist()
        [-1, 1, 1]
        """
        graph = cls(gap=gap, sphere=sphere, eager=eager)
        disks = fill_unchecked(graph, xs, ys, rs, into, at, labels=labels)
        from_scratch.require_fit(graph.labels(), disks, graph._settings, wholly=into is None)
        return graph

    @classmethod
    def from_disks(
        cls,
        xs: ArrayLike,
        ys: ArrayLike,
        rs: ArrayLike,
        *,
        gap: float = 0.0,
        sphere: str | float | None = None,
        eager: bool = False,
    ) -> Self:
        """Return a graph of these disks, labelled all at once by `components`, with no history.

        The keywords are those of the constructor, and the errors those of `insert_many`.

        >>> DiskGraph.from_disks([0, 9, 2], [0, 0, 0], [1, 1, 1]).labels().tolist()
        [0, 1, 0]
        """
        graph = cls(gap=gap, sphere=sphere, eager=eager)
        disks = graph._stage(validation.as_columns(xs, ys, rs))
        labels = from_scratch.labels_of(disks, np.ones(len(disks[0]), np.bool_), graph._settings)
        from_scratch.restore_labels(graph._buffers, labels.astype(np.int32))
        return graph

    def __reduce__(self) -> tuple[Any, ...]:
        restore = functools.partial(self.restore, **self._settings._asdict())
        with self._lock:
            disks = tuple(self._settled().lend(name) for name in "xyr")
            groups = (self.groups(), self.last_group) if self.has_groups else ()
            state = self.merge_count, *groups
            if self.has_history:
                return restore, (*disks, *self.history()), state
            return functools.partial(restore, labels=self.labels().astype(np.int32)), disks, state

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._buffers.sets.merge_count, *groups = state
        if groups:
            self.start_groups(*groups)

    def insert(self, x: float, y: float, r: float) -> Insertion:
        """Add the disk with centre `x`, `y` and radius `r`; on a sphere, in degrees and metres.

        Returns its `site`, its `component`, and `absorbed`: the components that it caused to be
        merged into that one. Raises InvalidDiskError for a value that is not a finite number or is
        out of range, such as a negative radius.
        """
        x, y, r = validation.checked_disk(x, y, r, self._sphere is not None)
        with self._alone():
            buffers = self._settled()
            joined, site = self._joined, buffers.parents.length
            if site >= len(buffers.r):
                buffers.reserve(site, site + 1)
            buffers.x[site], buffers.y[site], buffers.r[site] = x, y, r
            _, absorbed = kernels.insert.run(buffers.address, joined)
            return Insertion(site, joined.item(), self._names(absorbed) if absorbed else [])

    def insert_many(self, xs: ArrayLike, ys: ArrayLike, rs: ArrayLike) -> Merges:
        """Add disks as if one by one, from three sequences of one length. Return their merges.

        Raises InvalidDiskError, with the `row` and `field`, if `insert` would refuse a disk or a
        value is masked. None of the disks is added then.
        """
        columns = validation.as_columns(xs, ys, rs)
        with self._alone():
            joined = np.empty(len(self._stage(columns)[0]), np.int64)
            count, absorbed = kernels.insert.run(self._buffers.address, joined)
            out = np.empty(4 * count + 1 + absorbed, np.int64)
            kernels.take_merges.run(self._buffers.address, out)
        site, component, size = out[:count], out[count : 2 * count], out[2 * count : 3 * count]
        offsets = out[3 * count : 4 * count + 1]
        return Merges(site, component, size, offsets, out[4 * count + 1 :], joined)

    def remove(self, site: int) -> Step:
        """Take a site's disk away, and return the events: a split, a rename, an end, or none.

        Raises IndexError if the site is unknown or was removed.
        """
        with self._alone():
            return self._step_of_one(site, 0.0, 0.0, REMOVAL)

    def remove_many(self, sites: ArrayLike) -> Step:
        """Take a sequence of sites away in one step, and return the events of the net change.

        A site may be listed twice. Raises IndexError, and removes nothing, if a site is unknown or
        was removed before.
        """
        with self._alone():
            return self._step_of_many(*_with_removals(_NO_SITES, _NO_DISKS, self._sites(sites)))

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
        with self._alone():
            return self._step_of_one(site, x, y, r)

    def move_many(self, sites: ArrayLike, xs: ArrayLike, ys: ArrayLike, rs: ArrayLike) -> Step:
        """Move each `sites[i]` to `xs[i]`, `ys[i]`, `rs[i]` in one step.

        Returns the events of the net change, so disks that move together give none. Of a site that
        is listed twice, the last row wins. Raises as `move` does, or ValueError if the lengths
        differ; nothing changes then.
        """
        disks = self._checked_disks(xs, ys, rs)
        with self._alone():
            sites = _one_for_each(self._sites(sites), disks)
            if len(sites):
                self._buffers.prepare_to_move()
            step = self._step_of_many(sites, disks)
            if len(sites) and self.has_history:  # each disk was moved to where it was
                kernels.end_history.run(self._buffers.address)
            return step

    def put_many(self, sites: ArrayLike, xs: ArrayLike, ys: ArrayLike, rs: ArrayLike) -> Step:
        """Do as `move_many` does, and add new disks in the same step.

        New disks have the sites `site_count`, `site_count + 1` and so on, in the order of their
        first rows; any other unknown site is an IndexError. A step in which no disk changes its
        centre or radius keeps the graph's history; only a site's last row counts for that.
        """
        return self.step(sites, xs, ys, rs)

    def step(
        self, sites: ArrayLike, xs: ArrayLike, ys: ArrayLike, rs: ArrayLike, remove: ArrayLike = ()
    ) -> Step:
        """Do as `put_many` does, and take the sites of `remove` away, all in one step.

        Raises as `put_many` and `remove_many` do, or ValueError if a site is in both lists;
        nothing changes then.

        >>> graph = DiskGraph()
        >>> _ = graph.insert_many([0, 2, 4], [0, 0, 0], [1, 1, 1])
        >>> graph.step([3], [2], [0], [1], remove=[1])  # one relay takes over from another
        Step([])
        """
        disks = self._checked_disks(xs, ys, rs)
        with self._alone():
            buffers = self._settled()
            count = buffers.parents.length
            sites = _one_for_each(validation.checked_sites(sites, count + len(disks[0])), disks)
            new = sites >= count
            old = self._sites(sites[~new])
            added = _new_disks(sites, disks, new, count) if len(old) < len(sites) else _NO_DISKS
            if not (isinstance(remove, tuple) and len(remove) == 0):
                removed = self._sites(remove)
                if len(both := removed[np.isin(removed, old)]):
                    raise ValueError(f"site {both[0]} cannot be both put and removed in one step")
                sites, disks = _with_removals(sites, disks, removed)
            if len(old):
                buffers.prepare_to_move()
            buffers.stage(*added)
            return self._step_of_many(sites, disks, len(added[0]))

    def compact(self) -> Ints:
        """Renumber the disks that are there as 0, 1, 2, ..., by age, and free the others' memory.

        Returns an array that gives each old site's new one, or -1 if it was removed. Components
        are renamed to match, and keep their groups. Until this is called, every removed site holds
        about 70 bytes.

        >>> graph = DiskGraph()
        >>> _ = graph.insert_many([0, 2, 9], [0, 0, 0], [1, 1, 1]), graph.remove(0)
        >>> graph.compact().tolist(), graph.labels().tolist()
        ([-1, 0, 1], [0, 1])
        """
        with self._alone():
            old = new = self._settled()
            live, mapping = self.sites(), np.full(old.parents.length, NONE, np.int64)
            mapping[live] = np.arange(len(live))
            if len(live) < len(mapping):
                disks, labels = (old.x[live], old.y[live], old.r[live]), self.labels()[live]
                new = from_scratch.with_labels(old, self._settings, disks, mapping[labels])
            if old.groups.kept:
                kernels.adopt_groups.run(new.address, self.groups()[live], old.groups.last)
            self._buffers = new
        return mapping

    def _stage(self, disks: Disks) -> Disks:
        staged = self._settled().stage(*disks)
        validation.check_columns(*staged, self._sphere is not None)
        return staged

    def _checked_disks(self, xs: ArrayLike, ys: ArrayLike, rs: ArrayLike) -> Disks:
        """Return private copies, which no other thread can change once they are checked."""
        x, y, r = (column.copy() for column in validation.as_columns(xs, ys, rs))
        validation.check_columns(x, y, r, self._sphere is not None)
        return x, y, r

    def _step_of_one(self, site: int, x: float, y: float, r: float) -> Step:
        """Pass the row as plain numbers: arrays would double the time of a small step."""
        buffers, site, length = self._settled(), operator.index(site), kernels.UNKNOWN_SITE
        if buffers.loans and r != REMOVAL:
            buffers.prepare_to_move()
        if 0 <= site < MAX_DISKS:
            address = buffers.address
            length = kernels.apply_step.run(address, site, x, y, r, _NO_SITES, WORK_PER_DISK)
        if length == kernels.UNKNOWN_SITE:
            self._site(site)
        return self._events(buffers, length) if length else _NO_EVENTS

    def _step_of_many(self, sites: Ints, disks: Disks, added: int = 0) -> Step:
        """Apply checked rows, of which the disks of the `added` new sites are staged too."""
        buffers = self._buffers
        kernels.stage_rows.run(buffers.address, sites, *disks)
        rest = 0.0, 0.0, 0.0, np.empty(added, np.int64), WORK_PER_DISK
        return self._events(buffers, kernels.apply_step.run(buffers.address, kernels.STAGED, *rest))

    def _events(self, buffers: Buffers, length: int) -> Step:
        """Return the events of the step that began in `buffers`, finishing it first if need be."""
        if length == kernels.UNFINISHED:
            length = kernels.end_unfinished_step.run(buffers.address, self._settled().address)
        if length == 0:
            return _NO_EVENTS
        table = np.empty(length, np.int64)
        kernels.take_events.run(buffers.address, table)
        return Step(table)


def fill_unchecked(
    graph: DiskGraph,
    xs: ArrayLike,
    ys: ArrayLike,
    rs: ArrayLike,
    into: ArrayLike | None = None,
    at: ArrayLike | None = None,
    *,
    labels: ArrayLike | None = None,
) -> Disks:
    """Restore a new graph in half the time, trusting that the labels or history fit the disks.

    This is not public: if they do not fit, a later step can crash the process.
    """
    disks = graph._stage(validation.as_columns(xs, ys, rs))
    count = len(disks[0])
    if labels is None and into is not None and at is not None:
        into = validation.checked_history("into", into, count)
        at = validation.checked_history("at", at, count)
        from_scratch.restore_history(graph._buffers, into, at)
    elif labels is not None and into is None and at is None:
        labels = validation.checked_history("labels", labels, count)
        from_scratch.restore_labels(graph._buffers, labels)
    else:
        raise TypeError("restore takes either `into` and `at`, or `labels`")
    return disks


def _new_disks(sites: Ints, disks: Disks, new: Bools, count: int) -> Disks:
    """Return the last disk of each new site, by site. They must follow on from `count`."""
    known = np.maximum.accumulate(np.concatenate([[count - 1], sites]))
    skipping = np.flatnonzero(np.diff(known) > 1)
    if len(skipping):
        raise validation.unknown_site(sites[skipping[0]], known[skipping[0]] + 1)
    added = np.empty((3, known[-1] + 1 - count))
    added[:, sites[new] - count] = [column[new] for column in disks]
    return added[0], added[1], added[2]


def _with_removals(sites: Ints, disks: Disks, removed: Ints) -> tuple[Ints, Disks]:
    filler = np.full(len(removed), REMOVAL)
    x, y, r = (np.concatenate([column, filler]) for column in disks)
    return np.concatenate([sites, removed]), (x, y, r)


def _one_for_each(sites: Ints, disks: Disks) -> Ints:
    if len(sites) != len(disks[0]):
        raise ValueError(
            f"sites and disks must have one length, got {len(sites)} and {len(disks[0])}"
        )
    return sites
