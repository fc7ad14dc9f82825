"""Breadth-first searches through the disks of one component, which take turns and unite.

The graph's edges are never stored, since n disks can have n² of them: a search asks the index for
the neighbours of the disks that it has reached, those of one bucket together. Searches that meet
become one. A search that runs out has walked a whole part of the component, and once a single
search is left it need not go on. Each turn is a bounded amount of work, so the largest part costs
no more than the second largest.
"""

from diskgraph_engine.compiler.intrinsics import lowest_bit, prefetch
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE, Int32, Vector, struct
from diskgraph_engine.compiler.vectors import extend, pad
from diskgraph_engine.geometry.boxes import (
    Box,
    contains,
    empty,
    make_window,
    may_reach,
    overlaps,
    widen,
)
from diskgraph_engine.geometry.space import Disk, reach_of, touches
from diskgraph_engine.index import awnn
from diskgraph_engine.index.arena import BUCKET_SIZE, Node, read, z_at
from diskgraph_engine.index.awnn import MAX_DEPTH, Path
from diskgraph_engine.index.component_search import Index, candidates
from diskgraph_engine.index.disk_search import is_outside_shell
from diskgraph_engine.index.flood_state import (
    ALL_SLOTS,
    Searches,
    add_task,
    claim_for,
    has_run_out,
    list_site,
    meet,
    new_search,
    owns_all,
    pop_task,
    reach_slot,
)
from diskgraph_engine.sets.covers import CoverLink
from diskgraph_engine.sets.dsu import find

TURN = 64
"""The work of one turn. A unit is about one look at a node."""

_DESCENT_WORK = 16
_SCAN_WORK = 3
_COVERED_WORK = 4


@struct
class Flood:
    """The searches through one component, and their scratch."""

    root: int  # an AWNN that holds the component
    component: int
    moved_site: int  # the one member that may touch other components, or NONE
    by_hops: int  # whether to reach indexed disks only, nearest in hops first, and note `origins`
    work: int  # summed over a whole step
    searches: Searches
    origins: Vector[Int32]  # by claim and slot, the claim and slot that led there
    source: Disk
    window: Box
    extent: Box
    path: Path
    pending_slots: Vector[int]  # the disks that may reach `index.pending`


@routine
def begin(flood: Flood, index: Index, root: int, component: int, by_hops: bool) -> None:
    flood.root, flood.component, flood.moved_site, flood.by_hops = root, component, NONE, by_hops
    extend(flood.pending_slots, 3 * MAX_DEPTH - flood.pending_slots.length)
    pad(flood.searches.claim_of, index.arena.nodes.length, NONE)


@routine(inline=True)
def is_of_other_component(flood: Flood, index: Index, node: Node) -> bool:
    return node.uniform_site != NONE and find(index.sets, node.uniform_site) != flood.component


@routine(inline=False)
def _scan(flood: Flood, index: Index, search: int, origin: int, slots: int, target: int) -> int:
    """Reach the disks of the claim `target` that touch slots of `origin`. Return the new ones."""
    arena, searches, disk = index.arena, flood.searches, flood.source
    claim, own_bucket = searches.claims[target], ~arena.nodes[searches.claims[origin].node].child
    node, found = arena.nodes[claim.node], 0
    bucket = arena.buckets[~node.child]
    while slots and claim.owned != ALL_SLOTS:
        own_slot = lowest_bit(slots)
        slots &= slots - 1
        read(arena, own_bucket, own_slot, disk)
        flood.work += _SCAN_WORK
        untried = candidates(arena, node, disk.at, reach_of(index.space, disk)) & ~claim.owned
        while untried:
            slot = lowest_bit(untried)
            untried &= untried - 1
            x, y, z = bucket.x[slot], bucket.y[slot], z_at(arena, ~node.child, slot)
            if not touches(index.space, disk, x, y, z, bucket.r[slot]):
                continue
            if claim.reached >> slot & 1:
                meet(searches, claim, slot, search)
                untried &= ~claim.owned
            elif disk.site != flood.moved_site or (
                find(index.sets, bucket.site[slot]) == flood.component
            ):
                reach_slot(claim, slot, search)
                found |= 1 << slot
                if flood.by_hops:
                    pad(flood.origins, (target + 1) * BUCKET_SIZE, NONE)
                    flood.origins[target * BUCKET_SIZE + slot] = origin * BUCKET_SIZE + own_slot
    return found


@routine
def _queue_reached(flood: Flood, index: Index, search: int, claim: int, slots: int) -> None:
    """Queue newly reached slots, and with them all that they are connected to in their bucket."""
    found = 0 if flood.by_hops else slots
    while found:
        found = _scan(flood, index, search, claim, found, claim)
        slots |= found
    add_task(flood.searches, search, claim, slots, flood.root)


@routine(inline=False)
def start_search(flood: Flood, index: Index, node: int, slot: int) -> None:
    """Start from a disk of a bucket node, unless a search has reached it already."""
    searches = flood.searches
    known = searches.claim_of[node]
    if known == NONE or not searches.claims[known].reached >> slot & 1:
        search = new_search(searches)
        claim = claim_for(searches, search, node, index.arena.nodes[node].size)
        reach_slot(searches.claims[claim], slot, search)
        _queue_reached(flood, index, search, claim, 1 << slot)


@routine
def start_search_at(flood: Flood, index: Index, disk: Disk) -> int:
    """Start from a disk that is in the index. Return its slot."""
    awnn.descend(index.arena, flood.root, disk, flood.path)
    node = flood.path.nodes[flood.path.depth]
    slot = awnn.slot_of(index.arena, index.arena.nodes[node], disk.site)
    start_search(flood, index, node, slot)
    return slot


