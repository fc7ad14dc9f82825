"""Splitting a component that has lost a disk, or some of a disk's neighbours."""

import math

from diskgraph_engine.compiler.intrinsics import greater, lowest_bit
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.connectivity import component_tree, extents, relocation
from diskgraph_engine.connectivity.state import (
    SEEN_NEIGHBOURS,
    Engine,
    awnn_count,
    awnn_of,
    load,
    prefetch_site,
)
from diskgraph_engine.geometry.boxes import touches_all
from diskgraph_engine.geometry.space import (
    Disk,
    R,
    X,
    Y,
    Z,
    lies_within,
    reach_of,
)
from diskgraph_engine.index import awnn, flood, flood_state
from diskgraph_engine.index.arena import Node, read
from diskgraph_engine.index.component_search import clear_uniform_sites, enter_children
from diskgraph_engine.index.crowds import (
    are_adjacent,
    distance_to_edge,
    is_clique,
    is_surrounded,
    touches_one_below,
    walks_to,
)
from diskgraph_engine.index.disk_search import enter_tree, is_outside_shell, touching_slots
from diskgraph_engine.sets import flat
from diskgraph_engine.sets.journal import note_component, note_site

RELABEL_WORK = 8
"""The work of giving one disk another component, in the units of `flood`."""

_SITES_AHEAD = 4


@routine
def _touches_one_seen(engine: Engine, disk: Disk, seen: int) -> bool:
    """Try the latest few of the `seen` neighbours, and the one closest to the former disk."""
    space = engine.index.space
    for count in range(seen - 1, greater(seen - SEEN_NEIGHBOURS, 0) - 1, -1):
        if are_adjacent(space, engine.seen[count % SEEN_NEIGHBOURS], disk):
            return True
    return seen > SEEN_NEIGHBOURS and are_adjacent(space, engine.closest, disk)


@routine(inline=False)
def _has_short_chain(engine: Engine, disk: Disk, goal: Disk) -> bool:
    engine.walker = disk
    return walks_to(engine.index, engine.flood.root, engine.walker, goal, engine.waypoint)


@routine
def _start_at_lost_neighbours(engine: Engine, moved: bool, was_covered: bool, budget: int) -> bool:
    """Start searches from which every neighbour of `engine.former` can be reached.

    A neighbour needs none if it touches the disk where that is now. Nor does it if it touches a
    neighbour that was seen before it. The one of those that is most like the former disk is kept
    as the closest. In a crowd it touches whole subtrees, or one disk of a clique, so most
    neighbours are never listed. Tell whether the moved disk itself had to stand in for a search.
    """
    index, walk, space = engine.index, engine.flood, engine.index.space
    former, closest, found = engine.former, engine.closest, engine.relocating
    count, reach = enter_tree(index, walk.root, former, engine.path), reach_of(space, former)
    is_attached = not moved or index.sets.records[walk.component].touched != 0
    if is_attached and is_surrounded(index, engine.path, former):
        return False
    seen, least, needs_moved = 0, math.inf, False
    while count and walk.work <= budget:
        count -= 1
        walk.work += 1
        visited = index.pending[count]
        node, box = index.arena.nodes[visited], index.arena.boxes[visited]
        in_crowd = is_clique(space, box)
        if moved and seen > 0 and touches_all(space, box, engine.disk):
            needs_moved = True
            continue
        if (
            (seen > 0 and touches_all(space, box, closest))
            or flood.is_of_other_component(walk, index, node)
            or is_outside_shell(index, node, former, reach)
            or (in_crowd and seen > 0 and touches_one_below(index, visited, closest))
        ):
            continue
        if node.child >= 0:
            count = enter_children(index, node, count, former.at, reach)
            continue
        slots = touching_slots(index, node, former, reach)
        while slots:
            slot = lowest_bit(slots)
            slots &= slots - 1
            read(index.arena, ~node.child, slot, found)
            walk.work += 1
            at, is_lost = found.at, not (moved and are_adjacent(space, engine.disk, found))
            if lies_within(space, former, at[X], at[Y], at[Z], at[R]) or (was_covered and is_lost):
                # One disk touches all the neighbours, so they hold together without the former.
                flood_state.reset(walk.searches)
                if is_lost:
                    flood.start_search(walk, index, visited, slot)
                return not is_lost
            if is_lost and not _touches_one_seen(engine, found, seen):
                in_crowd |= seen > SEEN_NEIGHBOURS
                if (
                    in_crowd
                    and moved
                    and seen == 0
                    and _has_short_chain(engine, found, engine.disk)
                ):
                    needs_moved = True
                elif not (in_crowd and seen > 0 and _has_short_chain(engine, found, closest)):
                    flood.start_search(walk, index, visited, slot)
            needs_moved |= not is_lost
            engine.seen[seen % SEEN_NEIGHBOURS], seen = found, seen + 1
            if distance_to_edge(former, found) < least:
                engine.closest, least = found, distance_to_edge(former, found)
    return needs_moved


