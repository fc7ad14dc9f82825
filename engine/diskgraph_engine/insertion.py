"""Inserting a disk: find the components it touches, clean up, and unite them (Lemma 2.4).

Unless the engine is eager, a component starts in the pool, one AWNN in which a search lists all
its hits. It is promoted to a leaf once finding it again and again has cost more than the move.
"""

from diskgraph_engine import awnn, component_tree, dsu
from diskgraph_engine.awnn import Path
from diskgraph_engine.bounds import Bounds, bound_disk
from diskgraph_engine.component_tree import ComponentTree
from diskgraph_engine.geometry import Disk, place
from diskgraph_engine.jit import routine
from diskgraph_engine.layout import NONE, Int32, Row, Vector, struct
from diskgraph_engine.primitives import push
from diskgraph_engine.search import Index, find_touched, unmark

MOVE_COST = 16
"""What it costs to move one disk into or out of one AWNN, in repeated hits."""


@struct
class Columns:
    """The disks by site, as given. Python owns this memory."""

    x: Row[float]
    y: Row[float]
    r: Row[float]


@struct
class Engine:
    index: Index
    tree: ComponentTree
    columns: Columns
    eager: int
    pool: int  # NONE until the first insertion
    changing: int  # still set afterwards if memory ran out midway
    merges: Vector[Int32]  # site, component, size and end in `absorbed` for each of a batch
    absorbed: Vector[Int32]
    # Scratch.
    disk: Disk
    moving: Disk
    path: Path
    bounds: Bounds


@routine(inline=True)
def load(engine: Engine, site: int, disk: Disk) -> None:
    columns = engine.columns
    place(engine.index.space, disk, columns.x[site], columns.y[site], columns.r[site])
    disk.site = site


@routine(inline=True)
def unite(engine: Engine, site: int) -> int:
    """Add the next site to the disjoint sets, joined to all touched. Return its component."""
    sets, columns, sphere = engine.index.sets, engine.columns, engine.index.space.sphere
    bound_disk(engine.bounds, sphere, columns.x[site], columns.y[site], columns.r[site])
    if sets.touched.length == 0:
        return dsu.add_alone(sets, engine.bounds)
    survivor = dsu.largest_touched(sets)
    dsu.add_joining(sets, sphere, engine.bounds, survivor)
    return survivor


@routine(inline=False)
def _move(engine: Engine, component: int, host: int, target: int) -> None:
    """Move a component's disks to the leaf `target`, or to the pool, where they join `host`.

    Nodes from the lowest common ancestor up hold them already.
    """
    index, tree, disk = engine.index, engine.tree, engine.moving
    record = index.sets.records[component]
    levels = component_tree.levels_apart(tree, record.leaf, target)
    site = record.name
    for _ in range(record.size):
        load(engine, site, disk)
        if record.leaf == NONE:
            awnn.descend(index.arena, engine.pool, disk, tree.path)
            awnn.delete(index.arena, disk, tree.path)
        else:
            component_tree.remove(tree, index, disk, record.leaf, levels)
        if target == NONE:
            awnn.descend(index.arena, engine.pool, disk, tree.path)
            unmark(index, tree.path, host)
            awnn.insert(index.space, index.arena, disk, tree.path)
        else:
            component_tree.add(tree, index, disk, host, target, levels)
        site = index.sets.stories[site].next
    if record.leaf != NONE:
        component_tree.release_leaf(tree, record.leaf)
    record.leaf, record.waste = target, 0


@routine(inline=False)
def _clean_up(engine: Engine) -> bool:
    """Move all touched components to where the largest is. Tell whether any moved."""
    sets, moved = engine.index.sets, False
    largest = dsu.largest_touched(sets)
    target = sets.records[largest].leaf
    for position in range(sets.touched.length):
        if sets.records[sets.touched[position]].leaf != target:
            _move(engine, sets.touched[position], largest, target)
            moved = True
    return moved


@routine(inline=True)
def _log_merge(engine: Engine, site: int) -> None:
    sets, size = engine.index.sets, 1
    for position in range(sets.touched.length):
        record = sets.records[sets.touched[position]]
        size += record.size
        if position > 0:
            push(engine.absorbed, record.name)
    push(engine.merges, site)
    push(engine.merges, sets.records[sets.touched[0]].name)
    push(engine.merges, size)
    push(engine.merges, engine.absorbed.length)


@routine(inline=True)
def find_all(engine: Engine, disk: Disk, path: Path) -> None:
    """Fill `sets.touched`, oldest first. `path` is the disk's in the pool."""
    find_touched(engine.index, disk, path, False)
    if component_tree.root_awnn(engine.tree) != NONE:
        component_tree.find_components(engine.tree, engine.index, disk)
    dsu.sort_touched(engine.index.sets)


@routine
def insert(engine: Engine, disk: Disk, path: Path) -> tuple[int, bool]:
    """Insert the next disk. Return its component's name, and whether pool paths went stale."""
    index, tree, sets = engine.index, engine.tree, engine.index.sets
    find_all(engine, disk, path)
    stale = False
    if sets.touched.length > 1:
        _log_merge(engine, disk.site)
        if tree.levels and _clean_up(engine):
            awnn.descend(index.arena, engine.pool, disk, path)
            stale = True
    component = unite(engine, disk.site)
    record = sets.records[component]
    if engine.eager and record.leaf == NONE:
        record.leaf = component_tree.take_leaf(tree, index)
    if record.leaf != NONE:
        component_tree.add(tree, index, disk, component, record.leaf, tree.levels)
        return record.name, stale
    unmark(index, path, component)
    stale |= awnn.insert(index.space, index.arena, disk, path)
    if record.waste > MOVE_COST * (tree.levels + 2) * record.size:
        _move(engine, component, component, component_tree.take_leaf(tree, index))
        stale = True
    return record.name, stale
