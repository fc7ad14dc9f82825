"""The rule that numbers groups, and the list of the sites whose group a step changed.

Parts rank by size, and then by their oldest site. A component keeps an old group if one part ranks
first both in that group and in the component. The others get new numbers, oldest first.

A group is stored once, under its component's name. So a step writes to the components that it
changed, and lists only the members of parts that ranked below another.
"""

from diskgraph_engine.compiler.arrays import Ints
from diskgraph_engine.compiler.intrinsics import prefetch
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE, Int32, Vector, struct
from diskgraph_engine.compiler.vectors import clear, extend
from diskgraph_engine.sets import dsu, sorting
from diskgraph_engine.sets.dsu import DisjointSets
from diskgraph_engine.sets.journal import Journal, Part
from diskgraph_engine.sets.sorting import Sorter

NO_GROUP = 0


@struct
class GroupPart:
    """Disks that share a group before a step, and a component after it."""

    before: int
    after: int  # their group, once that is decided
    component: Int32  # its name, or NONE for disks that were removed
    name: Int32
    size: Int32
    ranks_first: Int32  # among the parts of `before`


@struct
class Groups:
    """The group of each component, and what the last step changed."""

    kept: int  # whether the graph has groups
    last: int
    change_count: int
    first_new: int  # the sites from here on are new in the last step, and are not in `changed`
    by_name: Vector[int]  # by site; only a site that names a component has a value
    parts: Vector[GroupPart]
    changed: Sorter  # each site that changed group, with the index of its part


@routine(inline=False)
def begin(groups: Groups, site_count: int) -> None:
    """Forget the changes of the step before."""
    groups.first_new, groups.change_count = site_count, 0
    clear(groups.parts)
    clear(groups.changed.items)


@routine(inline=True)
def group_of(groups: Groups, sets: DisjointSets, site: int) -> int:
    name = dsu.label(sets, site)
    return NO_GROUP if name == NONE else groups.by_name[name]


@routine(inline=True)
def _add_part(groups: Groups, before: int, component: int, name: int, size: int) -> int:
    position = extend(groups.parts, 1)
    part = groups.parts[position]
    part.before, part.after, part.ranks_first = before, NO_GROUP, False
    part.component, part.name, part.size = component, name, size
    return position


@routine(inline=True)
def _outranks(part: GroupPart, other: GroupPart) -> bool:
    return part.size > other.size or (part.size == other.size and part.name < other.name)


@routine(inline=True)
def _survives(part: GroupPart) -> bool:
    return part.before != NO_GROUP and part.component != NONE


@routine(inline=False)
def _hand_down(groups: Groups) -> None:
    """Give each surviving part's component the group that it keeps, or else NO_GROUP.

    The parts of one old group must lie side by side. Meanwhile, `by_name` holds the complement of
    the index of each component's best part.
    """
    parts, by_name, first = groups.parts, groups.by_name, NONE
    for position in range(parts.length):
        part = parts[position]
        if _survives(part):
            by_name[part.component] = ~position
            if first == NONE or parts[first].before != part.before:
                part.ranks_first, first = True, position
            elif _outranks(part, parts[first]):
                parts[first].ranks_first, part.ranks_first, first = False, True, position
    for position in range(parts.length):
        part = parts[position]
        if _survives(part) and _outranks(part, parts[~by_name[part.component]]):
            by_name[part.component] = ~position
    for position in range(parts.length):
        part = parts[position]
        if _survives(part) and by_name[part.component] == ~position:
            by_name[part.component] = part.before if part.ranks_first else NO_GROUP


@routine(inline=True)
def _give_number(groups: Groups, name: int) -> None:
    groups.last += 1
    groups.by_name[name] = groups.last


@routine(inline=False)
def _decide(groups: Groups, sets: DisjointSets) -> None:
    """Give every component of the step its group, and tell each part."""
    parts, by_name, order = groups.parts, groups.by_name, groups.changed.items
    extend(by_name, sets.parents.length - by_name.length)
    _hand_down(groups)
    for position in range(parts.length):
        if _survives(parts[position]) and by_name[parts[position].component] == NO_GROUP:
            sorting.add(groups.changed, parts[position].component, position)
    sorting.sort(groups.changed)
    for position in range(order.length):
        if by_name[order[position].key] == NO_GROUP:
            _give_number(groups, order[position].key)
    order.length = 0
    for site in range(groups.first_new, sets.parents.length):
        # The history tells without a look at the component's record.
        if dsu.label(sets, site) == site if sets.flat else sets.histories[site].into == NONE:
            _give_number(groups, site)
    for position in range(parts.length):
        if _survives(parts[position]):
            parts[position].after = by_name[parts[position].component]


