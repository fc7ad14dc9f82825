"""`DiskGraph`, the engine's interface."""

import functools
import operator
import threading
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

import diskgraph_engine.kernels as kernels
import diskgraph_engine.validation as validation
from diskgraph_engine.compiler.jit import Bools, Floats, Int32s, Ints
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.connectivity import restore
from diskgraph_engine.connectivity.buffers import Buffers
from diskgraph_engine.geometry.bounds import as_bbox
from diskgraph_engine.results import Component, Insertion, Merges, Nearest
from diskgraph_engine.sets.history import NEVER


class DiskGraph:
    """The connected components of a growing set of disks.

    Two disks are adjacent when their centres are at most `r1 + r2 + gap` apart. Disks are numbered
    0, 1, 2, ... as they arrive; these are their sites. A component is named by its oldest site.

    >>> graph = DiskGraph()
    >>> len(graph.insert_many([0, 4], [0, 0], [1, 1]))
    0
    >>> graph.insert(2, 0, 1)
    Insertion(site=2, component=0, absorbed=[1])

    With `sphere` ("earth", "moon", "mars" or a radius in metres), x and y are longitude and
    latitude in degrees, and lengths are metres. `eager` puts every component in the component tree
    from birth, as the paper does: the answers are the same, and slower. Threads may share a graph,
    and take turns.
    """

    __slots__ = ("__weakref__", "_address", "_buffers", "_gap", "_lock", "_sets", "_sphere")

    def __init__(
        self, *, gap: float = 0.0, sphere: str | float | None = None, eager: bool = False
    ) -> None:
        self._gap = validation.checked_gap(gap)
        self._sphere = validation.checked_sphere(sphere)
        self._buffers = Buffers(self._gap, self._sphere, bool(eager))
        self._address = self._buffers.address
        self._sets = self._buffers.engine.index.sets
        self._lock = threading.Lock()

    @classmethod
    def restore(
        cls,
        xs: ArrayLike,
        ys: ArrayLike,
        rs: ArrayLike,
        into: ArrayLike,
        at: ArrayLike,
        *,
        gap: float = 0.0,
        sphere: str | float | None = None,
        eager: bool = False,
    ) -> Self:
        """Rebuild a graph from its `x`, `y`, `r` and `history()`, without searching.

        A history that no insertions could give is a ValueError. Whether it fits these disks is
        not checked.
        """
        graph = cls(gap=gap, sphere=sphere, eager=eager)
        count = graph._stage(*validation.as_columns(xs, ys, rs))
        into = validation.checked_history("into", into, count)
        at = validation.checked_history("at", at, count)
        site = restore.restore.run(graph._address, into, at, np.full(count, NONE, np.int32))
        if site != NONE:
            raise ValueError(
                f"impossible history: site {site} went into {into[site]} at {at[site]}"
            )
        return graph

    def __reduce__(self) -> tuple[Any, ...]:
        into, at = self.history()
        eager, count = bool(self._buffers.engine.index.eager), len(into)
        restore = functools.partial(self.restore, gap=self._gap, sphere=self._sphere, eager=eager)
        return restore, (self.x[:count], self.y[:count], self.r[:count], into, at)

    def __len__(self) -> int:
        with self._lock:
            return self._sets.parents.length

    def __repr__(self) -> str:
        return f"<DiskGraph of {len(self):,} disks in {self.component_count:,} components>"

    @property
    def gap(self) -> float:
        return self._gap

    @property
    def sphere(self) -> float | None:
        """The sphere's radius in metres, or None for the plane."""
        return self._sphere

    @property
    def component_count(self) -> int:
        with self._lock:
            return self._sets.records.length - self._sets.unused.length

    @property
    def largest(self) -> int:
        """The size of the largest component."""
        with self._lock:
            return self._sets.largest

    @property
    def merge_count(self) -> int:
        """How many insertions have joined two or more components."""
        with self._lock:
            return self._sets.merge_count

    @property
    def nbytes(self) -> int:
        """The memory allocated for this graph, room to grow included."""
        with self._lock:
            return self._buffers.nbytes

    @property
    def x(self) -> Floats:
        """A read-only view by site, which later insertions leave as it is. Also `y` and `r`."""
        return self._view("x")

    @property
    def y(self) -> Floats:
        return self._view("y")

    @property
    def r(self) -> Floats:
        return self._view("r")

    def check(self, xs: ArrayLike, ys: ArrayLike, rs: ArrayLike) -> None:
        """Raise the error that `insert_many` would, if any."""
        validation.check_columns(*validation.as_columns(xs, ys, rs), self._sphere is not None)

    def insert(self, x: float, y: float, r: float) -> Insertion:
        """Add one disk."""
        x, y, r = validation.checked_disk(x, y, r, self._sphere is not None)
        buffers, joined = self._buffers, np.empty(1, np.int64)
        with self._lock:
            site = self._sets.parents.length
            if site >= len(buffers.r):
                buffers.reserve(site, site + 1)
            buffers.x[site], buffers.y[site], buffers.r[site] = x, y, r
            _, absorbed = kernels.insert.run(self._address, joined)
            return Insertion(site, joined.item(), self._names(absorbed) if absorbed else [])

    def insert_many(self, xs: ArrayLike, ys: ArrayLike, rs: ArrayLike) -> Merges:
        """Add disks as if one by one: all of them, or none if one is invalid."""
        columns = validation.as_columns(xs, ys, rs)
        with self._lock:
            joined = np.empty(self._stage(*columns), np.int64)
            count, absorbed = kernels.insert.run(self._address, joined)
            out = np.empty(4 * count + 1 + absorbed, np.int64)
            kernels.take_merges.run(self._address, out)
        site, component, size = out[:count], out[count : 2 * count], out[2 * count : 3 * count]
        offsets = out[3 * count : 4 * count + 1]
        return Merges(site, component, size, offsets, out[4 * count + 1 :], joined)

    def connected(self, a: int, b: int) -> bool:
        with self._lock:
            try:
                answer = kernels.connected.run(self._address, operator.index(a), operator.index(b))
            except OverflowError:
                answer = NONE
            if answer == NONE:
                self._site(a)
                self._site(b)
        return answer == 1

    def connected_many(self, a: ArrayLike, b: ArrayLike) -> Bools:
        """Answer `connected` for each pair of `a[i]` and `b[i]`."""
        with self._lock:
            count = self._sets.parents.length
            a, b = validation.checked_sites(a, count), validation.checked_sites(b, count)
            if len(a) != len(b):
                raise ValueError(f"a and b must have one length, got {len(a)} and {len(b)}")
            out = np.empty(len(a), np.bool_)
            kernels.connected_many.run(self._address, a, b, out)
        return out

    def connected_since(self, a: int, b: int) -> int | None:
        """Return the site whose insertion first connected two sites, or None if none has."""
        with self._lock:
            since = kernels.connected_since.run(self._address, self._site(a), self._site(b))
        return None if since == NEVER else since

    def component(self, site: int) -> Component:
        with self._lock:
            return self._describe(self._site(site))

    def largest_components(self, k: int) -> list[Component]:
        """Return up to `k` components, by size and then by age."""
        if operator.index(k) < 0:
            raise ValueError(f"k must not be negative, got {k}")
        with self._lock:
            keys = np.empty(self._sets.records.length, np.int64)
            kernels.rank_components.run(self._address, keys)
            keys = keys[keys < 0]
            if k < len(keys):
                keys = np.partition(keys, k)[:k]
            return [self._describe(name) for name in (np.sort(keys) & 0xFFFFFFFF).tolist()]

    def labels(self, start: int = 0, stop: int | None = None, *, as_of: int | None = None) -> Ints:
        """Return the components of the sites from `start` up to `stop`.

        With `as_of`, answer as the graph would have when it held that many disks. As in a slice,
        the range ends early with the disks.
        """
        with self._lock:
            count = self._sets.parents.length
            as_of = count if as_of is None else operator.index(as_of)
            if not 0 <= as_of <= count:
                raise IndexError(f"as_of must be from 0 to {count}, got {as_of}")
            start, stop = operator.index(start), as_of if stop is None else operator.index(stop)
            if min(start, stop) < 0:
                raise validation.unknown_site(min(start, stop), count)
            out = np.empty(max(min(stop, as_of) - start, 0), np.int64)
            kernels.labels.run(self._address, min(start, as_of), as_of, out)
        return out

    def members(self, first: int, count: int | None = None) -> Ints:
        """Return `count` sites of a member list from `first` on, or all of its component.

        A component's list starts at its name, and merges only ever append whole lists. So a place
        in a list and the number of sites left stay valid as the graph grows.
        """
        with self._lock:
            first = self._site(first)
            name, size, _ = kernels.describe.run(self._address, first)
            if count is None:
                first, count = name, size
            if 0 <= operator.index(count) <= size:
                out = np.empty(count, np.int64)
                if kernels.members.run(self._address, first, out) == count:
                    return out
        raise ValueError(f"the member list does not hold {count} sites from site {first} on")

    def probe(self, x: float, y: float, r: float) -> list[int]:
        """Return the components that a disk would join, oldest first, without inserting it."""
        disk = validation.checked_disk(x, y, r, self._sphere is not None)
        with self._lock:
            if not self._sets.parents.length:
                return []
            return self._names(kernels.probe.run(self._address, *disk))

    def nearest(self, x: float, y: float) -> Nearest | None:
        """Return the disk of least centre distance minus radius, the oldest of equals."""
        x, y, _ = validation.checked_disk(x, y, 0.0, self._sphere is not None)
        with self._lock:
            if not self._sets.parents.length:
                return None
            return Nearest(*kernels.nearest_disk.run(self._address, x, y))

    def history(self) -> tuple[Int32s, Int32s]:
        """Return, by site, the component that took it and the site whose insertion did that.

        Both are -1 for a site that still names a component.
        """
        with self._lock:
            count = self._sets.parents.length
            into, at = np.empty(count, np.int32), np.empty(count, np.int32)
            kernels.export_history.run(self._address, into, at)
        return into, at

    def _stage(self, x: Floats, y: Floats, r: Floats) -> int:
        """Copy disks to behind the last site, and check them there, out of other threads' reach."""
        buffers, start = self._buffers, self._sets.parents.length
        stop = start + len(x)
        if stop > len(buffers.r):
            buffers.reserve(start, stop)
        staged = buffers.x[start:stop], buffers.y[start:stop], buffers.r[start:stop]
        staged[0][:], staged[1][:], staged[2][:] = x, y, r
        validation.check_columns(*staged, self._sphere is not None)
        return len(x)

    def _site(self, site: int) -> int:
        site, count = operator.index(site), self._sets.parents.length
        if not 0 <= site < count:
            raise validation.unknown_site(site, count)
        return site

    def _names(self, count: int) -> list[int]:
        return cast(list[int], cast(Any, self._buffers.engine.absorbed).items[:count])

    def _describe(self, site: int) -> Component:
        name, size, bounds = kernels.describe.run(self._address, site)
        return Component(name, size, bounds if self._sphere is None else as_bbox(*bounds))

    def _view(self, name: str) -> Floats:
        with self._lock:
            view: Floats = getattr(self._buffers, name)[: self._sets.parents.length]
        view.flags.writeable = False
        return view
