"""The books of a `flood`: its searches, their queues, and the disks that each has reached.

Disks are tracked a bucket at a time, as a bit for each of its slots.
"""

from typing import Annotated

from diskgraph_engine.compiler.intrinsics import lowest_bit
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE, Int32, Row, Vector, struct
from diskgraph_engine.compiler.vectors import clear, extend, push
from diskgraph_engine.index.arena import BUCKET_SIZE

ALL_SLOTS = -1


@struct
class Claim:
    """Which searches have reached the disks of a bucket, or that one has all below a node."""

    node: Int32
    owner: Int32  # the search that was here last
    owned: int  # slots that are empty, or known to be the owner's
    reached: int
    search: Annotated[Row[Int32], BUCKET_SIZE]  # by slot, where reached


@struct
class SearchTask:
    """What is left of looking around some disks of a bucket."""

    slots: int
    claim: Int32  # or for covered sites, the site of their cover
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
class Searches:
    """All the searches through one component."""

    running: int  # how many have neither joined another nor run out
    ran_out: int
    all: Vector[Search]
    in_turn: Vector[Int32]
    tasks: Vector[SearchTask]
    claims: Vector[Claim]
    claim_of: Vector[Int32]  # by node, or NONE
    sites: Vector[Int32]  # each site of `list_site`, followed by its search


@routine(inline=False)
def reset(searches: Searches) -> None:
    for position in range(searches.claims.length):
        searches.claim_of[searches.claims[position].node] = NONE
    searches.running = searches.ran_out = 0
    clear(searches.all)
    clear(searches.in_turn)
    clear(searches.tasks)
    clear(searches.claims)
    clear(searches.sites)


@routine
def new_search(searches: Searches) -> int:
    index = extend(searches.all, 1)
    search = searches.all[index]
    search.joined, search.first_task, search.part = index, NONE, NONE
    push(searches.in_turn, index)
    searches.running += 1
    return index


@routine(inline=True)
def leader_of(searches: Searches, index: int) -> int:
    """Return the search that this one is now part of."""
    while searches.all[index].joined != index:
        search = searches.all[index]
        index = search.joined = searches.all[search.joined].joined
    return index


@routine(inline=True)
def has_run_out(searches: Searches, index: int) -> bool:
    return searches.all[index].first_task == NONE


@routine(inline=True)
def _append_tasks(searches: Searches, search: Search, first: int, last: int) -> None:
    if search.first_task == NONE:
        search.first_task = first
    else:
        searches.tasks[search.last_task].next = first
    search.last_task = last


@routine
def add_task(searches: Searches, index: int, claim: int, slots: int, node: int) -> None:
    position = extend(searches.tasks, 1)
    task = searches.tasks[position]
    task.claim, task.slots, task.node, task.next = claim, slots, node, NONE
    _append_tasks(searches, searches.all[index], position, position)


@routine(inline=True)
def pop_task(searches: Searches, index: int) -> SearchTask:
    task = searches.tasks[searches.all[index].first_task]
    searches.all[index].first_task = task.next
    return task


@routine
def _count_owned(searches: Searches, claim: Claim, index: int) -> None:
    claim.owner, claim.owned, slots = index, claim.owned & ~claim.reached, claim.reached
    while slots:
        slot = lowest_bit(slots)
        slots &= slots - 1
        claim.owned |= (leader_of(searches, claim.search[slot]) == index) << slot


@routine(inline=True)
def claim_for(searches: Searches, index: int, node: int, size: int) -> int:
    """Return the claim on a node of `size` slots, with `owned` as this search sees it."""
    position = searches.claim_of[node]
    if position == NONE:
        position = searches.claim_of[node] = extend(searches.claims, 1)
        claim = searches.claims[position]
        claim.node, claim.owner, claim.owned, claim.reached = node, index, ALL_SLOTS << size, 0
    elif leader_of(searches, searches.claims[position].owner) != index:
        _count_owned(searches, searches.claims[position], index)
    return position


@routine(inline=True)
def owns_all(searches: Searches, index: int, node: int) -> bool:
    if searches.claim_of[node] == NONE:
        return False
    claim = searches.claims[searches.claim_of[node]]
    return claim.owned == ALL_SLOTS and leader_of(searches, claim.owner) == index


@routine(inline=True)
def reach_slot(claim: Claim, slot: int, index: int) -> None:
    claim.reached, claim.owned = claim.reached | 1 << slot, claim.owned | 1 << slot
    claim.search[slot] = index


@routine(inline=True)
def list_site(searches: Searches, site: int, index: int) -> None:
    """Note that a search has reached a site. Covered disks have no slot to note that in."""
    push(searches.sites, site)
    push(searches.sites, index)


@routine(inline=False)
def meet(searches: Searches, claim: Claim, slot: int, index: int) -> None:
    """Unite a search with the one that reached a slot before it."""
    other = leader_of(searches, claim.search[slot])
    if other != index:
        joining = searches.all[other]
        if joining.first_task != NONE:
            _append_tasks(searches, searches.all[index], joining.first_task, joining.last_task)
        joining.joined = index
        searches.running -= 1
    _count_owned(searches, claim, index)
