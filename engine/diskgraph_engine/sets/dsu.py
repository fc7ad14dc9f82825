"""The disjoint sets: union by size with path halving, and a record for each component."""

from diskgraph_engine.compiler.intrinsics import greater
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE, Int32, Vector, struct
from diskgraph_engine.compiler.vectors import extend, pop, push
from diskgraph_engine.geometry.bounds import Bounds, include
from diskgraph_engine.sets import history
from diskgraph_engine.sets.history import SiteHistory

REMOVED = -(2**31)
"""The parent of a site whose disk was removed."""


@struct
class ComponentRecord:
    """One component. Its members are a list that starts at `name`."""

    name: Int32  # the oldest site
    size: Int32  # 0 in a record that is not in use
    last: Int32  # the end of the member list
    root: Int32
    leaf: Int32  # its leaf in the component tree, or NONE in the pool
    touched: Int32  # whether the current search has found it
    repeat_cost: int  # search steps that found it again
    bounds: Bounds


@struct
class DisjointSets:
    """Maps each site to the record of its component."""

    parents: Vector[Int32]  # by site; at a root, the complement of its record's index
    histories: Vector[SiteHistory]  # by site
    shortcuts: Vector[Int32]  # by site, as far as questions about the past have needed them
    records: Vector[ComponentRecord]
    unused: Vector[Int32]  # records to reuse
    touched: Vector[Int32]  # the records that the current search has found
    largest: int
    merge_count: int
    # Only for `flat`.
    flat: int
    removed_count: int
    previous: Vector[Int32]  # by site, the member before it
    size_counts: Vector[Int32]  # by size, how many components have it


@routine(inline=True)
def find(sets: DisjointSets, site: int) -> int:
    """Return the index of the record of a site's component."""
    parents = sets.parents.items
    while True:
        parent = parents[site]
        if parent < 0:
            return ~parent
        above = parents[parent]
        if above < 0:
            return ~above
        parents[site] = above
        site = above


@routine(inline=True)
def is_present(sets: DisjointSets, site: int) -> bool:
    return 0 <= site < sets.parents.length and sets.parents[site] != REMOVED


@routine(inline=True)
def label(sets: DisjointSets, site: int) -> int:
    """Return the name of a site's component, or NONE if the site was removed."""
    return NONE if sets.parents[site] == REMOVED else sets.records[find(sets, site)].name


@routine(inline=True)
def touch(sets: DisjointSets, component: int) -> None:
    push(sets.touched, component)
    sets.records[component].touched = True


@routine
def untouch(sets: DisjointSets, component: int) -> None:
    for index in range(sets.touched.length if sets.records[component].touched else 0):
        if sets.touched[index] == component:
            sets.touched[index] = sets.touched[sets.touched.length - 1]
            sets.touched.length -= 1
            sets.records[component].touched = False
            return


@routine
def forget_touched(sets: DisjointSets) -> None:
    for index in range(sets.touched.length):
        sets.records[sets.touched[index]].touched = False
    sets.touched.length = 0


@routine
def _sift(sets: DisjointSets, index: int, count: int) -> None:
    heap, records = sets.touched, sets.records
    while 2 * index + 1 < count:
        child = 2 * index + 1
        if child + 1 < count and records[heap[child + 1]].name > records[heap[child]].name:
            child += 1
        if records[heap[child]].name < records[heap[index]].name:
            return
        heap[index], heap[child] = heap[child], heap[index]
        index = child


@routine
def sort_touched(sets: DisjointSets) -> None:
    """Put the touched components oldest first, by heapsort."""
    heap = sets.touched
    for index in range(heap.length // 2 - 1, -1, -1):
        _sift(sets, index, heap.length)
    for count in range(heap.length - 1, 0, -1):
        heap[0], heap[count] = heap[count], heap[0]
        _sift(sets, 0, count)


@routine(inline=True)
def largest_touched(sets: DisjointSets) -> int:
    largest = sets.touched[0]
    for index in range(1, sets.touched.length):
        if sets.records[sets.touched[index]].size > sets.records[largest].size:
            largest = sets.touched[index]
    return largest


@routine(inline=True)
def add_site(sets: DisjointSets) -> int:
    site = extend(sets.histories, 1)
    history.begin(sets.histories[site])
    extend(sets.parents, 1)
    return site


@routine
def add_alone(sets: DisjointSets, bounds: Bounds) -> int:
    """Add the next site as a component of its own, and return that."""
    component = pop(sets.unused) if sets.unused.length else extend(sets.records, 1)
    site = add_site(sets)
    record = sets.records[component]
    record.name = record.last = record.root = site
    record.size, record.leaf, record.touched, record.repeat_cost = 1, NONE, False, 0
    record.bounds = bounds
    sets.parents[site] = ~component
    sets.largest = greater(sets.largest, 1)
    return component


@routine
def add_joining(sets: DisjointSets, sphere: float, bounds: Bounds, survivor: int) -> None:
    """Add the next site, and unite it with all touched components, which must be oldest first.

    `survivor`, the largest, keeps its record and its root. `bounds` are the new disk's.
    """
    site, histories = add_site(sets), sets.histories
    united = sets.records[survivor]
    name = sets.records[sets.touched[0]].name
    size, repeat_cost, last = 1, 0, NONE
    for index in range(sets.touched.length):
        component = sets.touched[index]
        record = sets.records[component]
        if index > 0:
            histories[last].next = record.name
            history.absorb(histories[record.name], name, site)
        size, repeat_cost, last = size + record.size, repeat_cost + record.repeat_cost, record.last
        include(bounds, sphere, record.bounds)
        if component != survivor:
            sets.parents[record.root] = united.root
            history.link(histories[record.root], united.root, site)
            record.size = 0
            push(sets.unused, component)
    histories[last].next = site
    sets.parents[site] = united.root
    history.absorb(histories[site], name, site)
    history.link(histories[site], united.root, site)
    united.name, united.size, united.last, united.repeat_cost = name, size, site, repeat_cost
    united.bounds, united.touched = bounds, False
    sets.largest = greater(sets.largest, size)
    sets.merge_count += sets.touched.length > 1
    sets.touched.length = 0
