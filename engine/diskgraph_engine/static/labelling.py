"""`components`: the steps of a static pass, and the memory that they work in."""

import ctypes
import itertools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

import diskgraph_engine.validation as validation
from diskgraph_engine.compiler.arrays import Floats, Ints
from diskgraph_engine.compiler.jit import EntryPoint, StandaloneEntryPoint, load_entry_points
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.compiler.vectors import Allocation, release
from diskgraph_engine.geometry.space import ANGLE_TOLERANCE, AXES, R, X, Y
from diskgraph_engine.static import building, joining, union_find
from diskgraph_engine.static.state import LEAF_SIZE, Forest, PackedNode, Task
from diskgraph_engine.static.threads import checked_threads, run_all

Result = TypeVar("Result")

MAX_DISKS = 2**31 - 2

STEPS_PER_DISK = 300
"""A pass is given up after so many steps, which take about as long as inserting hard input."""

SMALLEST_PART = 8192
"""Fewer disks are not worth a thread."""

_PARTS_PER_THREAD = 4
_MAX_PARTS = 64
_DISKS_PER_NODE = 2
"""Room is reserved for one node to so many disks. Most input touches a fifth of it."""


def components(
    x: ArrayLike,
    y: ArrayLike,
    r: ArrayLike,
    *,
    gap: float = 0.0,
    sphere: str | float | None = None,
    threads: int | None = None,
) -> Ints:
    """Return the component of each disk, named by the first row that is in it.

    The answer is exactly that of `DiskGraph.labels()` after inserting the same disks. It comes
    several times sooner, since no merges or history are kept.

    >>> components([0, 9, 2], [0, 0, 0], [1, 1, 1])
    array([0, 1, 0])

    Args:
        x, y, r: the centres and radii, as flat sequences of one length.
        gap: disks are adjacent when their centres are at most `r1 + r2 + gap` apart.
        sphere: "earth", "moon", "mars" or a radius in metres. With it, x and y are longitude and
            latitude in degrees, and `r` and `gap` are metres.
        threads: the most threads to use. The default is one for each core.

    Raises:
        InvalidDiskError: for the first disk that `DiskGraph.insert_many` would refuse.
        ValueError: if a setting is invalid, or the columns are not flat and of one length.
    """
    gap, radius = validation.checked_gap(gap), validation.checked_sphere(sphere)
    threads, columns = checked_threads(threads), validation.as_columns(x, y, r)
    if len(columns[0]) > MAX_DISKS:
        raise OverflowError(f"a graph holds at most {MAX_DISKS:,} disks")
    labels = StaticPass(*columns, gap, radius, threads).labels()
    if labels is None:
        # Imported late: most calls never need the incremental engine.
        from diskgraph_engine.static.fallback import labels_by_insertion

        return labels_by_insertion(*columns, gap, radius)
    return labels


def warm_up(on_compile: Callable[[], None] | None = None) -> None:
    """Load the compiled code of `components`, calling `on_compile` first if any must be made."""
    load_entry_points(on_compile, StandaloneEntryPoint)


def _pointer(array: np.ndarray[Any, Any], item: Any) -> Any:
    return ctypes.cast(array.ctypes.data, ctypes.POINTER(item))


