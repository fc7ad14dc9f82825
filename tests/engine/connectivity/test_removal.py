"""Steps whose events are known, and steps through the component tree and deep indexes."""

import numpy as np
import pytest

from benchmarks import workloads
from diskgraph_engine import DiskGraph, Event, Step, components
from diskgraph_engine import graph as graph_module
from tests.engine import cases, invariants
from tests.engine.mirror import Mirror


@pytest.fixture(params=["searching", "rebuilding"])
def either_way(request, monkeypatch):
    budget = {"searching": 10**9, "rebuilding": 0}[request.param]
    monkeypatch.setattr(graph_module, "WORK_PER_DISK", budget)


def graph_of(*disks, **settings):
    graph = DiskGraph(**settings)
    graph.insert_many(*np.transpose(disks))
    return graph


@pytest.mark.parametrize("eager", [False, True])
def test_the_manuals_example(eager, either_way):
    a, b, c, d = range(4)
    graph = graph_of((0, 0, 1), (4, 0, 1), (99, 0, 1), (2, 0, 1), eager=eager)
    assert graph.move(d, 2.0, 0, 1.5) == []
    split, merge = graph.move(d, 97, 0, 1)
    assert split == Event("split", d, a, 3, [(a, 1), (b, 1), (d, 1)])
    assert merge == Event("merge", d, c, 2, [(c, 1), (d, 1)])
    assert (split.absorbed, merge.absorbed) == ([], [d])
    assert graph.remove(c) == [Event("rename", c, c, 1, [(d, 1)])]
    assert graph.remove_many([b, a]) == [Event("end", a, a, 0, []), Event("end", b, b, 0, [])]
    assert graph.labels().tolist() == [-1, -1, -1, d]


def test_events_come_as_columns_too():
    step = graph_of((0, 0, 1), (4, 0, 1), (99, 0, 1), (2, 0, 1)).move(3, 97, 0, 1)
    assert [Step.KINDS[kind] for kind in step.kind] == ["split", "merge"]
    columns = step.site, step.component, step.size, step.offsets, step.parts, step.part_sizes
    expected = [[3, 3], [0, 2], [3, 2], [0, 3, 5], [0, 1, 3, 2, 3], [1, 1, 1, 1, 1]]
    assert [column.tolist() for column in columns] == expected
    assert [step[-2], *step[1:]] == list(step)


def test_disks_that_move_together_give_no_event(either_way):
    graph = graph_of((0, 0, 1), (2, 0, 1), (4, 0, 1), (50, 0, 1))
    assert graph.move_many([0, 1, 2, 3], [50, 52, 54, 0], [0] * 4, [1] * 4) == []
    assert graph.component(1).bounds == (49, -1, 55, 1)


def test_a_sites_last_row_wins(either_way):
    graph = graph_of((0, 0, 1), (2, 0, 1), (9, 0, 1))
    assert graph.move_many([1, 1], [7, 1], [0, 0], [1, 1]) == []
    assert graph.disk(1) == (1, 0, 1)


def test_new_disks_join_components_but_are_no_parts(either_way):
    graph = graph_of((0, 0, 1), (6, 0, 1), (20, 0, 1))
    step = graph.put_many([2, 3, 4, 5], [21, 2, 4, 22], [0] * 4, [1] * 4)
    assert step == [Event("merge", 3, 0, 4, [(0, 1), (1, 1)])]


def test_a_graph_can_be_emptied_and_filled_again(either_way):
    graph = graph_of((0, 0, 1), (2, 0, 1))
    assert graph.remove_many([0, 1, 1]) == [Event("end", 0, 0, 0, [])]
    assert (len(graph), graph.largest, graph.component_count) == (0, 0, 0)
    assert (graph.nearest(0, 0), graph.probe(0, 0, 9), graph.largest_components(1)) == (
        None,
        [],
        [],
    )
    assert graph.within((-9, -9, 9, 9)).tolist() == []
    assert graph.insert(0, 0, 1) == (2, 2, [])
    graph.remove(2)
    assert graph.compact().tolist() == [-1, -1, -1]
    assert graph.insert(0, 0, 1) == (0, 0, [])


