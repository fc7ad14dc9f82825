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


@pytest.mark.parametrize("gaps", [(0, 0.3), (0.3, 0)])
def test_labels_of_another_gap_are_refused(gaps):
    graph = DiskGraph.from_disks([0, 2.2, 9], [0, 0, 0], [1, 1, 1], gap=gaps[0])
    graph.remove(2)
    with pytest.raises(ValueError, match=r"site 1 is in the component of.*`gap`"):
        DiskGraph.restore(graph.x, graph.y, graph.r, labels=graph.labels(), gap=gaps[1])


def test_a_history_that_leaves_touching_disks_apart_is_refused():
    with pytest.raises(ValueError, match="do not fit"):
        DiskGraph.restore([0, 2.2], [0, 0], [1, 1], [-1, -1], [-1, -1], gap=0.3)


def test_a_history_that_joins_too_much_cannot_crash_later_steps():
    rng, graph = np.random.default_rng(1), DiskGraph(gap=0.5)
    graph.insert_many(*rng.random((2, 400)) * 20, np.full(400, 0.5))
    copy = DiskGraph.restore(graph.x, graph.y, graph.r, *graph.history())
    for site in range(400):
        copy.path(site, 399)
        copy.move(site, *rng.random(2) * 20, 0.5)
    invariants.check(copy)


def test_a_graph_from_disks_is_the_graph_of_their_insertion():
    disks, settings = INPUTS["poles"]
    graph, inserted = DiskGraph.from_disks(*disks, **settings), DiskGraph(**settings)
    inserted.insert_many(*disks)
    invariants.check(graph)
    assert (graph.labels().tolist(), graph.has_history) == (inserted.labels().tolist(), False)
