"""Breadth-first searches through the disks of one component, which take turns and unite.

The graph's edges are never stored, since n disks can have n² of them: a search asks the index for
the neighbours of each disk that it reaches. Searches that meet become one. A search that runs out
has walked a whole part of the component, and once a single search is left it need not go on. Each
turn is a bounded amount of work, so the largest part costs no more than the second largest.
"""

from diskgraph_engine.compiler.intrinsics import lowest_bit
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE, Int32, Vector, struct
from diskgraph_engine.compiler.vectors import clear, extend, pad, push
from diskgraph_engine.geometry.space import Disk, reach_of
from diskgraph_engine.index.arena import Node, read
from diskgraph_engine.index.awnn import Path
from diskgraph_engine.index.listing import enter_tree, is_outside_shell, touching_slots
from diskgraph_engine.index.search import Index, enter_children
from diskgraph_engine.sets.covers import CoverLink
from diskgraph_engine.sets.dsu import find

TURN = 48
"""The work of one turn. A unit is one look at a node or at a disk."""

DESCENT_WORK = 12
"""The work of finding a disk's place in the index."""

_REPEATS_TO_CLAIM = 6


@struct
class Reached:
    """A disk that a search has reached. Of a covered disk, only the site is filled in."""

    disk: Disk
    search: Int32
    origin: Int32  # the reached disk that led to it, or NONE


@struct
class FloodTask:
    """What is left of looking around a reached disk."""

    reached: Int32
    node: Int32  # a subtree to look into, or the complement of a covered site to go on from
    next: Int32


@struct
class Search:
    """One search and its queue of tasks, unless it has joined another."""

    joined: Int32  # that other search, or its own index
    first_task: Int32
    last_task: Int32
    part: Int32  # for the caller: the record of the part that it walked


@struct
class Flood:
    """The searches through one component, and what they have claimed."""

    root: int  # an AWNN that holds the component
    component: int
    moved_site: int  # the one member that may touch other components, or NONE
    follows_covers: int  # whether covered disks are reached too
    running: int  # searches that have neither joined another nor run out
    work: int  # summed over a whole step
    reached: Vector[Reached]
    tasks: Vector[FloodTask]
    searches: Vector[Search]
    in_turn: Vector[Int32]
    search_of_site: Vector[Int32]  # or NONE
    search_of_node: Vector[Int32]  # a search that has reached all the members below, or NONE
    claimed_nodes: Vector[Int32]
    source: Disk
    path: Path


@routine
def begin(flood: Flood, index: Index, root: int, component: int) -> None:
    flood.root, flood.component, flood.moved_site = root, component, NONE
    pad(flood.search_of_site, index.sets.parents.length, NONE)
    pad(flood.search_of_node, index.arena.nodes.length, NONE)


@routine(inline=False)
def reset(flood: Flood) -> None:
    """Forget all searches."""
    for position in range(flood.reached.length):
        flood.search_of_site[flood.reached[position].disk.site] = NONE
    for position in range(flood.claimed_nodes.length):
        flood.search_of_node[flood.claimed_nodes[position]] = NONE
    flood.running = flood.claimed_nodes.length = 0
    clear(flood.reached)
    clear(flood.tasks)
    clear(flood.searches)
    clear(flood.in_turn)


@routine(inline=True)
def leader_of(flood: Flood, search: int) -> int:
    """Return the search that this one is now part of."""
    searches = flood.searches
    while searches[search].joined != search:
        searches[search].joined = searches[searches[search].joined].joined
        search = searches[search].joined
    return search


@routine(inline=True)
def _append_tasks(flood: Flood, search: Search, first: int, last: int) -> None:
    if search.first_task == NONE:
        search.first_task = first
    else:
        flood.tasks[search.last_task].next = first
    search.last_task = last


@routine
def _add_task(flood: Flood, search: int, reached: int, node: int) -> None:
    position = extend(flood.tasks, 1)
    task = flood.tasks[position]
    task.reached, task.node, task.next = reached, node, NONE
    _append_tasks(flood, flood.searches[search], position, position)


@routine
def _reach(flood: Flood, search: int, site: int, origin: int) -> int:
    position = extend(flood.reached, 1)
    reached = flood.reached[position]
    reached.disk.site, reached.search, reached.origin = site, search, origin
    flood.search_of_site[site] = search
    return position


@routine(inline=False)
def start_search(flood: Flood, disk: Disk) -> None:
    search = extend(flood.searches, 1)
    started = flood.searches[search]
    started.joined, started.first_task, started.part = search, NONE, NONE
    reached = _reach(flood, search, disk.site, NONE)
    flood.reached[reached].disk = disk
    _add_task(flood, search, reached, flood.root)
    push(flood.in_turn, search)
    flood.running += 1


@routine
def _unite(flood: Flood, search: int, other: int) -> None:
    joining = flood.searches[other]
    if joining.first_task != NONE:
        _append_tasks(flood, flood.searches[search], joining.first_task, joining.last_task)
    joining.joined = search
    flood.running -= 1


