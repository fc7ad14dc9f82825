"""`components`, and the steps of a static pass."""

import itertools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from diskgraph_engine.compiler.arrays import Ints
from diskgraph_engine.compiler.jit import StandaloneEntryPoint, load_entry_points
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.static import joining, union_find
from diskgraph_engine.static.disks import Disks, Sides, checked_disks
from diskgraph_engine.static.state import KEEP_LARGEST
from diskgraph_engine.static.trees import Part, Trees

STEPS_PER_DISK = 300
"""A pass is given up after so many steps, which take about as long as inserting hard input."""


def components(
    x: ArrayLike,
    y: ArrayLike,
    r: ArrayLike,
    *,
    z: ArrayLike | None = None,
    box: Sides | None = None,
    gap: float = 0.0,
    sphere: str | float | None = None,
    subsets: ArrayLike | None = None,
    threads: int | None = None,
) -> Ints:
    """Return the component of each disk, named by the first row that is in it.

    The answer is exactly that of `DiskGraph.labels()` after inserting the same disks. It comes
    several times sooner, since no merges or history are kept.

    >>> components([0, 9, 2], [0, 0, 0], [1, 1, 1])
    array([0, 1, 0])
    >>> components([0, 9, 2], [0, 0, 0], [1, 1, 1], box=(10, None))
    array([0, 0, 0])

    Args:
        x, y, r: the centres and radii, as flat sequences of one length.
        z: a third coordinate, which makes the disks balls.
        box: the length after which each axis wraps round, or None for one that does not: `(Lx,
            Ly)`, or with z `(Lx, Ly, Lz)`. Centres may lie anywhere, and radii may exceed it.
        gap: disks are adjacent when their centres are at most `r1 + r2 + gap` apart.
        sphere: "earth", "moon", "mars" or a radius in metres. With it, x and y are longitude and
            latitude in degrees, and `r` and `gap` are metres.
        subsets: an integer for each disk. Only disks with the same number can touch.
        threads: the most threads to use. The default is one for each core.

    Raises:
        InvalidDiskError: for the first disk that `DiskGraph.insert_many` would refuse.
        ValueError: if a setting is invalid, or the columns are not flat and of one length.
    """
    return _labels(checked_disks(x, y, r, z, box, gap, sphere, subsets, threads))


def warm_up(on_compile: Callable[[], None] | None = None) -> None:
    """Load the compiled code of the calls on fixed disks that have been imported.

    `on_compile` is called first if any must be made.
    """
    load_entry_points(on_compile, StandaloneEntryPoint)


def _labels(disks: Disks) -> Ints:
    geometry, trees = disks.geometry, Trees(disks, KEEP_LARGEST)
    if geometry.dimensions == 2 and not geometry.wraps:  # else insertion cannot take over
        trees.forest.steps_left = STEPS_PER_DISK * trees.count
    connect(trees)
    if trees.forest.steps_left >= 0:
        return labels_of(trees)
    if disks.subsets is None:
        # Imported late: most calls never need the incremental engine.
        from diskgraph_engine.static.fallback import labels_by_insertion

        del trees
        return labels_by_insertion(disks.x, disks.y, disks.r, geometry.gap, geometry.sphere)
    labels = np.empty(trees.count, np.int64)
    for rows in map(np.sort, np.split(trees.sites, trees.starts[1:])):
        labels[rows] = rows[_labels(disks.subset(rows))]
    return labels


def connect(trees: Trees, across_sides: bool = True) -> None:
    """Unite all disks that touch: within each part, between parts, and across the box's sides."""

    def connect_part(part: Part) -> None:
        for nodes in (part.nodes, part.roots):
            trees.call(joining.connect, nodes.start, nodes.stop, NONE)

    def join_copy(shift: tuple[float, float, float]) -> None:
        trees.call(joining.connect, 0, len(trees.starts), joining.OWN_COPY, shift=shift)

    trees.on_threads(connect_part, [(part,) for part in trees.parts])
    pairs = (pair for roots in trees.divided for pair in itertools.combinations(roots, 2))
    trees.run_all(joining.connect, [(a, a + 1, b) for a, b in pairs])
    if across_sides and trees.geometry.wraps:
        trees.on_threads(join_copy, [(shift,) for shift in trees.geometry.shifts()])


def labels_of(trees: Trees) -> Ints:
    """Return the first row of each row's set. The trees cannot be searched after this."""
    trees.drop_disks()
    labels = np.empty(trees.count, np.int64)
    trees.call(union_find.write_labels, trees.count, labels.ctypes.data)
    return labels
