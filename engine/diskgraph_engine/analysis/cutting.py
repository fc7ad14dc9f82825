"""`critical`: how many disks the removal of each would cut off.

A block is a largest set of edges that no one removal parts. Let each disk stand for the edge by
which a breadth-first search reached it. Any other edge joins two disks of which neither descends
from the other, so it puts both their edges in one block. A static pass that ignores the search's
edges therefore finds sets that each lie within a block, and never lists the rest. Tarjan and
Vishkin's rule completes them: a disk is in its parent's block if one of those sets reaches from
its subtree to outside its parent's.
"""

import numpy as np
from numpy.typing import ArrayLike

import diskgraph_engine.validation as validation
from diskgraph_engine.analysis.breadth_first import Rows, search
from diskgraph_engine.compiler.arrays import Ints
from diskgraph_engine.compiler.intrinsics import greater, lesser
from diskgraph_engine.compiler.jit import routine, standalone_entry
from diskgraph_engine.compiler.structs import NONE, Int32, Row, struct
from diskgraph_engine.static.disks import Sides, checked_disks
from diskgraph_engine.static.labelling import connect
from diskgraph_engine.static.state import KEEP_ALL, LEAF_SIZE, Forest, Task
from diskgraph_engine.static.trees import Trees, point_to
from diskgraph_engine.static.union_find import find, unite


@struct
class Subtree:
    """What is known of a disk and its descendants in the search. It starts as zeros."""

    size: Int32
    number: Int32  # in preorder
    numbered: Int32  # how many of its descendants have a number so far
    low: Int32  # the least and greatest number in any set that has a disk in the subtree
    high: Int32
    piece: Int32  # for the root of a block: how many disks hang on the disk above the block
    parted: Int32  # how many descendants its removal would part from the disk above it
    largest: Int32  # and the most of those that would stay together


def critical(
    x: ArrayLike,
    y: ArrayLike,
    r: ArrayLike,
    anchors: Rows | None = None,
    *,
    z: ArrayLike | None = None,
    box: Sides | None = None,
    gap: float = 0.0,
    sphere: str | float | None = None,
    subsets: ArrayLike | None = None,
    threads: int | None = None,
) -> Ints:
    """Return for each disk how many others its removal would cut off.

    Those are the disks that it would part from the largest piece that is left of its component.
    With `anchors`, they are the disks that would lose their last chain to an anchor.

    >>> critical([0, 2, 4, 6], [0, 0, 0, 0], [1, 1, 1, 1])
    array([0, 1, 1, 0])
    >>> critical([0, 2, 4, 6], [0, 0, 0, 0], [1, 1, 1, 1], anchors=[0])
    array([3, 2, 1, 0])

    Args:
        anchors: the rows of the disks that the others must reach.
        The rest are those of `components`.

    Raises:
        IndexError: if `anchors` holds a row that there is not.
    """
    disks = checked_disks(x, y, r, z, box, gap, sphere, subsets, threads)
    rows = None if anchors is None else validation.checked_rows("anchors", anchors, len(disks.x))
    trees = Trees(disks, KEEP_ALL)
    via, order = search(trees, rows)
    point_to(trees.forest, via=np.pad(via, (0, LEAF_SIZE)))
    trees.forest.has_via = 1
    connect(trees)
    trees.drop_disks()
    subtrees, cuts_off = np.zeros(trees.count, Subtree), np.zeros(trees.count, np.int64)
    addresses = (array.ctypes.data for array in (order, subtrees, cuts_off))
    trees.run(_count_cut_off, len(order), rows is not None, *addresses)
    return cuts_off


@routine(inline=True)
def _number(forest: Forest, count: int, order: Row[Int32], subtrees: Row[Subtree]) -> None:
    """Number the disks in preorder, and give each the range of the numbers in its set."""
    via, numbered = forest.via, 0
    for turn in range(count - 1, -1, -1):
        own = subtrees[order[turn]]
        own.size, own.low = own.size + 1, count
        if via[order[turn]] != NONE:
            subtrees[via[order[turn]]].size += own.size
    for turn in range(count):
        own = subtrees[order[turn]]
        if via[order[turn]] == NONE:
            own.number, numbered = numbered, numbered + own.size
        else:
            above = subtrees[via[order[turn]]]
            own.number = above.number + 1 + above.numbered
            above.numbered += own.size
        root = subtrees[find(forest.parents, order[turn])]
        root.low, root.high = lesser(root.low, own.number), greater(root.high, own.number)
    for turn in range(count):
        own, root = subtrees[order[turn]], subtrees[find(forest.parents, order[turn])]
        own.low, own.high = root.low, root.high


@routine(inline=True)
def _find_blocks(forest: Forest, count: int, order: Row[Int32], subtrees: Row[Subtree]) -> None:
    for turn in range(count - 1, -1, -1):
        own, parent = subtrees[order[turn]], forest.via[order[turn]]
        if parent != NONE:
            above = subtrees[parent]
            above.low, above.high = lesser(above.low, own.low), greater(above.high, own.high)
            if own.low < above.number or own.high >= above.number + above.size:
                unite(forest.parents, order[turn], parent)


@standalone_entry
def _count_cut_off(
    forest: Forest,
    task: Task,
    count: int,
    has_anchors: int,
    order: Row[Int32],
    subtrees: Row[Subtree],
    cuts_off: Row[int],
) -> None:
    _number(forest, count, order, subtrees)
    _find_blocks(forest, count, order, subtrees)
    for turn in range(count):
        own, parent = subtrees[order[turn]], forest.via[order[turn]]
        block = find(forest.parents, order[turn])
        if parent != NONE and block != find(forest.parents, parent):
            above = subtrees[parent]
            subtrees[block].piece += own.size
            above.parted += own.size
            above.largest = greater(above.largest, subtrees[block].piece)
    others = 0  # in the component. Without anchors, each is searched whole before the next
    for turn in range(count):
        own = subtrees[order[turn]]
        if forest.via[order[turn]] == NONE:
            others = own.size - 1
        if own.parted:
            lost = own.parted if has_anchors else lesser(own.parted, others - own.largest)
            cuts_off[forest.sites[order[turn]]] = lost
