"""Each case stands for a kind of fault that other tools have."""

import math

import numpy as np
import pytest

from diskgraph_engine import DiskGraph, InvalidDiskError
from tests.oracle import Merge, merge_list

EARTH = {"sphere": "earth"}
PAIRS = {
    "touching": ((0, 0, 2), (3, 4, 3), {}, True),
    "one float short": ((0, 0, 2), (3, 4, math.nextafter(3, 0)), {}, False),
    "decimals that round apart": ((0, 0, 0.1), (0.8, 0, 0.7), {}, False),
    "the same with a gap": ((0, 0, 0.1), (0.8, 0, 0.7), {"gap": 1e-9}, True),
    "inside": ((0, 0, 100), (1, 1, 0), {}, True),
    "squares that underflow": ((0, 0, 1e-200), (3e-200, 0, 1e-200), {}, False),
    "the largest values": ((-1e150, 0, 1e150), (1e150, 0, 1e150), {}, True),
    "the largest values, a hair apart": ((-1e150, 0, 1e150), (1e150, 5e-324, 1e150), {}, False),
    "across the antimeridian": ((179.99, 0, 1200), (-179.99, 0, 1200), EARTH, True),
    "over the pole": ((0, 89.9, 12000), (180, 89.9, 12000), EARTH, True),
    "at latitude 60": ((0, 60, 30), (0.001, 60, 30), EARTH, True),
    "the same at the equator": ((0, 0, 30), (0.001, 0, 30), EARTH, False),
    "two names of a pole": ((10, 90, 0), (-123, 90, 0), EARTH, True),
    "two names of a meridian": ((-10, 45, 0), (350, 45, 0), EARTH, True),
}


@pytest.mark.parametrize("eager", [False, True])
@pytest.mark.parametrize(("a", "b", "settings", "connected"), PAIRS.values(), ids=PAIRS)
def test_pair(a, b, settings, connected, eager):
    for first, second in ((a, b), (b, a)):
        graph = DiskGraph(eager=eager, **settings)
        graph.insert(*first)
        graph.insert(*second)
        assert graph.connected(0, 1) is connected


def test_a_bridge_is_one_event_and_leaves_other_names_alone():
    graph = DiskGraph()
    merges = graph.insert_many([0, 4, 99, 2], [0, 0, 0, 0], [1, 1, 1, 1])
    assert merge_list(merges) == [Merge(site=3, component=0, absorbed=[1], size=3)]
    assert graph.labels().tolist() == [0, 0, 2, 0]


def test_copies_of_two_disks_take_linear_memory():
    graph, count = DiskGraph(), 200_000
    graph.insert_many(np.repeat([1, 2], count // 2), np.zeros(count), np.full(count, 0.1))
    assert (graph.component_count, graph.largest) == (2, count // 2)
    assert graph.nbytes < 100 * count


def test_swapped_axes_are_refused_with_a_hint():
    with pytest.raises(InvalidDiskError, match="axes may be swapped"):
        DiskGraph(sphere="earth").insert(30.6, -96.3, 10)


def test_an_empty_graph_answers():
    graph = DiskGraph()
    assert len(graph.insert_many([], [], [])) == 0
    assert (len(graph), graph.component_count, graph.largest) == (0, 0, 0)
    assert graph.labels().tolist() == graph.largest_components(3) == graph.probe(0, 0, 1) == []
    assert graph.nearest(0, 0) is None
