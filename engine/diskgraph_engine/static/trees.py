"""`Trees`: the memory of a forest, how it is built, and how compiled code is run on it."""

import ctypes
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

import diskgraph_engine.validation as validation
from diskgraph_engine.compiler.arrays import Int32s, Ints
from diskgraph_engine.compiler.jit import EntryPoint
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.compiler.vectors import Allocation, release
from diskgraph_engine.geometry.metric import NO_SHIFT
from diskgraph_engine.geometry.predicate import Point
from diskgraph_engine.geometry.space import AXES, R, X, Y, Z
from diskgraph_engine.static import building
from diskgraph_engine.static.disks import Disks
from diskgraph_engine.static.state import LEAF_SIZE, Forest, PackedNode, Task
from diskgraph_engine.static.threads import run_all

Result = TypeVar("Result")
Array = np.ndarray[Any, Any]

SMALLEST_PART = 8192
"""Fewer disks are not worth a thread."""

_WATCHED_FROM = 50_000
"""With fewer disks, a call ends soon enough to hear Ctrl-C then."""

_PARTS_PER_THREAD = 4
_MAX_SPLITS = 63
_DISKS_PER_NODE = 4
"""Room is reserved for one node to so many disks. Most input touches under half of it."""

_NODE = np.dtype(cast(Any, PackedNode))


class Part(NamedTuple):
    """What one thread builds: the trees of some small subsets, or a subtree of a large one."""

    roots: range
    nodes: range  # those below the roots


def point_to(struct: Any, **arrays: Array) -> int:
    """Point fields of a struct at arrays, which it then keeps alive. Return its address."""
    for name, array in arrays.items():
        field = getattr(type(struct), name)
        ctypes.c_void_p.from_buffer(struct, field.offset).value = array.ctypes.data
        vars(struct)[f"{name} array"] = array
    return ctypes.addressof(struct)


