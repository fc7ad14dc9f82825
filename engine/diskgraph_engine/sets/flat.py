"""Components that can shrink and split.

From a graph's first move or removal on, its sets are flat: every site points straight at its
component's record, and member lists are linked both ways. A merge then relabels the smaller
components, and a split the parts that its search walked.
"""

import math

from diskgraph_engine.compiler.intrinsics import greater, lesser
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.compiler.vectors import clear, extend, pad, pop, push
from diskgraph_engine.geometry.bounds import Bounds, include
from diskgraph_engine.sets import dsu
from diskgraph_engine.sets.dsu import REMOVED, ComponentRecord, DisjointSets
from diskgraph_engine.sets.history import NEVER
from diskgraph_engine.sets.journal import Journal, note_site

_SITES_PER_MEMBER = 32
"""Scanning so many sites in a row takes about as long as following one link of a member list."""


@routine(inline=False)
def flatten(sets: DisjointSets) -> None:
    """End the history. This takes one pass over the sites."""
    extend(sets.previous, sets.parents.length)
    for site in range(sets.parents.length):
        sets.parents[site] = ~dsu.find(sets, site)
        if sets.histories[site].next != NONE:
            sets.previous[sets.histories[site].next] = site
    pad(sets.size_counts, sets.largest + 1, 0)
    for component in range(sets.records.length):
        sets.size_counts[sets.records[component].size] += 1
    clear(sets.shortcuts)
    sets.flat = True


@routine(inline=True)
def _resize(sets: DisjointSets, record: ComponentRecord, size: int) -> None:
    pad(sets.size_counts, size + 1, 0)
    sets.size_counts[size] += 1
    sets.size_counts[record.size] -= 1
    record.size, sets.largest = size, greater(sets.largest, size)
    while sets.largest and not sets.size_counts[sets.largest]:
        sets.largest -= 1


@routine(inline=True)
def outdate_bounds(record: ComponentRecord) -> None:
    """Have the bounds worked out when next asked for. Merges pass this value on."""
    record.bounds.south = -math.inf


@routine(inline=True)
def has_outdated_bounds(record: ComponentRecord) -> bool:
    return record.bounds.south == -math.inf


@routine
def new_component(sets: DisjointSets) -> int:
    """Return a record with no members."""
    component = pop(sets.unused) if sets.unused.length else extend(sets.records, 1)
    record = sets.records[component]
    record.name = record.last = record.leaf = NONE
    record.size = record.touched = record.repeat_cost = 0
    record.bounds.west = record.bounds.east = record.bounds.north = 0.0
    outdate_bounds(record)
    return component


@routine(inline=True)
def _chain(sets: DisjointSets, site: int, following: int) -> None:
    sets.histories[site].next, sets.previous[following] = following, site


@routine
def add_member(sets: DisjointSets, component: int, site: int) -> None:
    """Put a site that is in no component into one, whose oldest member stays first."""
    record = sets.records[component]
    sets.parents[site], sets.histories[site].next = ~component, NONE
    if record.size == 0:
        record.name = record.last = site
    elif site < record.name:
        _chain(sets, site, record.name)
        record.name = site
    else:
        _chain(sets, record.last, site)
        record.last = site
    _resize(sets, record, record.size + 1)


@routine
def remove_member(sets: DisjointSets, site: int) -> None:
    """Take a site out of its component. If it named that, `rename` is due."""
    record, following = sets.records[~sets.parents[site]], sets.histories[site].next
    if site == record.name:
        record.name = following
    elif following == NONE:
        record.last = sets.previous[site]
        sets.histories[record.last].next = NONE
    else:
        _chain(sets, sets.previous[site], following)
    sets.parents[site] = REMOVED
    _resize(sets, record, record.size - 1)


@routine
def add_site(sets: DisjointSets) -> int:
    """Add the next site, in no component."""
    site = dsu.add_site(sets)
    extend(sets.previous, 1)
    sets.parents[site] = REMOVED
    return site


@routine(inline=False)
def oldest_member(
    sets: DisjointSets, journal: Journal, component: int, start: int, unnoted: bool
) -> int:
    """Return the oldest member, or the oldest that is not noted. It is not before `start`.

    Scanning the sites finds it soon in a large component, and walking the members in a small one.
    The two take turns.
    """
    member, oldest = sets.records[component].name, NEVER
    while member != NONE:
        if not (unnoted and journal.is_noted[member]):
            oldest = lesser(oldest, member)
        member = sets.histories[member].next
        stop = lesser(start + _SITES_PER_MEMBER, sets.parents.length)
        for site in range(start, stop):
            if sets.parents[site] == ~component and not (unnoted and journal.is_noted[site]):
                return site
        start = stop
    return oldest


@routine
def rename(sets: DisjointSets, journal: Journal, component: int, old_name: int) -> None:
    """Put a component's oldest member first again, if `old_name` has left it."""
    if sets.parents[old_name] != ~component:
        site = oldest_member(sets, journal, component, old_name, False)
        remove_member(sets, site)
        add_member(sets, component, site)


@routine(inline=False)
def _absorb(sets: DisjointSets, journal: Journal, survivor: int, component: int) -> None:
    united, record = sets.records[survivor], sets.records[component]
    site = record.name
    while site != NONE:
        note_site(journal, sets, site)
        sets.parents[site] = ~survivor
        site = sets.histories[site].next
    if record.name < united.name:
        _chain(sets, record.last, united.name)
        united.name = record.name
    else:
        _chain(sets, united.last, record.name)
        united.last = record.last
    united.repeat_cost += record.repeat_cost
    _resize(sets, united, united.size + record.size)
    _resize(sets, record, 0)
    push(sets.unused, component)


@routine(inline=False)
def unite_touched(sets: DisjointSets, journal: Journal, sphere: float, bounds: Bounds) -> int:
    """Make one component of all that a disk with these bounds touches, or a new one if none."""
    survivor = dsu.largest_touched(sets) if sets.touched.length else new_component(sets)
    for position in range(sets.touched.length):
        component = sets.touched[position]
        include(bounds, sphere, sets.records[component].bounds)
        if component != survivor:
            _absorb(sets, journal, survivor, component)
    dsu.forget_touched(sets)
    sets.records[survivor].bounds = bounds
    return survivor
