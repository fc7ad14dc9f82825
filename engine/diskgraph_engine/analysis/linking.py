"""`links` and `least_gap`: the minimum spanning tree of the components."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import diskgraph_engine.validation as validation
from diskgraph_engine.analysis.boruvka import spanning_links
from diskgraph_engine.compiler.arrays import Floats, Int32s, Ints
from diskgraph_engine.compiler.intrinsics import atomic_load, greater, lesser
from diskgraph_engine.compiler.jit import standalone_entry
from diskgraph_engine.compiler.structs import NONE, Int32, Row, struct
from diskgraph_engine.geometry.metric import least_gap_between, middle_of_gap
from diskgraph_engine.static.disks import Sides, checked_disks
from diskgraph_engine.static.labelling import connect
from diskgraph_engine.static.leaves import ball
from diskgraph_engine.static.state import KEEP_DISTINCT, Forest, Task
from diskgraph_engine.static.trees import Array, Trees, point_to
from diskgraph_engine.static.union_find import find


class Links(NamedTuple):
    """Links between components: from row `a` to the later row `b`, across `gap`.

    `x`, `y` and, for balls, `z` are the middle of the gap. `components` and `largest` are the
    number of components and the size of the largest, once this link and those before are made.
    """

    a: Ints
    b: Ints
    gap: Floats
    x: Floats
    y: Floats
    z: Floats | None
    components: Ints
    largest: Ints


@struct
class LinkColumns:
    """Where the links are measured into."""

    ends: Row[Int32]  # two positions for each
    a: Row[int]
    b: Row[int]
    gap: Row[float]
    x: Row[float]
    y: Row[float]
    z: Row[float]


def links(
    x: ArrayLike,
    y: ArrayLike,
    r: ArrayLike,
    *,
    max_gap: float | None = None,
    z: ArrayLike | None = None,
    box: Sides | None = None,
    gap: float = 0.0,
    sphere: str | float | None = None,
    subsets: ArrayLike | None = None,
    threads: int | None = None,
) -> Links:
    """Return the cheapest links that would join the components, cheapest first.

    A link's gap is the least float with which its two disks touch. So for any `g` from `gap` up
    to `max_gap`, the links of gap at most `g` join exactly what `components(gap=g)` joins. Equal
    gaps go by `a`, and then by `b`.

    With `subsets`, each subset's links come together, in the order of the subsets' numbers, and
    `components` and `largest` count within the subset. In a box, the middle of a gap is measured
    from disk `a`, and so may lie outside the box.

    >>> found = links([0, 9, 3], [0, 0, 0], [1, 1, 1])
    >>> found.a, found.b, found.gap, found.x
    (array([0, 1]), array([2, 2]), array([1., 4.]), array([1.5, 6. ]))

    Args:
        max_gap: leave out links that are longer.
        The rest are those of `components`.
    """
    is_open = max_gap is None or (isinstance(max_gap, float) and max_gap == math.inf)
    longest = math.inf if is_open else validation.checked_gap(max_gap, "max_gap")
    disks = checked_disks(x, y, r, z, box, gap, sphere, subsets, threads)
    tree = _SpanningTree(Trees(disks, KEEP_DISTINCT))
    a, b, gaps, *middle = tree.measure(longest)
    if disks.geometry.sphere is None:
        for offsets, centres in zip(middle, (disks.x, disks.y, disks.z), strict=False):
            offsets += np.take(centres, a)  # type: ignore[arg-type]
    height = None if disks.z is None else middle[2]
    return Links(a, b, gaps, middle[0], middle[1], height, *tree.tally())


def least_gap(
    x: ArrayLike,
    y: ArrayLike,
    r: ArrayLike,
    a: int,
    b: int,
    *,
    z: ArrayLike | None = None,
    box: Sides | None = None,
    sphere: str | float | None = None,
    subsets: ArrayLike | None = None,
    threads: int | None = None,
) -> float:
    """Return the least gap at which rows `a` and `b` are in one component, by any chain.

    It is 0 if they are already, and infinite if they are in different subsets. The other
    arguments are those of `components`.

    >>> least_gap([0, 9, 3], [0, 0, 0], [1, 1, 1], 0, 1)
    4.0
    """
    disks = checked_disks(x, y, r, z, box, 0.0, sphere, subsets, threads)
    rows = validation.checked_rows("a and b", [a, b], len(disks.x))
    tree = _SpanningTree(Trees(disks, KEEP_DISTINCT))
    first, second = (int(tree.labels[np.argmax(tree.trees.sites == row)]) for row in rows)
    if first == second:
        return 0.0
    gaps = tree.measure(math.inf)[2]
    joining = tree.replay(first, second)[1]
    return math.inf if joining == NONE else float(gaps[joining])


class _SpanningTree:
    """Finds the components, then their links, and then what each link would join."""

    def __init__(self, trees: Trees) -> None:
        connect(trees)
        self.trees, self.sizes = trees, np.zeros(trees.count, np.int32)
        trees.run(_count_members, trees.count, self.sizes.ctypes.data)
        self.labels = trees.parents.copy()

    def measure(self, max_gap: float) -> list[Array]:
        """Return a, b, the gap and the coordinates of its middle, for the links in order."""
        trees = self.trees
        ends = spanning_links(trees, self.labels, self.sizes, max_gap)
        columns: dict[str, Array] = {name: np.empty(len(ends), np.int64) for name in "ab"}
        columns |= {name: np.empty(len(ends)) for name in ("gap", "x", "y", "z")}
        target = LinkColumns()
        address = point_to(target, ends=ends, **columns)
        trees.run_all(_measure, [(*share, address) for share in trees.shares(len(ends), 2)])
        trees.drop_disks()
        order = _cheapest_first(columns["a"], columns["b"], columns["gap"])
        if len(trees.starts) > 1:
            order = order[np.argsort(self._subsets_of(ends[order]), kind="stable")]
        wanted = list(columns.values())[: 3 + trees.geometry.dimensions]
        calls = [(column,) for column in (ends, *wanted)]
        trees.on_threads(lambda column: np.copyto(column, column.take(order, axis=0)), calls)
        self._ends = ends
        return wanted

    def _subsets_of(self, ends: Int32s) -> Ints:
        return np.searchsorted(self.trees.starts, ends[:, 0], side="right") - 1

    def replay(self, first: int = NONE, second: int = NONE) -> tuple[Ints, int]:
        """Make the links in order. Return the size that each makes, and which joins two disks."""
        made = np.empty(len(self._ends), np.int64)
        addresses = (array.ctypes.data for array in (self._ends, self.labels, self.sizes, made))
        return made, self.trees.run(_replay, len(made), first, second, *addresses)

    def tally(self) -> tuple[Ints, Ints]:
        """Return the number of components and the size of the largest, after each link."""
        starts, count = self.trees.starts, len(self._ends)
        if not count:
            return np.empty(0, np.int64), np.empty(0, np.int64)
        components = np.add.reduceat(self.sizes > 0, starts, dtype=np.int64)
        largest, made = np.maximum.reduceat(self.sizes, starts), self.replay()[0]
        subsets = self._subsets_of(self._ends if len(starts) > 1 else self._ends[:1])
        # No size exceeds its subset's, so sizes that are raised by its start only ever grow.
        made = np.maximum(made, largest[subsets]) + starts[subsets]
        components += np.searchsorted(subsets, np.arange(len(starts)))
        left = components[subsets] - np.arange(1, count + 1)
        return left, np.maximum.accumulate(made) - starts[subsets]


def _cheapest_first(a: Ints, b: Ints, gaps: Floats) -> Ints:
    order = np.argsort(gaps)
    is_tied = np.diff(gaps[order], append=math.inf) == 0
    is_tied[1:] |= is_tied[:-1].copy()
    tied = order[is_tied]
    tied = tied[np.argsort(a[tied] << 32 | b[tied])]
    order[is_tied] = tied[np.argsort(gaps[tied], kind="stable")]
    return order


@standalone_entry
def _count_members(forest: Forest, task: Task, count: int, sizes: Row[Int32]) -> None:
    """Point each position straight at its root, and count them there."""
    parents = forest.parents
    for position in range(count):
        root = parents[position] = parents[parents[position]]
        sizes[root] += 1


@standalone_entry
def _measure(forest: Forest, task: Task, start: int, stop: int, columns: LinkColumns) -> None:
    sites = forest.sites
    for link in range(start, stop):
        if atomic_load(forest.stopped, 0):
            return
        first, second = columns.ends[2 * link], columns.ends[2 * link + 1]
        if sites[first] > sites[second]:
            first, second = second, first
        a, b = ball(forest, task, first), ball(forest, task, second)
        columns.a[link], columns.b[link] = sites[first], sites[second]
        columns.gap[link] = least_gap_between(task.metric, a, b)
        columns.x[link], columns.y[link], z = middle_of_gap(task.metric, a, b)
        if task.metric.has_z:
            columns.z[link] = z


@standalone_entry
def _replay(
    forest: Forest,
    task: Task,
    count: int,
    first: int,
    second: int,
    ends: Row[Int32],
    parents: Row[Int32],
    sizes: Row[Int32],
    made: Row[int],
) -> int:
    for link in range(count):
        a, b = find(parents, ends[2 * link]), find(parents, ends[2 * link + 1])
        parents[greater(a, b)] = lesser(a, b)
        made[link] = sizes[lesser(a, b)] = sizes[a] + sizes[b]
        if first != NONE and find(parents, first) == find(parents, second):
            return link
    return NONE