@routine
def _forget_uniform(engine: Engine, component: int, node: Node, site: int) -> None:
    """Clear the uniform sites above a disk of a bucket, which is leaving its component."""
    index = engine.index
    if node.uniform_site != NONE or index.sets.records[component].leaf != NONE:
        load(engine, site, engine.relocating)
        for level in range(awnn_count(engine, component)):
            root = awnn_of(engine, component, level)
            awnn.descend(index.arena, root, engine.relocating, engine.path)
            clear_uniform_sites(index, engine.path, NONE)


@routine(inline=False)
def _move_to_part(engine: Engine, component: int, leader: int, site: int) -> None:
    sets, search = engine.index.sets, engine.flood.searches.all[leader]
    if search.part == NONE:
        search.part = flat.new_component(sets)
        note_component(engine.journal, sets, search.part)
    note_site(engine.journal, sets, site)
    if site != engine.flood.moved_site:  # whose disk has been taken out already
        extents.exclude(engine, component, site)
    flat.remove_member(sets, site)
    flat.add_member(sets, search.part, site)
    engine.flood.work += RELABEL_WORK


@routine(inline=False)
def _split_off_parts(engine: Engine, component: int, unfinished: int) -> None:
    """Make a component of the disks of each search that ran out."""
    index, done = engine.index, engine.flood.searches
    for position in range(done.claims.length):
        claim = done.claims[position]
        node, slots = index.arena.nodes[claim.node], claim.reached
        while slots:
            slot = lowest_bit(slots)
            slots &= slots - 1
            leader = flood_state.leader_of(done, claim.search[slot])
            if leader != unfinished:
                site = index.arena.buckets[~node.child].site[slot]
                _forget_uniform(engine, component, node, site)
                flood_state.list_site(done, site, leader)
    for position in range(0, done.sites.length, 2):
        if position + 2 * _SITES_AHEAD < done.sites.length:
            prefetch_site(engine, done.sites[position + 2 * _SITES_AHEAD])
        leader = flood_state.leader_of(done, done.sites[position + 1])
        if leader != unfinished:
            _move_to_part(engine, component, leader, done.sites[position])
    leaf = index.sets.records[component].leaf
    for position in range(done.all.length if leaf != NONE else 0):
        part = done.all[position].part
        if part != NONE:
            target = component_tree.take_leaf(engine.tree, index) if index.eager else NONE
            relocation.relocate_members(engine, part, leaf, part, target)


@routine(inline=False)
def split(engine: Engine, component: int, moved: bool, was_covered: bool, budget: int) -> bool:
    """Split a component as the loss of `engine.former` requires. Return False if over budget.

    A disk that has `moved` is `engine.disk`, and is still a member. The component may then need
    `flat.rename`.
    """
    index, walk = engine.index, engine.flood
    flood.begin(walk, index, awnn_of(engine, component, 0), component, False)
    walk.moved_site = engine.disk.site if moved else NONE
    needs_moved = _start_at_lost_neighbours(engine, moved, was_covered, budget)
    # Where the neighbours hold together by themselves, it is enough that the disk touches a member.
    is_whole = walk.searches.running == 1 and index.sets.records[component].touched != 0
    if moved and walk.searches.running and (needs_moved or not is_whole):
        flood.start_search_at(walk, index, engine.disk)
    settled = walk.work <= budget
    if settled and walk.searches.running > 1:
        unfinished = flood.run(walk, index, engine.cover_links, budget)
        settled = unfinished != NONE
        if settled and walk.searches.ran_out:
            _split_off_parts(engine, component, unfinished)
    flood_state.reset(walk.searches)
    return settled
