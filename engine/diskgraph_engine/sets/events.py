"""The events of a step: the net change of its components, worked out from its journal.

A part is the surviving disks of one old component that are in one new component. An old component
that is not simply one part of the same name gives a split, a rename or an end. Then a new component
of two or more parts gives a merge.
"""

from diskgraph_engine.compiler.arrays import Ints
from diskgraph_engine.compiler.intrinsics import lesser
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE, Int32, Vector, struct
from diskgraph_engine.compiler.vectors import clear, extend, push
from diskgraph_engine.sets import dsu, flat, numbering, sorting
from diskgraph_engine.sets.dsu import DisjointSets
from diskgraph_engine.sets.history import NEVER
from diskgraph_engine.sets.journal import Journal, Part, add_part
from diskgraph_engine.sets.numbering import Groups
from diskgraph_engine.sets.sorting import Sorter

MERGE, SPLIT, RENAME, END = range(4)


@struct
class EventRow:
    """One event. Its parts start where those of the event before it end."""

    kind: Int32
    site: Int32
    component: Int32
    size: Int32
    parts_end: Int32


@struct
class Events:
    """The events of the last step, until `take` hands them over."""

    rows: Vector[EventRow]
    listed: Vector[Int32]  # the parts of each event in turn, as indexes into `parts`
    parts: Vector[Part]


@routine
def _close_journal(journal: Journal, sets: DisjointSets, after: DisjointSets) -> None:
    """Add a part for each remainder, and say where every part is now."""
    journal.noted_sites = journal.noted.length
    for position in range(journal.remainders.length):
        remainder = journal.remainders[position]
        journal.remainder_of[remainder.component] = NONE
        if remainder.size:
            name = remainder.before
            if sets.flat and journal.is_noted[name]:
                name = flat.oldest_member(sets, journal, remainder.component, name, True)
            add_part(journal, remainder.before, name, remainder.size)
    for position in range(journal.noted.length):
        part = journal.noted[position]
        part.after = dsu.label(after, part.name)
    clear(journal.remainders)
    journal.active = False


@routine(inline=True)
def _key(first: int, second: int, site_count: int) -> int:
    return (first + 1) * (site_count + 1) + second + 1


@routine
def _join_parts(events: Events, journal: Journal, sorter: Sorter, site_count: int) -> None:
    """Make one part of all noted ones that have the same components before and after."""
    for position in range(journal.noted.length):
        noted = journal.noted[position]
        sorting.add(sorter, _key(noted.before, noted.after, site_count), position)
    sorting.sort(sorter)
    last = NONE
    for position in range(sorter.items.length):
        noted = journal.noted[sorter.items[position].value]
        if position and sorter.items[position].key == sorter.items[position - 1].key:
            part = events.parts[last]
            part.name, part.size = lesser(part.name, noted.name), part.size + noted.size
        else:
            last = extend(events.parts, 1)
            events.parts[last] = noted  # the sort is stable, so this is the first noted
        noted.part = last
    sorter.items.length = 0


@routine(inline=True)
def _component_of(part: Part, after: bool) -> int:
    return part.after if after else part.before


@routine
def _add_events(
    events: Events, journal: Journal, sorter: Sorter, site_count: int, after: bool
) -> None:
    """Add the events of the old components, or with `after` those of the new ones."""
    parts, order = events.parts, sorter.items
    for position in range(parts.length):
        component = _component_of(parts[position], after)
        if component != NONE:
            sorting.add(sorter, _key(component, parts[position].name, site_count), position)
    sorting.sort(sorter)
    position = 0
    while position < order.length:
        component = _component_of(parts[order[position].value], after)
        start, size, first_noted = events.listed.length, 0, NEVER
        while position < order.length:
            part = parts[order[position].value]
            if _component_of(part, after) != component:
                break
            first_noted = lesser(first_noted, part.first_noted)
            size += part.size if part.after != NONE else 0
            if part.before != NONE and part.after != NONE:
                push(events.listed, order[position].value)
            position += 1
        count = events.listed.length - start
        if count == 1 and (after or parts[events.listed[start]].name == component):
            events.listed.length = start
        elif count or not after:
            index = extend(events.rows, 1)
            row = events.rows[index]
            row.kind = MERGE if after else SPLIT if count > 1 else RENAME if count else END
            row.site, row.component, row.size = journal.noted[first_noted].name, component, size
            row.parts_end = events.listed.length
    order.length = 0


@routine(inline=False)
def derive(
    events: Events,
    journal: Journal,
    sets: DisjointSets,
    sorter: Sorter,
    after: DisjointSets,
    groups: Groups,
) -> None:
    """End a step that began in `sets`. Its components are now those of `after`, with `groups`."""
    site_count = journal.is_noted.length
    events.rows.length = events.listed.length = events.parts.length = sorter.items.length = 0
    _close_journal(journal, sets, after)
    _join_parts(events, journal, sorter, site_count)
    for of_new in (False, True):
        _add_events(events, journal, sorter, site_count, of_new)
    if groups.kept:
        numbering.end_step(groups, journal, events.parts, after)
    for position in range(journal.noted_sites):
        journal.is_noted[journal.noted[position].name] = False
    clear(journal.noted)
    clear(sorter.items)


@routine(inline=True)
def table_length(events: Events) -> int:
    """Return the length of the table that `take` fills, or 0 if no event came."""
    return 5 * events.rows.length + 2 + 2 * events.listed.length if events.rows.length else 0


@routine
def take(events: Events, table: Ints) -> None:
    """Write the count of events, and then each column of a `Step` in turn."""
    count, listed = events.rows.length, events.listed.length
    table[0], table[4 * count + 1] = count, 0
    for index in range(count):
        row = events.rows[index]
        table[1 + index], table[1 + count + index] = row.kind, row.site
        table[1 + 2 * count + index], table[1 + 3 * count + index] = row.component, row.size
        table[2 + 4 * count + index] = row.parts_end
    for index in range(listed):
        part, start = events.parts[events.listed[index]], 5 * count + 2
        table[start + index], table[start + listed + index] = part.name, part.size
    clear(events.rows)
    clear(events.listed)
    clear(events.parts)