@routine
def _reach_covered(
    flood: Flood, links: Vector[CoverLink], search: int, cover: int, site: int
) -> None:
    """Go on through the disks that a reached disk covers. They lead to nothing new."""
    for _ in range(TURN // _COVERED_WORK):
        if site == cover:
            return
        list_site(flood.searches, site, search)
        site = links[site].next
        flood.work += _COVERED_WORK
    add_task(flood.searches, search, cover, 0, ~site)


@routine(inline=True)
def _queue_covered(
    flood: Flood, index: Index, links: Vector[CoverLink], search: int, bucket: int, slots: int
) -> None:
    while slots:
        site = index.arena.buckets[bucket].site[lowest_bit(slots)]
        slots &= slots - 1
        if links[site].next != site:
            add_task(flood.searches, search, site, 0, ~links[site].next)


@routine(inline=True)
def _make_window(flood: Flood, index: Index, bucket: int, slots: int) -> None:
    empty(flood.window)
    while slots:
        read(index.arena, bucket, lowest_bit(slots), flood.source)
        slots &= slots - 1
        make_window(flood.extent, flood.source, reach_of(index.space, flood.source))
        widen(flood.window, flood.extent.low, flood.extent.high)


@routine(inline=True)
def _enter(flood: Flood, index: Index, count: int, node: int, slots: int) -> int:
    index.pending[count], flood.pending_slots[count] = node, slots
    prefetch(index.arena.nodes[node])
    return count + overlaps(index.arena.boxes[node], flood.window)


@routine(inline=True)
def _enter_beside_bucket(flood: Flood, index: Index, slots: int) -> int:
    """Enter the subtrees around the bucket of `flood.source`, nearest last."""
    path, count = flood.path, 0
    awnn.descend(index.arena, flood.root, flood.source, path)
    for depth in range(1, path.depth + 1):
        count = _enter(flood, index, count, path.nodes[depth] ^ 1, slots)
    flood.work += _DESCENT_WORK
    return _enter(flood, index, count, path.nodes[path.depth], slots) if flood.by_hops else count


@routine(inline=True)
def _slots_in_reach(flood: Flood, index: Index, bucket: int, slots: int, visited: int) -> int:
    """Return those of a bucket's slots whose disks may touch a disk below a node."""
    node, box, disk, kept = index.arena.nodes[visited], index.arena.boxes[visited], flood.source, 0
    while slots:
        slot = lowest_bit(slots)
        slots &= slots - 1
        read(index.arena, bucket, slot, disk)
        reach = reach_of(index.space, disk)
        near = may_reach(index.space, box, disk.at, reach)
        kept |= (near & (not is_outside_shell(index, node, disk, reach))) << slot
    return kept


@routine(inline=True)
def _has_nothing_new(flood: Flood, index: Index, search: int, visited: int) -> bool:
    """Tell whether a search has reached all members below a node. This keeps crowds linear."""
    searches, node = flood.searches, index.arena.nodes[visited]
    if owns_all(searches, search, visited):
        return True
    if is_of_other_component(flood, index, node) or (
        node.child >= 0
        and owns_all(searches, search, node.child)
        and owns_all(searches, search, node.child + 1)
    ):
        claim_for(searches, search, visited, 0)
        return True
    return False


@routine(inline=False)
def take_turn(flood: Flood, index: Index, links: Vector[CoverLink], search: int, work: int) -> None:
    """Do a search's next task, and queue again what is left of it after so much work."""
    searches, arena, limit = flood.searches, index.arena, flood.work + work
    task = pop_task(searches, search)
    origin, slots, visited = task.claim, task.slots, task.node
    if visited < 0:
        _reach_covered(flood, links, search, origin, ~visited)
        return
    bucket = ~arena.nodes[searches.claims[origin].node].child
    _make_window(flood, index, bucket, slots)
    if visited != flood.root:
        count = _enter(flood, index, 0, visited, slots)
    else:
        count = _enter_beside_bucket(flood, index, slots)
        if index.has_covered and not flood.by_hops:
            _queue_covered(flood, index, links, search, bucket, slots)
    while count and flood.work < limit and (searches.running > 1 or flood.by_hops):
        count -= 1
        flood.work += 1
        visited, slots = index.pending[count], flood.pending_slots[count]
        node = arena.nodes[visited]
        if _has_nothing_new(flood, index, search, visited):
            continue
        if node.child < 0:
            prefetch(arena.buckets[~node.child])
        # Only at an inner node that sticks out of the window is the window alone a fair test.
        if node.child < 0 or node.shell >= 0 or contains(flood.window, arena.boxes[visited]):
            slots = _slots_in_reach(flood, index, bucket, slots, visited)
        if slots and node.child >= 0:
            count = _enter(flood, index, count, node.child, slots)
            count = _enter(flood, index, count, node.child + 1, slots)
        elif slots:
            target = claim_for(searches, search, visited, node.size)
            found = _scan(flood, index, search, origin, slots, target)
            if found:
                _queue_reached(flood, index, search, target, found)
    for position in range(count - 1, -1, -1):
        add_task(searches, search, origin, flood.pending_slots[position], index.pending[position])


@routine
def run(flood: Flood, index: Index, links: Vector[CoverLink], budget: int) -> int:
    """Take turns until one search is left, and return it. Return NONE if over the budget."""
    searches, in_turn = flood.searches, flood.searches.in_turn
    while True:
        kept = 0
        for position in range(in_turn.length):
            search = in_turn[position]
            if searches.all[search].joined != search:
                continue
            if searches.running > 1:
                take_turn(flood, index, links, search, TURN)
            if searches.running == 1:
                return search
            if flood.work > budget:
                return NONE
            if has_run_out(searches, search):
                searches.running -= 1
                searches.ran_out += 1
            else:
                in_turn[kept] = search
                kept += 1
        in_turn.length = kept
