"""Splitting a component that has lost a disk, or some of a disk's neighbours."""

from diskgraph_engine.compiler.intrinsics import lowest_bit
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.connectivity import component_tree, extents, relocation
from diskgraph_engine.connectivity.state import Engine, awnn_count, awnn_of
from diskgraph_engine.geometry.boxes import touches_all
from diskgraph_engine.geometry.space import (
    Disk,
    R,
    Space,
    X,
    Y,
    Z,
    length,
    lies_within,
    reach_of,
    touches,
)
from diskgraph_engine.index import awnn, flood
from diskgraph_engine.index.arena import read
from diskgraph_engine.index.listing import enter_tree, is_outside_shell, touching_slots
from diskgraph_engine.index.search import clear_uniform_sites, enter_children
from diskgraph_engine.sets import flat
from diskgraph_engine.sets.journal import note_component, note_site

RELABEL_WORK = 8
"""The work of giving one disk another component, in the units of `flood`."""


@routine(inline=False)
def _are_adjacent(space: Space, disk: Disk, other: Disk) -> bool:
    return touches(space, disk, other.at[X], other.at[Y], other.at[Z], other.at[R])


@routine(inline=True)
def _distance_to_edge(disk: Disk, other: Disk) -> float:
    at, to = disk.at, other.at
    return length(at[X] - to[X], at[Y] - to[Y], at[Z] - to[Z]) - to[R]


@routine
def _start_at_lost_neighbours(engine: Engine, moved: bool, was_covered: bool, budget: int) -> None:
    """Start searches from which every neighbour of `engine.former` can be reached.

    A neighbour needs none if it touches the disk where that is now. Nor does it if it touches the
    anchor, the neighbour seen so far that is most like the former disk. In a crowd those two
    account for whole subtrees, so most neighbours are never listed.
    """
    index, searches, space = engine.index, engine.flood, engine.index.space
    former, anchor, found = engine.former, engine.anchor, engine.relocating
    count, reach = enter_tree(index, searches.root, former, engine.path), reach_of(space, former)
    anchor.site = NONE
    while count and searches.work <= budget:
        count -= 1
        searches.work += 1
        node, box = index.arena.nodes[index.pending[count]], index.arena.boxes[index.pending[count]]
        if (
            (moved and touches_all(space, box, engine.disk))
            or (anchor.site != NONE and touches_all(space, box, anchor))
            or flood.is_of_other_component(searches, index, node)
            or is_outside_shell(index, node, former, reach)
        ):
            continue
        if node.child >= 0:
            count = enter_children(index, node, count, former.at, reach)
            continue
        slots = touching_slots(index, node, former, reach)
        while slots:
            read(index.arena, ~node.child, lowest_bit(slots), found)
            slots &= slots - 1
            searches.work += 1
            is_lost = not (moved and _are_adjacent(space, engine.disk, found))
            at = found.at
            if lies_within(space, former, at[X], at[Y], at[Z], at[R]) or (was_covered and is_lost):
                # One disk touches all the neighbours, so they hold together without the former.
                flood.reset(searches)
                if is_lost:
                    flood.start_search(searches, found)
                return
            if not is_lost:
                continue
            if anchor.site == NONE or not _are_adjacent(space, anchor, found):
                flood.start_search(searches, found)
                searches.work += flood.TURN  # in advance, so that a hopeless case ends early
            if anchor.site == NONE or (
                _distance_to_edge(former, found) < _distance_to_edge(former, anchor)
            ):
                engine.anchor = found


@routine
def _move_to_part(engine: Engine, disk: Disk, component: int, part: int) -> None:
    index, sets = engine.index, engine.index.sets
    if index.has_uniform_nodes and sets.histories[disk.site].cover == NONE:
        for level in range(awnn_count(engine, component)):
            awnn.descend(index.arena, awnn_of(engine, component, level), disk, engine.path)
            clear_uniform_sites(index, engine.path, NONE)
    note_site(engine.journal, sets, disk.site)
    extents.exclude(engine, component, disk.site)
    flat.remove_member(sets, disk.site)
    flat.add_member(sets, part, disk.site)
    engine.flood.work += RELABEL_WORK


@routine
def _split_off_parts(engine: Engine, component: int, unfinished: int) -> None:
    """Make a component of the disks of each search that ran out."""
    index, sets, searches = engine.index, engine.index.sets, engine.flood
    for position in range(searches.reached.length):
        leader = flood.leader_of(searches, searches.reached[position].search)
        if leader != unfinished:
            search = searches.searches[leader]
            if search.part == NONE:
                search.part = flat.new_component(sets)
                note_component(engine.journal, sets, search.part)
            _move_to_part(engine, searches.reached[position].disk, component, search.part)
    leaf = sets.records[component].leaf
    for position in range(searches.searches.length if leaf != NONE else 0):
        part = searches.searches[position].part
        if part != NONE:
            target = component_tree.take_leaf(engine.tree, index) if index.eager else NONE
            relocation.relocate_members(engine, part, leaf, part, target)


@routine(inline=False)
def split(engine: Engine, component: int, moved: bool, was_covered: bool, budget: int) -> bool:
    """Split a component as the loss of `engine.former` requires. Return False if over budget.

    A disk that has `moved` is `engine.disk`, and is still a member. The component may then need
    `flat.rename`.
    """
    index, searches = engine.index, engine.flood
    flood.begin(searches, index, awnn_of(engine, component, 0), component)
    searches.follows_covers = True
    _start_at_lost_neighbours(engine, moved, was_covered, budget)
    if moved and searches.running:
        searches.moved_site = engine.disk.site
        flood.start_search(searches, engine.disk)
    settled = searches.work <= budget
    if settled and searches.running > 1:
        unfinished = flood.run(searches, index, engine.cover_links, budget)
        settled = unfinished != NONE
        if settled:
            _split_off_parts(engine, component, unfinished)
    flood.reset(searches)
    return settled
