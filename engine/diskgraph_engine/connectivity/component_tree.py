"""The paper's component tree: a complete binary tree with a component or nothing in each leaf.

Invariant 1: a component is in exactly one leaf, unless it is in the pool.
Invariant 2: the AWNN of a node holds the disks of the components below it.
The queue holds exactly the empty leaves.

A node is a leaf and a level above it. Nodes are stored in symmetric order, which doubling the tree
does not disturb.
"""

from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE, Int32, Vector, struct
from diskgraph_engine.compiler.vectors import extend, pop, push
from diskgraph_engine.geometry.space import Disk
from diskgraph_engine.index import awnn
from diskgraph_engine.index.awnn import Path
from diskgraph_engine.index.component_search import Index, clear_uniform_sites, find_touched


@struct
class ComponentTree:
    """The AWNN of each node, and the queue of empty leaves."""

    levels: int  # 0 until the first component arrives
    awnns: Vector[Int32]  # by node; NONE where there are no disks
    queue: Vector[Int32]  # a ring with a place for every leaf
    queue_head: int
    queue_length: int
    pending: Vector[Int32]
    path: Path


@routine(inline=True)
def node_at(leaf: int, level: int) -> int:
    return ((leaf >> level) << (level + 1)) + (1 << level) - 1


@routine
def root_awnn(tree: ComponentTree) -> int:
    return tree.awnns[node_at(0, tree.levels - 1)] if tree.levels else NONE


@routine
def levels_apart(tree: ComponentTree, leaf: int, other: int) -> int:
    """Return the level of the lowest common ancestor. With the pool, no level is shared."""
    if leaf == NONE or other == NONE:
        return tree.levels
    level = 0
    while leaf >> level != other >> level:
        level += 1
    return level


@routine
def release_leaf(tree: ComponentTree, leaf: int) -> None:
    tree.queue[(tree.queue_head + tree.queue_length) & (tree.queue.length - 1)] = leaf
    tree.queue_length += 1


@routine
def _double(tree: ComponentTree, index: Index) -> None:
    """Put a new root above the full tree and an empty one of the same size."""
    old_root, old_leaves = root_awnn(tree), tree.queue.length
    leaves = 1 << tree.levels
    tree.levels += 1
    while tree.awnns.length < 2 * leaves - 1:
        push(tree.awnns, NONE)
    if old_root != NONE:
        tree.awnns[node_at(0, tree.levels - 1)] = awnn.copy(index.arena, old_root)
    extend(tree.queue, leaves - old_leaves)
    for leaf in range(old_leaves, leaves):
        release_leaf(tree, leaf)


@routine(inline=False)
def take_leaf(tree: ComponentTree, index: Index) -> int:
    """Return an empty leaf for an isolated component (Lemma 2.2)."""
    if tree.queue_length == 0:
        _double(tree, index)
    leaf = tree.queue[tree.queue_head]
    tree.queue_head = (tree.queue_head + 1) & (tree.queue.length - 1)
    tree.queue_length -= 1
    return leaf


@routine(inline=False)
def add_to_awnn(index: Index, root: int, disk: Disk, component: int, path: Path) -> None:
    awnn.descend(index.arena, root, disk, path)
    clear_uniform_sites(index, path, component)
    if awnn.insert(index.space, index.arena, disk, path):
        awnn.rebalance(index.arena, root, disk)


@routine(inline=False)
def add(
    tree: ComponentTree, index: Index, disk: Disk, component: int, leaf: int, levels: int
) -> None:
    """Insert a disk of `component` into the lowest `levels` nodes above a leaf."""
    for level in range(levels):
        node = node_at(leaf, level)
        if tree.awnns[node] == NONE:
            tree.awnns[node] = awnn.create(index.arena)
        add_to_awnn(index, tree.awnns[node], disk, component, tree.path)


@routine(inline=False)
def remove(tree: ComponentTree, index: Index, disk: Disk, leaf: int, levels: int) -> None:
    """Delete a disk from the lowest `levels` nodes above a leaf."""
    for level in range(levels):
        node = node_at(leaf, level)
        root = tree.awnns[node]
        if index.arena.nodes[root].size == 1:
            awnn.destroy(index.arena, root)
            tree.awnns[node] = NONE
        else:
            awnn.descend(index.arena, root, disk, tree.path)
            awnn.delete(index.arena, disk, tree.path)


@routine(inline=False)
def find_components(tree: ComponentTree, index: Index, disk: Disk) -> None:
    """Add the components in the tree that touch `disk` to `sets.touched` (Lemma 2.3).

    A hit at a node names a component, and so its leaf. Every node between the two would report
    a hit as well, so only their siblings are asked.
    """
    touched = index.sets.touched
    push(tree.pending, 0)
    push(tree.pending, tree.levels - 1)
    while tree.pending.length and not index.covered:
        level = pop(tree.pending)
        root = tree.awnns[node_at(pop(tree.pending), level)]
        if root == NONE:
            continue
        known = touched.length
        awnn.descend(index.arena, root, disk, tree.path)
        find_touched(index, disk, tree.path, True)
        if touched.length > known:
            leaf = index.sets.records[touched[known]].leaf
            for below in range(level):
                push(tree.pending, leaf ^ (1 << below))
                push(tree.pending, below)
    tree.pending.length = 0
