"""Inserting a disk: find the components it touches, clean up, and unite them (Lemma 2.4).

Unless the engine is eager, a component starts in the pool, one AWNN in which a search lists all
its hits. It is promoted to a leaf once finding it again and again has cost more than the move.
"""

from diskgraph_engine.compiler.intrinsics import lesser
from diskgraph_engine.compiler.jit import Ints, routine
from diskgraph_engine.compiler.structs import NONE, Int32, Row, Vector, struct
from diskgraph_engine.compiler.vectors import extend, pop, push
from diskgraph_engine.connectivity import component_tree
from diskgraph_engine.connectivity.component_tree import ComponentTree
from diskgraph_engine.geometry.bounds import Bounds, bound_disk
from diskgraph_engine.geometry.space import Disk, place
from diskgraph_engine.index import awnn, batch_search
from diskgraph_engine.index.arena import new_bucket, write
from diskgraph_engine.index.awnn import Path
from diskgraph_engine.index.batch_search import GROUP_SIZE, Survey
from diskgraph_engine.index.search import Index, find_touched, unmark
from diskgraph_engine.sets import dsu

MOVE_COST = 16
"""What it costs to move one disk into or out of one AWNN, in repeated hits."""

SURVEY_FROM = 1024
"""The size of pool from which batches are surveyed. Smaller graphs do without its scratch."""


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
    pool: int  # NONE until the first insertion
    changing: int  # still set afterwards if memory ran out midway
    split: Vector[Int32]  # sites that split a bucket of the pool, which is yet to be balanced
    merges: Vector[Int32]  # site, component, size and end in `absorbed` for each of a batch
    absorbed: Vector[Int32]
    # Scratch.
    disk: Disk
    moving: Disk
    path: Path
    bounds: Bounds
    surveys: Vector[Survey]  # one, from the first large batch on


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


@routine
def _move_disk(engine: Engine, disk: Disk, source: int, host: int, target: int) -> None:
    """Nodes from the lowest common ancestor up hold the disk already, and keep it."""
    index, tree = engine.index, engine.tree
    levels = component_tree.levels_apart(tree, source, target)
    if source == NONE:
        awnn.descend(index.arena, engine.pool, disk, tree.path)
        awnn.delete(index.arena, disk, tree.path)
    else:
        component_tree.remove(tree, index, disk, source, levels)
    if target == NONE:
        component_tree.add_to_awnn(index, engine.pool, disk, host, tree.path)
    else:
        component_tree.add(tree, index, disk, host, target, levels)


@routine(inline=False)
def _move(engine: Engine, component: int, host: int, target: int) -> None:
    """Move a component's disks to the leaf `target`, or to the pool, where they join `host`."""
    stories, record = engine.index.sets.stories, engine.index.sets.records[component]
    site = record.name
    while site != NONE:
        if not stories[site].covered:
            load(engine, site, engine.moving)
            _move_disk(engine, engine.moving, record.leaf, host, target)
        site = stories[site].next
    if record.leaf != NONE:
        component_tree.release_leaf(engine.tree, record.leaf)
    record.leaf, record.waste = target, 0
    engine.index.moved = True


@routine(inline=False)
def _clean_up(engine: Engine) -> None:
    """Move all touched components to where the largest is."""
    sets = engine.index.sets
    largest = dsu.largest_touched(sets)
    target = sets.records[largest].leaf
    for position in range(sets.touched.length):
        if sets.records[sets.touched[position]].leaf != target:
            _move(engine, sets.touched[position], largest, target)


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
def _search_tree(engine: Engine, disk: Disk) -> None:
    engine.index.covered = False
    if component_tree.root_awnn(engine.tree) != NONE:
        component_tree.find_components(engine.tree, engine.index, disk)


@routine(inline=True)
def _update_path(engine: Engine, disk: Disk, path: Path) -> None:
    if engine.index.moved:
        path.depth, path.nodes[0] = 0, engine.pool
    awnn.finish_descent(engine.index.arena, disk, path)


@routine
def _search(engine: Engine, disk: Disk, path: Path) -> None:
    """Fill `sets.touched`. Leaves `path` as the disk's in the pool, unless it is covered."""
    _search_tree(engine, disk)
    if not engine.index.covered:
        _update_path(engine, disk, path)
        find_touched(engine.index, disk, path, False)


@routine
def search_afresh(engine: Engine, disk: Disk, path: Path) -> None:
    path.depth, path.nodes[0], engine.index.moved = 0, engine.pool, False
    _search(engine, disk, path)


@routine
def _join(engine: Engine, disk: Disk, path: Path) -> int:
    """Add the next disk, whose touched components have been found. Return its component's name."""
    index, tree, sets = engine.index, engine.tree, engine.index.sets
    if sets.touched.length > 1:
        dsu.sort_touched(sets)
        _log_merge(engine, disk.site)
        if tree.levels:
            _clean_up(engine)
    component = unite(engine, disk.site)
    record = sets.records[component]
    if index.eager and record.leaf == NONE:
        record.leaf = component_tree.take_leaf(tree, index)
    if index.covered:
        # Whatever touches it touches the disk around it, so no search needs to find it.
        sets.stories[disk.site].covered = True
    elif record.leaf != NONE:
        component_tree.add(tree, index, disk, component, record.leaf, tree.levels)
    else:
        _update_path(engine, disk, path)
        unmark(index, path, component)
        if awnn.insert(index.space, index.arena, disk, path):
            push(engine.split, disk.site)
    if record.leaf == NONE and record.waste > MOVE_COST * (tree.levels + 2) * record.size:
        _move(engine, component, component, component_tree.take_leaf(tree, index))
    return record.name


@routine
def _insert_group(engine: Engine, joined: Ints, start: int, count: int) -> None:
    """Insert the next `count` disks, with one survey of the pool for all of them."""
    index, first = engine.index, engine.index.sets.parents.length
    engine.surveys.length = 0
    extend(engine.surveys, 1)
    ahead, bucket = engine.surveys[0], new_bucket(index.arena)
    ahead.count, ahead.group.child = count, ~bucket
    for row in range(count):
        load(engine, first + row, ahead.queries[row].disk)
        write(index.arena, bucket, row, ahead.queries[row].disk)
    if component_tree.root_awnn(engine.tree) != NONE:
        batch_search.fetch_paths(index.arena, component_tree.root_awnn(engine.tree), ahead)
    batch_search.run(index, engine.pool, ahead)
    engine.index.moved = False
    for row in range(count):
        query = ahead.queries[row]
        if engine.index.moved or not batch_search.is_complete(query):
            _search(engine, query.disk, query.path)
        else:
            _search_tree(engine, query.disk)
            if not index.covered:
                batch_search.touch_hits(index, ahead, row)
        joined[start + row] = _join(engine, query.disk, query.path)
    push(index.arena.unused_buckets, bucket)


@routine
def insert_all(engine: Engine, joined: Ints) -> None:
    """Insert the next disks of the columns, one for each row of `joined`."""
    row = 0
    while row < len(joined):
        count = lesser(len(joined) - row, GROUP_SIZE)
        if count > 2 and engine.index.arena.nodes[engine.pool].size >= SURVEY_FROM:
            _insert_group(engine, joined, row, count)
            row += count
        else:
            load(engine, engine.index.sets.parents.length, engine.disk)
            search_afresh(engine, engine.disk, engine.path)
            joined[row] = _join(engine, engine.disk, engine.path)
            row += 1
        while engine.split.length:
            load(engine, pop(engine.split), engine.disk)
            awnn.rebalance(engine.index.arena, engine.pool, engine.disk)
