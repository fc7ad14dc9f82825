"""Listing the disks of one AWNN that touch a query, whatever their components."""

from diskgraph_engine.compiler.intrinsics import lowest_bit
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import Int32, Vector
from diskgraph_engine.compiler.vectors import push
from diskgraph_engine.geometry.space import Disk, reach_of, touches
from diskgraph_engine.index import awnn, shells
from diskgraph_engine.index.arena import Node, z_at
from diskgraph_engine.index.awnn import Path
from diskgraph_engine.index.search import Index, candidates, enter_beside_path, enter_children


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