class StaticPass:
    """Owns a copy of the disks and their `Forest`, and takes them through the steps."""

    def __init__(
        self, x: Floats, y: Floats, r: Floats, gap: float, sphere: float | None, threads: int
    ) -> None:
        self._count = count = len(x)
        self._gap, self._sphere = gap, sphere
        self._threads = max(1, min(threads, count // SMALLEST_PART))
        self._columns = np.zeros((AXES + 1, count + LEAF_SIZE))
        copies = [self._columns[axis, :count] for axis in (X, Y, R)]
        run_all(self._threads, np.copyto, list(zip(copies, (x, y, r), strict=True)))
        validation.check_long_columns(copies[0], copies[1], copies[2], sphere is not None)
        self._sites = np.arange(count, dtype=np.int32)
        self._parents, self._scratch = self._sites.copy(), np.empty_like(self._sites)
        node_count = count // _DISKS_PER_NODE + 2 * _MAX_PARTS
        self._nodes = np.empty(node_count * ctypes.sizeof(cast(Any, PackedNode)), np.uint8)
        self._forest = forest = Forest()
        for axis in range(AXES):
            forest.columns[axis] = _pointer(self._columns[axis], ctypes.c_double)
        forest.angles = _pointer(self._columns[R if sphere is None else AXES], ctypes.c_double)
        forest.sites = _pointer(self._sites, ctypes.c_int32)
        forest.parents = _pointer(self._parents, ctypes.c_int32)
        forest.scratch = _pointer(self._scratch, ctypes.c_int32)
        forest.nodes = _pointer(self._nodes, PackedNode)
        forest.steps_left = STEPS_PER_DISK * count
        self._address = ctypes.addressof(cast(Any, forest))

    def labels(self) -> Ints | None:
        """Return the labels, or None if the pass was given up."""
        count, threads = self._count, self._threads
        if not count:
            return np.empty(0, np.int64)
        if self._sphere is not None:
            cuts = [count * part // threads for part in range(threads + 1)]
            self._run_all(building.place_on_sphere, list(itertools.pairwise(cuts)))
        parts = [(number, *part) for number, part in enumerate(self._parts())]
        parts.sort(key=lambda part: part[1] - part[2])  # the largest first, to end together
        roots = run_all(threads, self._connect_part, parts)
        if NONE in roots:
            return None
        self._run_all(joining.connect, [(a, a, b) for a, b in itertools.combinations(roots, 2)])
        if self._forest.steps_left < 0:
            return None
        del self._columns, self._nodes
        labels = np.empty(count, np.int64)
        union_find.write_labels.run(self._address, count, labels.ctypes.data)
        return labels

    def _parts(self) -> list[tuple[int, int]]:
        """Cut the disks into ranges that lie apart in space, a few for each thread."""
        if self._threads == 1:
            return [(0, self._count)]
        size = max(1.5 * self._count / (_PARTS_PER_THREAD * self._threads), SMALLEST_PART)
        cuts, whole = {0, self._count}, set()
        while True:
            parts = list(itertools.pairwise(sorted(cuts)))
            large = [part for part in parts if part[1] - part[0] > size and part not in whole]
            large = large[: _MAX_PARTS - len(parts)]
            if not large:
                return parts
            for part, cut in zip(large, self._run_all(building.split, large), strict=True):
                if cut == NONE:
                    whole.add(part)
                else:
                    cuts.add(cut)

    def _connect_part(self, number: int, start: int, stop: int) -> int:
        """Build the tree of a part and connect its disks. Return its root, or NONE to give up."""
        root = start // _DISKS_PER_NODE + 2 * number
        limit = stop // _DISKS_PER_NODE + 2 * (number + 1)
        end = self._run(building.build, start, stop, root, limit)
        if end == NONE:
            return NONE
        self._run(joining.connect, root, end, NONE)
        return root

    def _run_all(self, point: EntryPoint[Result], calls: list[Any]) -> list[Result]:
        return run_all(self._threads, self._run, [(point, *call) for call in calls])

    def _run(self, point: EntryPoint[Result], *arguments: int) -> Result:
        task = Task()
        task.space.gap, task.random = self._gap, arguments[0] + arguments[1]
        task.upright.along.x = task.upright.across.y = task.upright.up.z = 1.0
        if self._sphere is not None:
            task.space.sphere = self._sphere
            task.space.gap = self._gap / self._sphere + ANGLE_TOLERANCE
        try:
            return point.run(self._address, ctypes.addressof(cast(Any, task)), *arguments)
        finally:
            release(cast(Any, Allocation).from_buffer(task.space.limbs))
