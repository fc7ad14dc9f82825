"""`wrapping`: which components of a periodic box are connected to a copy of themselves.

The disks are first labelled as if the box had walls, which gives pieces. Then for each shift, the
pieces are joined to a shifted copy of them all. Sets of pieces remember in which copy of the box
each piece lies, so a join within a set that disagrees with that has gone round the box.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from diskgraph_engine.compiler.arrays import Bools, Ints
from diskgraph_engine.compiler.jit import routine, standalone_entry
from diskgraph_engine.compiler.structs import Int32, Row, struct
from diskgraph_engine.static import joining
from diskgraph_engine.static.disks import MAX_DISKS, Sides, checked_disks
from diskgraph_engine.static.labelling import connect, labels_of
from diskgraph_engine.static.state import KEEP_LARGEST, Forest, Task
from diskgraph_engine.static.trees import Trees
from diskgraph_engine.static.union_find import find, unite


class Wrapping(NamedTuple):
    """The `labels` of `components`, and `wraps`: a row for each disk, a column for each axis."""

    labels: Ints
    wraps: Bools


@struct
class Winding:
    """A piece, in a set of connected pieces. It starts as zeros: a root that is alone."""

    above: Int32  # its parent's position less its own
    rank: Int32
    axes: Int32  # in a root, a bit for each axis along which the set wraps
    copy: Annotated[Row[Int32], 3]  # the copy of the box that it lies in, seen from its parent's


def wrapping(
    x: ArrayLike,
    y: ArrayLike,
    r: ArrayLike,
    *,
    box: Sides,
    z: ArrayLike | None = None,
    gap: float = 0.0,
    subsets: ArrayLike | None = None,
    threads: int | None = None,
) -> Wrapping:
    """Return the components in a periodic box, and along which axes each disk's component wraps.

    A component wraps along an axis if, in the endless tiling of the box, it is connected to a copy
    of itself whose shift has any part along that axis. The arguments are those of `components`.

    >>> found = wrapping([0, 2, 1], [0, 0, 5], [1, 1, 1], box=(4, 10))
    >>> found.labels.tolist(), found.wraps.tolist()
    ([0, 0, 2], [[True, False], [True, False], [False, False]])
    """
    disks = checked_disks(x, y, r, z, box, gap, None, subsets, threads)
    count = len(disks.x)
    if count > MAX_DISKS // 2:
        raise OverflowError(f"wrapping takes at most {MAX_DISKS // 2:,} disks")
    trees = Trees(disks, KEEP_LARGEST)
    connect(trees, across_sides=False)
    sets, windings = np.empty(2 * count, np.int32), np.zeros(count, Winding)
    addresses = sets.ctypes.data, windings.ctypes.data

    def join_copies() -> None:
        trees.call(_start_sides, count, addresses[0])
        for shift in disks.geometry.shifts():
            roots = len(trees.starts)
            trees.call(joining.connect, 0, roots, joining.OWN_COPY, shift=shift, both_sides=sets)
            trees.call(_note_joins, count, *addresses, shift=shift)
        trees.call(_finish, count, *addresses)

    trees.on_threads(join_copies, [()])
    axes = sets[:count].astype(np.uint8)[:, None]
    wraps = np.unpackbits(axes, axis=1, count=disks.geometry.dimensions, bitorder="little")
    return Wrapping(labels_of(trees), wraps.view(bool))


@standalone_entry
def _start_sides(forest: Forest, task: Task, count: int, sets: Row[Int32]) -> None:
    """Point each position straight at its piece, and make the pieces the sets of both sides."""
    pieces = forest.parents
    for position in range(count):
        piece = pieces[position] = pieces[pieces[position]]
        sets[position], sets[count + position] = piece, count + piece


@routine(inline=True)
def _locate(windings: Row[Winding], piece: int) -> tuple[int, tuple[int, int, int]]:
    """Return the root of a piece's set, and the copy that the piece lies in, seen from there."""
    x = y = z = 0
    while windings[piece].above:
        copy = windings[piece].copy
        x, y, z, piece = x + copy[0], y + copy[1], z + copy[2], piece + windings[piece].above
    return piece, (x, y, z)


@routine(inline=True)
def _relate(task: Task, windings: Row[Winding], a: int, b: int, times: int) -> None:
    """Note that piece `a`, shifted so many times, is connected to piece `b`."""
    (a, a_copy), (b, b_copy), sign = _locate(windings, a), _locate(windings, b), 1
    if windings[a].rank > windings[b].rank:
        a, b, sign = b, a, -1
    for axis in range(3):
        step = int(task.metric.shift[axis] > 0) - int(task.metric.shift[axis] < 0)
        apart = sign * (b_copy[axis] + times * step - a_copy[axis])
        if a != b:
            windings[a].copy[axis] = apart
        elif apart:
            windings[b].axes |= 1 << axis
    if a != b:
        windings[a].above = b - a
        windings[b].axes |= windings[a].axes
        windings[b].rank += windings[a].rank == windings[b].rank


@standalone_entry
def _note_joins(
    forest: Forest, task: Task, count: int, sets: Row[Int32], windings: Row[Winding]
) -> None:
    """Relate the pieces that one shift has united, and part them again for the next."""
    for side in range(2):
        for position in range(count):
            piece, parent = forest.parents[position], sets[side * count + position]
            if parent != side * count + piece:
                sets[side * count + position] = side * count + piece
                if piece == position:
                    _relate(task, windings, piece, parent % count, side - parent // count)


@standalone_entry
def _finish(
    forest: Forest, task: Task, count: int, axes: Row[Int32], windings: Row[Winding]
) -> None:
    """Write the axes along which each row wraps, and unite the pieces of each component."""
    parents = forest.parents
    for position in range(count):
        root = _locate(windings, find(parents, position))[0]
        axes[forest.sites[position]] = windings[root].axes
        if windings[position].above:
            unite(parents, position, root)
