"""The paper's invariants, and the way components move between the pool and the tree."""

import numpy as np
import pytest

from benchmarks import workloads
from diskgraph_engine import DiskGraph
from diskgraph_engine.compiler.structs import NONE
from tests.engine import cases, invariants
from tests.oracle import all_pairs


def names_in_tree(graph):
    records = invariants.items(invariants.engine_of(graph).index.sets.records)
    return sorted(record.name for record in records if record.size and record.leaf != NONE)


def insert_checking_each(graph, disks):
    for disk in zip(*disks, strict=True):
        graph.insert(*disk)
        invariants.check(graph)
    assert (
        graph.labels().tolist() == all_pairs(graph.x, graph.y, graph.r, sphere=graph.sphere).labels
    )


@pytest.mark.parametrize("eager", [False, True])
@pytest.mark.parametrize("name", ["ties", "duplicates", "tangencies", "collinear", "far out"])
def test_invariants_hold_after_every_step(name, eager):
    insert_checking_each(DiskGraph(eager=eager), cases.planar(name, 100))


@pytest.mark.parametrize("eager", [False, True])
def test_invariants_hold_after_every_step_on_the_sphere(eager):
    insert_checking_each(DiskGraph(eager=eager, sphere="earth"), cases.spherical("globe", 100))


@pytest.mark.parametrize("name", cases.WORKLOADS)
def test_invariants_hold_on_workloads(name):
    graph, disks = DiskGraph(), workloads.make(name, 6000)
    for start in range(0, 6000, 2000):
        graph.insert_many(*cases.rows(disks, start, start + 2000))
        invariants.check(graph)


def test_the_tree_doubles_only_when_no_leaf_is_empty():
    graph = DiskGraph(eager=True)
    tree = invariants.engine_of(graph).tree
    graph.insert_many([0, 4, 8, 12], [0] * 4, [1] * 4)
    assert (tree.levels, tree.queue_length) == (3, 0)
    graph.insert(2, 0, 1)
    graph.insert(99, 0, 1)
    assert (tree.levels, tree.queue_length) == (3, 0)
    graph.insert(199, 0, 1)
    assert (tree.levels, tree.queue_length) == (4, 3)


def test_easy_input_stays_in_the_pool():
    graph = DiskGraph()
    graph.insert_many(*workloads.make("critical", 20_000))
    assert names_in_tree(graph) == []


@pytest.fixture
def promoted():
    """A graph of five combs, whose upper chains have all been promoted."""
    graph = DiskGraph()
    graph.insert_many(*cases.combs())
    assert len(names_in_tree(graph)) == 5
    assert invariants.engine_of(graph).tree.levels == 4
    invariants.check(graph)
    return graph


def test_a_search_descends_to_every_promoted_component(promoted):
    assert promoted.probe(2e5, 1e4, 2.1e5) == sorted(set(promoted.labels().tolist()))
    assert promoted.probe(0.5e5, 1e4, 0.45e5) == names_in_tree(promoted)[:2]
    assert promoted.probe(3.5e5, 1e4, 0.45e5) == names_in_tree(promoted)[3:]


def test_promoted_components_merge_with_each_other_and_with_the_pool(promoted):
    beside_the_chains = (0.5, -0.002, 0.001), (3e5 + 0.5, -0.002, 0.001)
    between_combs = (0.5e5, 1e4, 0.45e5), (3.5e5, 1e4, 0.45e5), (2e5, 1e4, 0.95e5)
    insert_checking_each(promoted, np.transpose(beside_the_chains + between_combs))
    assert names_in_tree(promoted) == [0]


def test_a_promoted_component_returns_to_the_pool_to_join_a_larger_one(promoted):
    before = names_in_tree(promoted)
    promoted.insert_many(np.zeros(3000), 2e4 + 10 + np.arange(3000), np.full(3000, 0.5))
    insert_checking_each(promoted, ([0.0], [2e4 + 5], [6.0]))
    assert names_in_tree(promoted) == before[1:]
