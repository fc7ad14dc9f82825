"""The weighted nearest neighbour: the disk with the least centre distance minus radius."""

from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import Row
from diskgraph_engine.geometry.boxes import least_distance
from diskgraph_engine.geometry.space import distance
from diskgraph_engine.index.arena import z_at
from diskgraph_engine.index.search import Index


@routine
def improve(index: Index, root: int, at: Row[float], site: int, least: float) -> tuple[int, float]:
    """Return the nearest of a tree's disks and `site`, which is `least` away. Ties go by age."""
    space, arena, pending = index.space, index.arena, index.pending
    pending[0], count = root, 1
    while count:
        count -= 1
        node, box = arena.nodes[pending[count]], arena.boxes[pending[count]]
        if least_distance(space, box, at) > least:
            continue
        if node.child < 0:
            bucket = arena.buckets[~node.child]
            for slot in range(node.size):
                z = z_at(arena, ~node.child, slot)
                apart = distance(space, at, bucket.x[slot], bucket.y[slot], z) - bucket.r[slot]
                if apart < least or (apart == least and bucket.site[slot] < site):
                    site, least = bucket.site[slot], apart
        else:
            first = least_distance(space, arena.boxes[node.child], at)
            near = node.child + (least_distance(space, arena.boxes[node.child + 1], at) < first)
            pending[count], pending[count + 1] = near ^ 1, near
            count += 2
    return site, least
