import pickle

import numpy as np
import pytest

from benchmarks import workloads
from diskgraph_engine import DiskGraph
from tests.engine import cases, invariants

INPUTS = {
    "ties": (cases.planar("ties", 2400), {"gap": 0.5}),
    "duplicates": (cases.planar("duplicates", 2400), {}),
    "rails": (workloads.make("rails", 2400), {}),
    "poles": (cases.spherical("poles", 2400), {"sphere": "earth"}),
}


def everything(graph):
    components = graph.largest_components(len(graph))
    members = [graph.members(component.id).tolist() for component in components]
    since = [graph.connected_since(sites[0], sites[-1]) for sites in members]
    history = [column.tolist() for column in graph.history()]
    return components, members, since, history, graph.merge_count, graph.largest


@pytest.mark.parametrize("eager", [False, True])
@pytest.mark.parametrize("name", INPUTS)
def test_a_restored_graph_goes_on_like_the_original(name, eager):
    disks, settings = INPUTS[name]
    graph = DiskGraph(**settings)
    graph.insert_many(*cases.rows(disks, 0, 1600))
    copy = DiskGraph.restore(graph.x, graph.y, graph.r, *graph.history(), eager=eager, **settings)
    invariants.check(copy)
    assert everything(copy) == everything(graph)
    rest = cases.rows(disks, 1600)
    assert cases.insert_in_batches(copy, rest) == cases.insert_in_batches(graph, rest)
    assert everything(copy) == everything(graph)


@pytest.mark.parametrize("count", [0, 200])
def test_a_pickle_keeps_disks_and_settings(count):
    graph = DiskGraph(sphere="moon", gap=2.0)
    graph.insert_many(*cases.rows(cases.spherical("poles", 200), 0, count))
    copy = pickle.loads(pickle.dumps(graph))
    assert (copy.sphere, copy.gap, everything(copy)) == (1_737_400, 2, everything(graph))
    assert copy.insert(0, 90, 500) == graph.insert(0, 90, 500)


def test_a_damaged_history_is_refused_or_gives_a_sound_graph():
    rng, disks, graph = np.random.default_rng(1), cases.planar("ties", 30), DiskGraph(gap=1)
    graph.insert_many(*disks)
    refused = 0
    for _ in range(400):
        history = np.array(graph.history())
        history[rng.integers(0, 2), rng.integers(0, 30)] = rng.integers(-2, 31)
        try:
            copy = DiskGraph.restore(*disks, *history)
        except ValueError:
            refused += 1
        else:
            invariants.check(copy)
            assert np.array_equal(copy.history(), history)
    assert 200 < refused < 400
