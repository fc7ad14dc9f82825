"""The questions that a `DiskGraph` answers."""

import operator
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

import diskgraph_engine.kernels as kernels
import diskgraph_engine.validation as validation
from diskgraph_engine.compiler.arrays import Bools, Floats, Int32s, Ints
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.core import GraphCore
from diskgraph_engine.geometry.bounds import as_bbox
from diskgraph_engine.results import Component, Nearest
from diskgraph_engine.sets.history import NEVER


class GraphQueries(GraphCore):
    """The part of `DiskGraph` that changes no disk."""

    __slots__ = ()

    def __len__(self) -> int:
        """Count the disks that are there: those that were inserted, and not removed."""
        with self._lock:
            return self._settled().parents.length - self._buffers.sets.removed_count

    def __repr__(self) -> str:
        return f"<DiskGraph of {len(self):,} disks in {self.component_count:,} components>"

    @property
    def gap(self) -> float:
        """How far apart two disks' edges may be and still touch; in metres on a sphere."""
        return self._settings.gap

    @property
    def sphere(self) -> float | None:
        """The sphere's radius in metres, or None for the plane."""
        return self._sphere

    @property
    def site_count(self) -> int:
        """How many sites have been given out, removed ones included. It is the next new site."""
        with self._lock:
            return self._settled().parents.length

    @property
    def component_count(self) -> int:
        """The number of components."""
        with self._lock:
            return self._settled().sets.records.length - self._buffers.sets.unused.length

    @property
    def largest(self) -> int:
        """The number of disks in the largest component, or 0 if there is none."""
        with self._lock:
            return self._settled().sets.largest

    @property
    def merge_count(self) -> int:
        """How many insertions have joined two or more components. Moves do not count."""
        with self._lock:
            return self._settled().sets.merge_count

    @property
    def has_history(self) -> bool:
        """Whether questions about the past can be answered: until the first move or removal."""
        with self._lock:
            return not self._settled().sets.flat

    @property
    def nbytes(self) -> int:
        """The bytes of memory allocated for this graph, room to grow included."""
        with self._lock:
            return self._buffers.nbytes

    @property
    def x(self) -> Floats:
        """Each site's x or longitude, as a read-only array that never changes.

        A removed site keeps its last value. While you hold the array, the next move has to copy
        it, so use `disk` to look up single disks between moves.
        """
        return self._column("x")

    @property
    def y(self) -> Floats:
        """Each site's y or latitude, as a read-only array that never changes. See `x`."""
        return self._column("y")

    @property
    def r(self) -> Floats:
        """Each site's radius, as a read-only array that never changes. See `x`."""
        return self._column("r")

    def disk(self, site: int) -> tuple[float, float, float]:
        """Return a site's x, y and r. Raises IndexError if it is unknown or was removed."""
        with self._lock:
            site, buffers = self._site(site), self._buffers
            return buffers.x.item(site), buffers.y.item(site), buffers.r.item(site)

    def sites(self) -> Ints:
        """Return an array of the sites that were not removed, oldest first."""
        with self._lock:
            present = np.empty(self._settled().parents.length, np.bool_)
            kernels.mark_present.run(self._buffers.address, present)
        return np.flatnonzero(present)

    def check(self, xs: ArrayLike, ys: ArrayLike, rs: ArrayLike) -> None:
        """Raise the InvalidDiskError or ValueError that `insert_many` would, if any."""
        validation.check_columns(*validation.as_columns(xs, ys, rs), self._sphere is not None)

    def connected(self, a: int, b: int) -> bool:
        """Tell whether a chain of touching disks leads from site `a` to site `b`.

        Raises IndexError if either site is unknown or was removed.

        >>> graph = DiskGraph()
        >>> _ = graph.insert_many([0, 2, 9], [0, 0, 0], [1, 1, 1])
        >>> graph.connected(0, 1), graph.connected(0, 2)
        (True, False)
        """
        with self._lock:
            address = self._buffers.address
            try:
                answer = kernels.connected.run(address, operator.index(a), operator.index(b))
            except OverflowError:
                answer = NONE
            if answer == NONE:
                return self.connected(self._site(a), self._site(b))
        return answer == 1

    def connected_many(self, a: ArrayLike, b: ArrayLike) -> Bools:
        """Return an array of `connected(a[i], b[i])`, for two sequences of sites.

        Raises IndexError for an unknown or removed site, and ValueError if the lengths differ.
        """
        with self._lock:
            a, b = self._sites(a), self._sites(b)
            if len(a) != len(b):
                raise ValueError(f"a and b must have one length, got {len(a)} and {len(b)}")
            out = np.empty(len(a), np.bool_)
            kernels.connected_many.run(self._buffers.address, a, b, out)
        return out

    def connected_since(self, a: int, b: int) -> int | None:
        """Return the site whose insertion first connected sites `a` and `b`, or None if none has.

        Raises IndexError for an unknown site, and NoHistoryError after any move or removal.
        """
        with self._lock:
            a, b = self._site(a), self._site(b)
            self._require_history("connected_since")
            since = kernels.connected_since.run(self._buffers.address, a, b)
        return None if since == NEVER else since

    def component(self, site: int) -> Component:
        """Return the `id`, `size` and `bounds` of a site's component.

        Raises IndexError if the site is unknown or was removed.
        """
        with self._lock:
            return self._describe(self._site(site))

    def largest_components(self, k: int) -> list[Component]:
        """Return up to `k` components, by size and then by age. A negative `k` is a ValueError."""
        if operator.index(k) < 0:
            raise ValueError(f"k must not be negative, got {k}")
        with self._lock:
            keys = np.empty(self._settled().sets.records.length, np.int64)
            kernels.rank_components.run(self._buffers.address, keys)
            keys = keys[keys < 0]
            if k < len(keys):
                keys = np.partition(keys, k)[:k]
            return [self._describe(name) for name in (np.sort(keys) & 0xFFFFFFFF).tolist()]

    def labels(self, start: int = 0, stop: int | None = None, *, as_of: int | None = None) -> Ints:
        """Return an array of the component of each site from `start` up to `stop`; -1 if removed.

        As in a slice, the range ends early with the sites. With `as_of`, answer as the graph would
        have when it held that many disks; after any move or removal that is a NoHistoryError.
        A negative `start` or `stop`, or an `as_of` out of range, is an IndexError.
        """
        with self._lock:
            count = self._settled().parents.length
            if as_of is not None:
                self._require_history("labels(as_of=...)")
            as_of = count if as_of is None else operator.index(as_of)
            if not 0 <= as_of <= count:
                raise IndexError(f"as_of must be from 0 to {count}, got {as_of}")
            start, stop = operator.index(start), as_of if stop is None else operator.index(stop)
            if min(start, stop) < 0:
                raise validation.unknown_site(min(start, stop), count)
            out = np.empty(max(min(stop, as_of) - start, 0), np.int64)
            kernels.labels.run(self._buffers.address, min(start, as_of), as_of, out)
        return out

    def members(self, first: int, count: int | None = None) -> Ints:
        """Return an array of the sites in the component of site `first`, starting with its name.

        With `count`, return that many sites of this member list, from `first` on. While a graph
        `has_history`, merges only append whole lists, so one can be read in pages as it grows.
        Afterwards the order may change with any change to the graph.

        Raises IndexError for an unknown or removed site, and ValueError if the list is too short.
        """
        with self._lock:
            first = self._site(first)
            name, size = kernels.name_and_size.run(self._buffers.address, first)
            if count is None:
                first, count = name, size
            if 0 <= operator.index(count) <= size:
                out = np.empty(count, np.int64)
                if kernels.members.run(self._buffers.address, first, out) == count:
                    return out
        raise ValueError(f"the member list does not hold {count} sites from site {first} on")

    def neighbors(self, site: int) -> list[int]:
        """Return the other sites whose disks touch that of `site`, oldest first.

        Raises IndexError if the site is unknown or was removed.
        """
        with self._alone():
            site = self._site(site)
            found = self._listed(
                kernels.list_near.run(self._buffers.address, site, 0.0, 0.0, 0.0, 0.0)
            )
        found.sort()
        return cast(list[int], found[found != site].tolist())

    def path(self, a: int, b: int) -> list[int] | None:
        """Return the sites of a chain of touching disks from `a` to `b`, or None if there is none.

        No other chain has fewer hops. It starts with `a` and ends with `b`. Raises IndexError if
        either site is unknown or was removed.

        >>> graph = DiskGraph()
        >>> _ = graph.insert_many([0, 4, 2], [0, 0, 0], [1, 1, 1])
        >>> graph.path(0, 1)
        [0, 2, 1]
        """
        with self._alone():
            a, b = self._site(a), self._site(b)
            if not self.connected(a, b):
                return None
            if a == b:
                return [a]
            return cast(
                list[int], self._listed(kernels.list_path.run(self._buffers.address, a, b)).tolist()
            )

    def within(self, bounds: ArrayLike, limit: int | None = None) -> Ints:
        """Return an array of the sites whose disks meet a box, oldest first: at most `limit`.

        `bounds` is min x, min y, max x, max y. On a sphere it is west, south, east, north in
        degrees, and a west that exceeds the east crosses the antimeridian. The gap plays no part.
        Raises ValueError for any other `bounds`, or for a negative `limit`.
        """
        box = validation.checked_bounds(bounds, self._sphere is not None)
        if limit is not None and operator.index(limit) < 0:
            raise ValueError(f"limit must not be negative, got {limit}")
        with self._alone():
            found = self._listed(kernels.list_near.run(self._settled().address, NONE, *box))
        if limit is not None and limit < len(found):
            found = np.partition(found, limit)[:limit]
        return np.sort(found)

    def probe(self, x: float, y: float, r: float) -> list[int]:
        """Return the components that a disk would join, oldest first, without inserting it.

        The arguments and the InvalidDiskError are those of `insert`.
        """
        disk = validation.checked_disk(x, y, r, self._sphere is not None)
        with self._alone():
            return self._names(kernels.probe.run(self._buffers.address, *disk)) if len(self) else []

    def nearest(self, x: float, y: float) -> Nearest | None:
        """Return the disk whose boundary is closest to a point, or None if the graph is empty.

        That is the least distance to the centre minus the radius; the oldest of equals wins. The
        result has its `site`, its `component` and that `distance`, in metres on a sphere. A point
        that `insert` would refuse as a centre is an InvalidDiskError.
        """
        x, y, _ = validation.checked_disk(x, y, 0.0, self._sphere is not None)
        with self._lock:
            return (
                Nearest(*kernels.nearest_disk.run(self._buffers.address, x, y))
                if len(self)
                else None
            )

    def history(self) -> tuple[Int32s, Int32s]:
        """Return two arrays by site: the component that took it, and the site that caused that.

        Both are -1 for a site that still names a component. `restore` takes them. Raises
        NoHistoryError after any move or removal.
        """
        with self._lock:
            self._require_history("history")
            count = self._settled().parents.length
            into, at = np.empty(count, np.int32), np.empty(count, np.int32)
            kernels.export_history.run(self._buffers.address, into, at)
        return into, at

    def _require_history(self, call: str) -> None:
        if self._settled().sets.flat:
            raise validation.NoHistoryError(
                f"{call} asks about the past, and this graph has no history: that ends when a disk "
                "is first moved or removed"
            )

    def _column(self, name: str) -> Floats:
        is_nested = self._lock._is_owned()  # then a move may be past `prepare_to_move`
        with self._lock:
            loan = self._settled().lend(name)
            return np.frombuffer(loan.tobytes()) if is_nested else loan

    def _names(self, count: int) -> list[int]:
        return cast(list[int], cast(Any, self._buffers.engine.absorbed).items[:count])

    def _listed(self, count: int) -> Ints:
        out = np.empty(count, np.int64)
        kernels.take_listed.run(self._buffers.address, out)
        return out

    def _describe(self, site: int) -> Component:
        name, size, bounds = kernels.describe.run(self._buffers.address, site)
        if name == NONE:
            kernels.update_bounds.run(self._buffers.address, site)
            return self._describe(site)
        return Component(name, size, bounds if self._sphere is None else as_bbox(*bounds))
