"""The weighted nearest neighbour: the disk with the least centre distance minus radius."""

import math

from diskgraph_engine.arena import height
from diskgraph_engine.geometry import AXES, Box, R, Space, distance, length, offsets
from diskgraph_engine.jit import routine
from diskgraph_engine.layout import Row
from diskgraph_engine.primitives import lesser
from diskgraph_engine.search import Index


@routine
def _lower_bound(space: Space, box: Box, at: Row[float]) -> float:
    dx, dy, dz = offsets(box, at)
    apart = length(dx, dy, dz)
    if space.sphere and apart < math.inf:
        apart = 2 * math.asin(lesser(apart / 2 * (1 - 1e-15), 1.0)) * (1 - 1e-15)
    return apart - box.high[R]


@routine
def _is_one_disk(box: Box) -> bool:
    same = True
    for axis in range(AXES):
        same &= box.low[axis] == box.high[axis]
    return same


@routine
def improve(index: Index, root: int, at: Row[float], site: int, least: float) -> tuple[int, float]:
    """Return the nearest of a tree's disks and `site`, which is `least` away. Ties go by age."""
    space, arena, pending = index.space, index.arena, index.pending
    pending[0], count = root, 1
    while count:
        count -= 1
        node, box = arena.nodes[pending[count]], arena.boxes[pending[count]]
        if _lower_bound(space, box, at) > least:
            continue
        if node.child < 0:
            bucket = arena.buckets[~node.child]
            for slot in range(node.size):
                z = height(arena, ~node.child, slot)
                apart = distance(space, at, bucket.x[slot], bucket.y[slot], z) - bucket.r[slot]
                if apart < least or (apart == least and bucket.site[slot] < site):
                    site, least = bucket.site[slot], apart
        elif _is_one_disk(box) and arena.nodes[node.child].size:
            # Copies of one disk are ordered by site, so the oldest is in the first child.
            pending[count] = node.child
            count += 1
        else:
            first = _lower_bound(space, arena.boxes[node.child], at)
            near = node.child + (_lower_bound(space, arena.boxes[node.child + 1], at) < first)
            pending[count], pending[count + 1] = near ^ 1, near
            count += 2
    return site, least