def test_promoted_components_split_and_merge_again():
    mirror = Mirror()
    mirror.insert(np.column_stack(cases.combs(teeth=2, links=300, sweeps=150)).tolist())
    assert invariants.engine_of(mirror.graph).tree.levels == 2
    vast = range(600, 750)
    assert mirror.remove(*vast[:-1]) == []
    assert mirror.remove(100) == []
    assert mirror.move((vast[-1], 0.9, 1e-3, 1e-3)) == ["split"]
    assert mirror.remove(0) == ["rename"]
    assert mirror.move((vast[-1], 0.5e5, 0, 0.51e5)) == ["merge"]
    assert mirror.remove(vast[-1]) == ["split"]


@pytest.mark.parametrize("name", [*workloads.ORDINARY, *workloads.HARD, "ellipse", "shore"])
def test_churn_in_a_deep_index_agrees_with_a_fresh_pass(name, monkeypatch):
    monkeypatch.setattr(graph_module, "WORK_PER_DISK", 10**6)
    rng, graph, (x, y, r) = np.random.default_rng(1), DiskGraph(), workloads.make(name, 4000)
    graph.insert_many(x[:3000], y[:3000], r[:3000])
    for start in range(3000, 4000, 250):
        graph.remove_many([*graph.sites()[:100], *rng.choice(graph.sites(), 200)])
        sites, places = rng.choice(graph.sites(), 300), rng.integers(0, 4000, 300)
        graph.move_many(sites, x[places], y[places], r[places])
        graph.move_many(sites, x[places] + r[places] / 2, y[places], r[places])
        graph.insert_many(*cases.rows((x, y, r), start, start + 250))
        live = graph.sites()
        expected = live[components(graph.x[live], graph.y[live], graph.r[live])]
        assert graph.labels()[live].tolist() == expected.tolist()
    invariants.check(graph)


def work_of(graph, change):
    """Count the index's steps in place of time, which a test must not measure."""
    change()
    return invariants.engine_of(graph).flood.work


@pytest.mark.parametrize("end", [5, 49_994])
def test_a_split_walks_only_the_smaller_side(end):
    graph = DiskGraph()
    graph.insert_many(np.arange(50_000), np.zeros(50_000), np.full(50_000, 0.5))
    assert work_of(graph, lambda: graph.remove(end)) < 1000
    assert sorted(component.size for component in graph.largest_components(3)) == [5, 49_994]


def test_a_removal_from_a_crowd_lists_few_of_it():
    rng, graph = np.random.default_rng(1), DiskGraph()
    graph.insert_many(*rng.random((2, 50_000)) / 100, np.ones(50_000))
    assert max(work_of(graph, lambda s=site: graph.remove(s)) for site in range(50)) < 1000


def test_parting_two_crowds_takes_no_work_for_each_pair(monkeypatch):
    monkeypatch.setattr(graph_module, "WORK_PER_DISK", 10**9)
    rng, graph = np.random.default_rng(1), graph_of((1.5, 0, 1))
    x, y = rng.random((2, 20_000)) / 100
    graph.insert_many(x + 3 * (np.arange(20_000) % 2), y, np.ones(20_000))
    assert work_of(graph, lambda: graph.remove(0)) < 100 * 20_000
    assert graph.component_count == 2


def test_an_interrupted_rebuild_still_finishes_its_step(monkeypatch):
    after_step = graph_module.from_scratch.after_step

    def interrupted(*arguments):
        monkeypatch.setattr(graph_module.from_scratch, "after_step", after_step)
        raise KeyboardInterrupt

    graph = graph_of((0, 0, 1), (2, 0, 1), (4, 0, 1))
    monkeypatch.setattr(graph_module, "WORK_PER_DISK", 0)
    monkeypatch.setattr(graph_module.from_scratch, "after_step", interrupted)
    with pytest.raises(KeyboardInterrupt):
        graph.remove(1)
    assert graph.labels().tolist() == [0, -1, 2]


def test_a_sliding_window_with_compact_keeps_its_size():
    graph, sizes = DiskGraph(), []
    for seed in range(30):
        graph.insert_many(*workloads.make("sparse", 2000, seed))
        graph.remove_many(range(max(len(graph) - 4000, 0)))
        graph.compact()
        sizes.append(graph.nbytes)
    assert max(sizes[15:]) <= 1.1 * max(sizes[2:15])
