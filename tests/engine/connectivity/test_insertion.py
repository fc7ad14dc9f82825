"""Labels and merges against a search of all pairs."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from benchmarks import workloads
from diskgraph_engine import DiskGraph
from tests.engine import cases, invariants
from tests.engine.cases import insert_in_batches
from tests.oracle import all_pairs


def assert_right_in_both_modes(disks, **settings):
    expected = all_pairs(*disks, **settings)
    for eager in (False, True):
        graph = DiskGraph(eager=eager, **settings)
        assert insert_in_batches(graph, disks) == expected
        assert graph.component_count == len(set(expected.labels))
        assert graph.merge_count == len(expected.merges)


@pytest.mark.parametrize(("count", "seed"), [(40, 1), (40, 2), (300, 3), (2000, 4)])
@pytest.mark.parametrize("name", cases.PLANAR)
def test_degenerate_disks(name, count, seed):
    assert_right_in_both_modes(cases.planar(name, count, seed))


@pytest.mark.parametrize(("name", "gap"), [("ties", 1.0), ("collinear", 0.1), ("far out", 0.5)])
def test_a_gap_is_part_of_the_exact_sum(name, gap):
    assert_right_in_both_modes(cases.planar(name, 2000), gap=gap)


@pytest.mark.parametrize("name", cases.WORKLOADS)
def test_workloads(name):
    assert_right_in_both_modes(workloads.turned(workloads.make(name, 2500)))


@pytest.mark.parametrize("count", [60, 2000])
@pytest.mark.parametrize("name", cases.SPHERICAL)
def test_caps_on_the_sphere(name, count):
    assert_right_in_both_modes(cases.spherical(name, count), sphere="earth")


@pytest.mark.parametrize("sphere", ["moon", "mars", 1e7])
def test_other_spheres_with_a_gap(sphere):
    x, y, r = cases.spherical("globe", 400)
    assert_right_in_both_modes((x, y, r / 10), sphere=sphere, gap=9e4)


@pytest.mark.parametrize("angle", [0.5, 2, 3.1, 3.2, 4.8, 5, 17, 1e6, 1e143])
@pytest.mark.parametrize("count", [60, 1500])
def test_a_cap_of_any_size_first_or_last(count, angle):
    x, y, r = cases.spherical("globe", count)
    r /= 4
    r[-3:] = angle * cases.EARTH * np.array([1, 0.5, 1.01])
    assert_right_in_both_modes((x, y, r), sphere="earth")
    assert_right_in_both_modes(workloads.backward((x, y, r)), sphere="earth")


@pytest.mark.parametrize("gap", [2e7, 2.1e7, 1e9, 1e150])
def test_a_gap_of_any_size_on_the_sphere(gap):
    assert_right_in_both_modes(cases.spherical("poles", 200), sphere="earth", gap=gap)


@pytest.mark.parametrize("name", ["ties", "duplicates", "tangencies"])
def test_batching_changes_nothing(name):
    disks = cases.planar(name, 5000)
    whole = insert_in_batches(DiskGraph(), disks)
    for batch in (2, 3, 33, 1000):
        graph = DiskGraph()
        assert insert_in_batches(graph, disks, batch) == whole
    invariants.check(graph)

    graph = DiskGraph()
    results = [graph.insert(*disk) for disk in zip(*disks, strict=True)]
    assert [result.component for result in results] == whole.joined
    assert [result for result in results if result.absorbed] == [m[:3] for m in whole.merges]


def test_a_large_graph_has_the_known_count():
    graph = DiskGraph()
    graph.insert_many(*workloads.make("critical", 1_000_000))
    assert graph.component_count == 28_806
    assert graph.nbytes <= 150 * len(graph)


def test_threads_take_turns():
    disks, graph = cases.planar("ties", 2000), DiskGraph()

    def insert(start):
        graph.insert_many(*cases.rows(disks, start, start + 49))
        graph.insert(*(column[start + 49] for column in disks))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(insert, range(0, 2000, 50)))
    assert len(graph) == 2000
    assert graph.labels().tolist() == all_pairs(graph.x, graph.y, graph.r).labels