@routine(inline=True)
def is_of_other_component(flood: Flood, index: Index, node: Node) -> bool:
    return node.uniform_site != NONE and find(index.sets, node.uniform_site) != flood.component


@routine(inline=True)
def _has_claimed(flood: Flood, search: int, node: int) -> bool:
    claimant = flood.search_of_node[node]
    return claimant != NONE and leader_of(flood, claimant) == search


@routine
def _claim_node(flood: Flood, search: int, node: int) -> None:
    flood.search_of_node[node] = search
    push(flood.claimed_nodes, node)


@routine
def _has_nothing_new(flood: Flood, index: Index, search: int, visited: int) -> bool:
    """Tell whether a search has reached all members below a node. This keeps crowds linear."""
    if _has_claimed(flood, search, visited):
        return True
    child = index.arena.nodes[visited].child
    if child < 0:
        return False
    if not (_has_claimed(flood, search, child) and _has_claimed(flood, search, child + 1)):
        return False
    _claim_node(flood, search, visited)
    return True


@routine
def _claim_if_exhausted(flood: Flood, index: Index, search: int, visited: int) -> None:
    node = index.arena.nodes[visited]
    for slot in range(node.size):
        site = index.arena.buckets[~node.child].site[slot]
        claimant = flood.search_of_site[site]
        if claimant == NONE:
            if find(index.sets, site) == flood.component:
                return
        elif leader_of(flood, claimant) != search:
            return
    _claim_node(flood, search, visited)


@routine(inline=True)
def _scan(flood: Flood, index: Index, search: int, origin: int, visited: int, reach: float) -> None:
    node, repeats = index.arena.nodes[visited], 0
    slots = touching_slots(index, node, flood.source, reach)
    while slots:
        slot = lowest_bit(slots)
        slots &= slots - 1
        flood.work += 1
        site = index.arena.buckets[~node.child].site[slot]
        claimant = flood.search_of_site[site]
        if claimant != NONE:
            repeats += 1
            if leader_of(flood, claimant) != search:
                _unite(flood, search, leader_of(flood, claimant))
        elif flood.source.site != flood.moved_site or find(index.sets, site) == flood.component:
            reached = _reach(flood, search, site, origin)
            read(index.arena, ~node.child, slot, flood.reached[reached].disk)
            _add_task(flood, search, reached, flood.root)
    if repeats >= _REPEATS_TO_CLAIM:
        _claim_if_exhausted(flood, index, search, visited)


@routine
def _reach_covered(
    flood: Flood, links: Vector[CoverLink], search: int, cover: int, site: int
) -> None:
    """Go on through the disks that a reached disk covers. They lead to nothing new."""
    for _ in range(TURN // 4):
        if site == flood.reached[cover].disk.site:
            return
        _reach(flood, search, site, cover)
        site = links[site].next
        flood.work += 4
    _add_task(flood, search, cover, ~site)


@routine(inline=False)
def take_turn(flood: Flood, index: Index, links: Vector[CoverLink], search: int, work: int) -> None:
    """Do a search's next task, and queue again what is left of it after so much work."""
    task, limit = flood.tasks[flood.searches[search].first_task], flood.work + work
    origin, visited, source = task.reached, task.node, flood.source
    flood.searches[search].first_task = task.next
    if visited < 0:
        _reach_covered(flood, links, search, origin, ~visited)
        return
    flood.source = flood.reached[origin].disk
    index.pending[0], count, reach = visited, 1, reach_of(index.space, source)
    if visited == flood.root:
        count = enter_tree(index, visited, source, flood.path)
        flood.work += DESCENT_WORK
        if flood.follows_covers and links[source.site].next != source.site:
            _add_task(flood, search, origin, ~links[source.site].next)
    while count and flood.work < limit:
        count -= 1
        flood.work += 1
        visited = index.pending[count]
        node = index.arena.nodes[visited]
        if flood.claimed_nodes.length and _has_nothing_new(flood, index, search, visited):
            continue
        if is_of_other_component(flood, index, node):
            _claim_node(flood, search, visited)
        elif not is_outside_shell(index, node, source, reach):
            if node.child >= 0:
                count = enter_children(index, node, count, source.at, reach)
            else:
                _scan(flood, index, search, origin, visited, reach)
    for position in range(count - 1, -1, -1):
        _add_task(flood, search, origin, index.pending[position])


@routine(inline=True)
def has_run_out(flood: Flood, search: int) -> bool:
    return flood.searches[search].first_task == NONE


@routine
def run(flood: Flood, index: Index, links: Vector[CoverLink], budget: int) -> int:
    """Take turns until one search is left, and return it. Return NONE if over the budget."""
    in_turn = flood.in_turn
    while flood.work <= budget:
        kept = 0
        for position in range(in_turn.length):
            search = in_turn[position]
            if flood.searches[search].joined != search:
                continue
            if flood.running > 1:
                take_turn(flood, index, links, search, TURN)
            if flood.running == 1:
                return search
            if flood.work > budget:
                return NONE
            if has_run_out(flood, search):
                flood.running -= 1
            else:
                in_turn[kept] = search
                kept += 1
        in_turn.length = kept
    return NONE