class Trees:
    """Owns a copy of some disks, and a k-d tree over each subset of them.

    The first nodes are the subsets' roots. Then come the nodes that divide large subsets into
    parts, and then a stretch of nodes for each part.
    """

    def __init__(self, disks: Disks, keeps: int) -> None:
        self.count = count = len(disks.x)
        self.geometry = geometry = disks.geometry
        self.threads = max(1, min(disks.threads, count // SMALLEST_PART))
        order, self.starts = _by_subset(disks.subsets, count)
        self.sites = np.arange(count, dtype=np.int32) if order is None else order.astype(np.int32)
        self._columns = self._checked_copy(disks, order)
        self.parents, self._scratch = np.arange(count, dtype=np.int32), np.empty(count, np.int32)
        self._top = len(self.starts) + 2 * _MAX_SPLITS
        self._nodes = np.empty(self._top + count // _DISKS_PER_NODE, _NODE)
        self.forest = forest = Forest()
        forest.keeps, forest.steps_left = keeps, 1 << 62
        for axis in range(AXES):
            address = self._columns[axis].ctypes.data
            forest.columns[axis] = cast(Any, ctypes.cast(address, ctypes.POINTER(ctypes.c_double)))
        self._address = point_to(
            forest,
            angles=self._columns[R if geometry.sphere is None else AXES],
            sites=self.sites,
            parents=self.parents,
            scratch=self._scratch,
            nodes=self._nodes,
        )
        if geometry.sphere is not None or geometry.wraps:
            self.run_all(building.place_all, self.shares(count))
        self.divided: list[list[int]] = []  # the roots of the parts of each large subset
        self._dividers: list[int] = []  # the nodes above those, parents first
        self.parts: list[Part] = self.on_threads(self._build, self._divide())
        for index in reversed(self._dividers):
            self.call(building.fit_inner, index, index + 1)

    def _checked_copy(self, disks: Disks, order: Ints | None) -> Array:
        count, columns = self.count, np.zeros((AXES + 1, self.count + LEAF_SIZE))
        given = ((X, disks.x), (Y, disks.y), (R, disks.r), (Z, disks.z))
        copies = [(columns[axis, :count], values) for axis, values in given if values is not None]
        run_all(self.threads, np.copyto, copies)
        x, y, r, *z = (copy for copy, _ in copies)
        validation.check_long_columns(x, y, r, self.geometry.sphere is not None)
        if z:
            validation.check_heights(z[0])
        if order is not None:
            run_all(self.threads, lambda copy, _: np.copyto(copy, copy[order]), copies)
        return columns

    def _divide(self) -> list[tuple[int, int]]:
        """Return the first and last root of each part: a few for each thread, the largest first."""
        nodes, roots = self._nodes, len(self.starts)
        starts, sizes = nodes["start"], nodes["size"]
        starts[:roots], nodes["parent"][:roots] = self.starts, NONE
        if roots:
            sizes[: roots - 1], sizes[roots - 1] = (
                np.diff(self.starts),
                self.count - self.starts[-1],
            )
        if self.threads == 1:
            return [(0, roots - 1)] if roots else []
        size = int(max(1.5 * self.count / (_PARTS_PER_THREAD * self.threads), SMALLEST_PART))
        large = np.flatnonzero(sizes[:roots] > size).tolist()
        cuts = {0, roots, *large, *(root + 1 for root in large)}
        cuts.update(np.searchsorted(self.starts, range(0, self.count, size)).tolist())
        subset_of, free = {root: root for root in large}, roots
        waiting = large
        while waiting := waiting[: (self._top - free) // 2]:
            calls = list(zip(waiting, itertools.count(free, 2)))
            free, waiting = free + 2 * len(calls), []
            for (index, first), done in zip(
                calls, self.run_all(building.split, calls), strict=True
            ):
                if done:
                    self._dividers.append(index)
                    subset_of.update(dict.fromkeys((first, first + 1), subset_of.pop(index)))
                    waiting += [child for child in (first, first + 1) if sizes[child] > size]
        self.divided = [[part for part in subset_of if subset_of[part] == root] for root in large]
        parts = [(a, b - 1) for a, b in itertools.pairwise(sorted(cuts)) if a not in large]
        parts += [(index, index) for index in subset_of]
        return sorted(parts, key=lambda part: starts[part[0]] - starts[part[1]] - sizes[part[1]])

    def _build(self, root: int, last: int) -> Part:
        starts, sizes = self._nodes["start"], self._nodes["size"]
        first = self._top + int(starts[root]) // _DISKS_PER_NODE
        limit = self._top + int(starts[last] + sizes[last]) // _DISKS_PER_NODE
        end = self.call(building.build, root, last, first, limit)
        return Part(range(root, last + 1), range(first, end))

    @functools.cached_property
    def _upward(self) -> Int32s:
        ranges = [nodes for part in self.parts for nodes in (part.nodes, part.roots)]
        every = [np.arange(nodes.start, nodes.stop)[::-1] for nodes in ranges]
        return np.concatenate([*every, self._dividers[::-1]]).astype(np.int32)

    @functools.cached_property
    def leaves(self) -> Int32s:
        """The leaves, in the order of their positions."""
        leaves = self._upward[self._nodes["child"][self._upward] == NONE]
        return cast(Int32s, leaves[np.argsort(self._nodes["start"][leaves])])

    @functools.cached_property
    def inner_nodes(self) -> Int32s:
        """The other nodes, children before parents."""
        return cast(Int32s, self._upward[self._nodes["child"][self._upward] != NONE])

    def drop_disks(self) -> None:
        """Free the coordinates and the nodes, so that the results can have their memory."""
        self._columns = self._nodes = nothing = np.empty(0)
        point_to(self.forest, angles=nothing, nodes=nothing)

    def shares(self, count: int, each: int = 1) -> list[tuple[int, int]]:
        """Cut a range into so many for each thread."""
        pieces = 1 if self.threads == 1 else each * self.threads
        return list(itertools.pairwise(count * piece // pieces for piece in range(pieces + 1)))

    def on_threads(
        self, function: Callable[..., Result], calls: Sequence[tuple[Any, ...]]
    ) -> list[Result]:
        """Call a function with each tuple of arguments. Ctrl-C stops the compiled code in it."""
        stop = self._stop if self.count >= _WATCHED_FROM else None
        return run_all(self.threads, function, calls, stop)

    def _stop(self) -> None:
        self.forest.stopped[0] = 1

    def run_all(self, point: EntryPoint[Result], calls: Sequence[tuple[Any, ...]]) -> list[Result]:
        return self.on_threads(functools.partial(self.call, point), calls)

    def run(self, point: EntryPoint[Result], *arguments: float) -> Result:
        """Do as `call` does, for a call that may take long."""
        return self.run_all(point, [arguments])[0]

    def call(
        self,
        point: EntryPoint[Result],
        *arguments: float,
        shift: Point = NO_SHIFT,
        both_sides: Int32s | None = None,
    ) -> Result:
        """Call compiled code in this thread, with the forest and a new task before its arguments.

        With `both_sides`, joins unite in those sets, where shifted disks follow all the others.
        """
        task = Task()
        self.geometry.fill(task.metric, shift)
        task.random, task.sets = int(arguments[0]), self.forest.parents
        task.upright.along.x = task.upright.across.y = task.upright.up.z = 1.0
        if both_sides is not None:
            point_to(task, sets=both_sides)
            task.sides[0] = self.count
        try:
            return point.run(self._address, ctypes.addressof(cast(Any, task)), *arguments)
        finally:
            release(cast(Any, Allocation).from_buffer(task.metric.space.limbs))


def _by_subset(subsets: Array | None, count: int) -> tuple[Ints | None, Ints]:
    """Return the order of the rows by subset, unless they are in it, and where each one starts."""
    if subsets is None or not count:
        return None, np.zeros(min(count, 1), np.int64)
    order = None
    if (subsets[1:] < subsets[:-1]).any():
        if int(subsets.min()) >= 0 and int(subsets.max()) < 1 << 16:
            subsets = subsets.astype(np.uint16)  # which NumPy sorts by radix
        order = np.argsort(subsets, kind="stable")
        subsets = subsets[order]
    return order, np.flatnonzero(np.append(True, subsets[1:] != subsets[:-1]))
