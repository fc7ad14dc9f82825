"""Disjoint sets of positions, which threads may unite at once. No parent is above its child."""

from diskgraph_engine.compiler.intrinsics import (
    atomic_load,
    atomic_store,
    compare_and_swap,
    greater,
    lesser,
)
from diskgraph_engine.compiler.jit import routine, standalone_entry
from diskgraph_engine.compiler.structs import Int32, Row
from diskgraph_engine.static.state import Forest, Task


@routine(inline=True)
def find(parents: Row[Int32], position: int) -> int:
    while True:
        parent = atomic_load(parents, position)
        above = atomic_load(parents, parent)
        if above == parent:
            return parent
        atomic_store(parents, position, above)
        position = above


@routine(inline=True)
def unite(parents: Row[Int32], a: int, b: int) -> bool:
    """Tell whether the two were in different sets."""
    while True:
        a, b = find(parents, a), find(parents, b)
        if a == b or compare_and_swap(parents, greater(a, b), greater(a, b), lesser(a, b)):
            return a != b


@standalone_entry
def write_labels(forest: Forest, task: Task, count: int, labels: Row[int]) -> None:
    """Label each site with the oldest of its set, once all threads have finished."""
    parents, sites, oldest = forest.parents, forest.sites, forest.scratch
    for position in range(count):
        root = parents[position] = parents[parents[position]]
        oldest[position] = sites[position]
        oldest[root] = lesser(oldest[root], sites[position])
    for position in range(count):
        labels[sites[position]] = oldest[parents[position]]
