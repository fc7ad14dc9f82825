"""Moving components between the pool and the leaves of the component tree.

Unless the engine is eager, a component starts in the pool, one AWNN in which a search lists all
its hits. It is promoted to a leaf once finding it again and again has cost more than the move.
"""

from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.connectivity import component_tree
from diskgraph_engine.connectivity.state import Engine, load
from diskgraph_engine.geometry.space import Disk
from diskgraph_engine.index import awnn
from diskgraph_engine.sets import dsu

RELOCATION_COST = 16
"""What it costs to move one disk into or out of one AWNN, in repeated hits."""

_RELOCATION_WORK = 32
"""The same, in the units of `flood`, by which a step keeps to its budget."""


@routine
def _relocate_disk(engine: Engine, disk: Disk, source: int, host: int, target: int) -> None:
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
def relocate_members(engine: Engine, component: int, source: int, host: int, target: int) -> None:
    """Move a component's disks between leaves, NONE being the pool. There they join `host`."""
    histories, record = engine.index.sets.histories, engine.index.sets.records[component]
    site = record.name
    while site != NONE:
        if histories[site].cover == NONE:
            load(engine, site, engine.relocating)
            _relocate_disk(engine, engine.relocating, source, host, target)
        site = histories[site].next
    record.leaf, record.repeat_cost = target, 0
    engine.index.relocated = True
    engine.flood.work += record.size * engine.tree.levels * _RELOCATION_WORK


@routine
def _relocate_component(engine: Engine, component: int, host: int, target: int) -> None:
    source = engine.index.sets.records[component].leaf
    relocate_members(engine, component, source, host, target)
    if source != NONE:
        component_tree.release_leaf(engine.tree, source)


@routine(inline=False)
def gather_touched(engine: Engine) -> None:
    """Move all touched components to where the largest is: the clean-up of Lemma 2.4."""
    sets = engine.index.sets
    largest = dsu.largest_touched(sets)
    target = sets.records[largest].leaf
    for position in range(sets.touched.length):
        if sets.records[sets.touched[position]].leaf != target:
            _relocate_component(engine, sets.touched[position], largest, target)


@routine(inline=True)
def promote_if_due(engine: Engine, component: int) -> None:
    tree, record = engine.tree, engine.index.sets.records[component]
    price = RELOCATION_COST * (tree.levels + 2) * record.size
    if record.leaf == NONE and record.repeat_cost > price:
        leaf = component_tree.take_leaf(tree, engine.index)
        _relocate_component(engine, component, component, leaf)
