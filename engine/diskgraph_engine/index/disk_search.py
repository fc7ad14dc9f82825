"""Finding disks in one AWNN, whatever their components: all that touch a query, or the nearest."""

from diskgraph_engine.compiler.intrinsics import lowest_bit
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import Int32, Row, Vector
from diskgraph_engine.compiler.vectors import push
from diskgraph_engine.geometry.boxes import least_distance
from diskgraph_engine.geometry.space import Disk, distance, reach_of, touches
from diskgraph_engine.index import awnn, shells
from diskgraph_engine.index.arena import Node, z_at
from diskgraph_engine.index.awnn import Path
from diskgraph_engine.index.component_search import (
    Index,
    candidates,
    enter_beside_path,
    enter_children,
)


@routine(inline=False)
def enter_tree(index: Index, root: int, disk: Disk, path: Path) -> int:
    """Start `index.pending` with the subtrees that `disk` may reach. Return their count."""
    awnn.descend(index.arena, root, disk, path)
    return enter_beside_path(index, path, disk.at, reach_of(index.space, disk))


@routine(inline=True)
def is_outside_shell(index: Index, node: Node, disk: Disk, reach: float) -> bool:
    return node.shell >= 0 and shells.rules_out(
        index.space, index.arena.shells[node.shell], disk.at, reach
    )


@routine(inline=False)
def touching_slots(index: Index, node: Node, disk: Disk, reach: float) -> int:
    """Return a bit for each disk of a bucket that touches `disk`."""
    arena = index.arena
    bucket, slots = arena.buckets[~node.child], candidates(arena, node, disk.at, reach)
    untried = slots
    while untried:
        slot = lowest_bit(untried)
        untried &= untried - 1
        x, y, z = bucket.x[slot], bucket.y[slot], z_at(arena, ~node.child, slot)
        slots ^= (not touches(index.space, disk, x, y, z, bucket.r[slot])) << slot
    return slots


@routine(inline=False)
def list_touching(index: Index, root: int, disk: Disk, path: Path, sites: Vector[Int32]) -> None:
    """Add to `sites` those of a tree that touch `disk`."""
    count, reach = enter_tree(index, root, disk, path), reach_of(index.space, disk)
    while count:
        count -= 1
        node = index.arena.nodes[index.pending[count]]
        if is_outside_shell(index, node, disk, reach):
            continue
        if node.child >= 0:
            count = enter_children(index, node, count, disk.at, reach)
            continue
        slots = touching_slots(index, node, disk, reach)
        while slots:
            push(sites, index.arena.buckets[~node.child].site[lowest_bit(slots)])
            slots &= slots - 1


@routine
def nearest(index: Index, root: int, at: Row[float], site: int, least: float) -> tuple[int, float]:
    """Return the nearest of a tree's disks and `site`, which is `least` away. Ties go by age.

    That is the disk with the least distance to its centre minus its radius.
    """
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
