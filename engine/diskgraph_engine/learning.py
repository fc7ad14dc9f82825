"""When and how a node of an AWNN learns an empty circle."""

import math

from diskgraph_engine import clearance
from diskgraph_engine.arena import Arena, height
from diskgraph_engine.boxes import Box, empty, least_distance, widen
from diskgraph_engine.geometry import Space
from diskgraph_engine.jit import routine
from diskgraph_engine.layout import NONE, Row
from diskgraph_engine.memory import clear, extend, pop, push
from diskgraph_engine.primitives import lesser
from diskgraph_engine.rebuild import collect

DISKS_PER_VISIT = 8
"""A node pays for a look at its disks with visits, at this rate."""

MAX_PATIENCE = 32
"""Each look doubles the price of the next, up to this factor: some nodes have to be entered."""


@routine
def _room_below(space: Space, arena: Arena, root: int, at: Row[float], reach: float) -> float:
    """Return a lower bound on the distance to the disks below a node. Gives up within `reach`."""
    least = math.inf
    push(arena.pending, root)
    while arena.pending.length and least > reach:
        index = pop(arena.pending)
        node = arena.nodes[index]
        if least_distance(space, arena.boxes[index], at) >= least:
            continue
        if node.child >= 0:
            near = node.child + (at[node.axis] >= node.split)
            push(arena.pending, near ^ 1)
            push(arena.pending, near)
            continue
        bucket = arena.buckets[~node.child]
        for slot in range(node.size):
            x, y, z = bucket.x[slot], bucket.y[slot], height(arena, ~node.child, slot)
            least = lesser(least, clearance.room(space, at, x, y, z, bucket.r[slot]))
    arena.pending.length = 0
    return least


@routine
def _fit_centres(arena: Arena, root: int, box: Box) -> None:
    collect(arena, root, False)
    empty(box)
    for index in range(arena.loose.length):
        widen(box, arena.loose[index].at, arena.loose[index].at)
    clear(arena.loose)


@routine(inline=False)
def count_visit(space: Space, arena: Arena, visited: int, at: Row[float], reach: float) -> None:
    """Note that a search entered a node. Once visits have paid for it, look for an empty circle."""
    node = arena.nodes[visited]
    if node.memo == NONE:
        unused = arena.unused_memos
        node.memo = pop(unused) if unused.length else extend(arena.memos, 1)
        clearance.reset(arena.memos[node.memo])
    memo = arena.memos[node.memo]
    memo.visits += 1
    if memo.visits * DISKS_PER_VISIT < node.size * memo.patience:
        return
    memo.visits, memo.patience = 0, lesser(2 * memo.patience, MAX_PATIENCE)
    radius = _room_below(space, arena, visited, at, reach)
    if reach < radius < math.inf:
        if not memo.has_box:
            _fit_centres(arena, visited, memo.box)
            memo.has_box = True
        clearance.remember(memo, at, radius)