@routine(inline=True)
def _close(groups: Groups, sets: DisjointSets) -> None:
    sorting.sort(groups.changed)
    groups.change_count = groups.changed.items.length + sets.parents.length - groups.first_new


@routine(inline=True)
def note_touched(groups: Groups, sets: DisjointSets) -> None:
    """Keep the size of each old component that an insertion touches."""
    for position in range(sets.touched.length):
        record = sets.records[sets.touched[position]]
        if record.name < groups.first_new:
            _add_part(groups, NO_GROUP, NONE, record.name, record.size)
            prefetch(groups.by_name.items, record.name)


@routine(inline=False)
def end_insertions(groups: Groups, sets: DisjointSets) -> None:
    """End a step that only inserted. An old component's members are still listed in a row."""
    parts, kept = groups.parts, 0
    for position in range(parts.length):
        part = parts[position]
        part.before, groups.by_name[part.name] = groups.by_name[part.name], NO_GROUP
        part.component = dsu.label(sets, part.name)
        parts[kept] = part
        kept += part.before != NO_GROUP  # only the first note of a component has its old size
    parts.length = kept
    _decide(groups, sets)
    for position in range(parts.length):
        if parts[position].after != parts[position].before:
            sorting.add(groups.changed, parts[position].name, position)
    # The lists are followed side by side, so that their cache misses overlap.
    row, changed = 0, groups.changed.items
    while row < changed.length:
        site, position = changed[row].key, changed[row].value
        parts[position].size -= 1
        if parts[position].size:
            prefetch(sets.histories.items, sets.histories[site].next)
            sorting.add(groups.changed, sets.histories[site].next, position)
        row += 1
    _close(groups, sets)


@routine(inline=False)
def end_step(groups: Groups, journal: Journal, parts: Vector[Part], sets: DisjointSets) -> None:
    """End a step whose noted disks were joined into these parts, which led to `sets`."""
    for position in range(parts.length):
        part = parts[position]
        before = NO_GROUP if part.before == NONE else groups.by_name[part.before]
        _add_part(groups, before, part.after, part.name, part.size)
    _decide(groups, sets)
    for position in range(journal.noted.length):
        noted = journal.noted[position]
        if groups.parts[noted.part].before == groups.parts[noted.part].after:
            continue
        if position < journal.noted_sites:
            sorting.add(groups.changed, noted.name, noted.part)
            continue
        # A remainder. Only flat sets note the members of every other part in its component.
        site, left = noted.after if sets.flat else noted.before, noted.size
        while left:
            if not journal.is_noted[site]:
                sorting.add(groups.changed, site, noted.part)
                left -= 1
            site = sets.histories[site].next
    _close(groups, sets)


@routine
def write_changes(groups: Groups, sets: DisjointSets, table: Ints) -> None:
    """Write the sites, their groups before and their groups after, in a row."""
    count, changed = groups.change_count, groups.changed.items
    for row in range(count):
        if row < changed.length:
            part = groups.parts[changed[row].value]
            site, before, after = changed[row].key, part.before, part.after
        else:
            site = groups.first_new + row - changed.length
            before, after = NO_GROUP, group_of(groups, sets, site)
        table[row], table[count + row], table[2 * count + row] = site, before, after


@routine
def from_columns(groups: Groups, before: Ints, labels: Ints, after: Ints) -> None:
    """Apply the rule, in empty `groups`, to each row's group before and component after."""
    order = groups.changed.items
    extend(groups.by_name, len(labels))
    for row in range(len(labels)):
        groups.by_name[row] = NO_GROUP
        sorting.add(groups.changed, labels[row], row)
    sorting.sort(groups.changed)
    for position in range(order.length):
        order[position].key = before[order[position].value]
    sorting.sort(groups.changed)
    last = NONE
    for position in range(order.length):
        group, row = order[position].key, order[position].value
        if position and group == order[position - 1].key and labels[row] == labels[last]:
            groups.parts[groups.parts.length - 1].size += 1
        else:
            _add_part(groups, group, labels[row], row, 1)
        last = row
    _hand_down(groups)
    for row in range(len(labels)):
        if groups.by_name[labels[row]] == NO_GROUP:
            _give_number(groups, labels[row])
        after[row] = groups.by_name[labels[row]]
