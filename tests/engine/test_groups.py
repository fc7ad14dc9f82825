"""Groups and their changes. `test_random_steps` holds them to all pairs through every change."""

import csv
import pickle
from pathlib import Path

import numpy as np
import pytest

from diskgraph_engine import DiskGraph, components
from diskgraph_engine import graph as graph_module
from diskgraph_engine.groups import next_groups
from tests.engine.group_model import GroupModel
from tests.engine.mirror import Mirror, rows_of

SHIPS = Path(__file__).parents[3] / "shared/data/NYHarbor_2020_06_30_first_hour.csv"


def chain(count, **settings):
    graph = DiskGraph(**settings)
    graph.insert_many(2.0 * np.arange(count), np.zeros(count), np.ones(count))
    return graph


@pytest.mark.parametrize("work_per_disk", [0, 20])
@pytest.mark.parametrize("eager", [False, True])
def test_the_contracts_example(eager, work_per_disk, monkeypatch):
    monkeypatch.setattr(graph_module, "WORK_PER_DISK", work_per_disk)
    graph, (a, b, c, d, e) = DiskGraph(eager=eager, groups=True), range(5)
    for call, expected in [
        (
            lambda: graph.insert_many([0, 4, 99], [0] * 3, [1] * 3),
            [(a, 0, 1), (b, 0, 2), (c, 0, 3)],
        ),
        (lambda: graph.insert(2, 0, 1), [(b, 2, 1), (d, 0, 1)]),
        (lambda: graph.put_many([e], [6], [0], [1]), [(e, 0, 1)]),
        (lambda: graph.move(a, -9, 0, 1), [(a, 1, 4)]),
        (lambda: graph.move(d, 97, 0, 1), [(d, 1, 3)]),
        (lambda: graph.remove(c), [(c, 3, 0)]),
        (lambda: graph.move(b, 4, 1, 1), [(e, 1, 5)]),
        (lambda: graph.move_many([], [], [], []), []),
    ]:
        call()
        assert rows_of(graph.changes) == expected
    assert (graph.groups().tolist(), graph.group(e), graph.last_group) == ([4, 1, 0, 3, 5], 5, 5)


@pytest.mark.skipif(not SHIPS.exists(), reason="the ships' file is not beside the checkout")
def test_the_ships():
    graph, sites, sizes = DiskGraph(sphere="earth", groups=True), {}, []
    with SHIPS.open() as file:
        for row in csv.DictReader(file):
            site = sites.setdefault(row["MMSI"], len(sites))
            graph.put_many([site], [float(row["LON"])], [float(row["LAT"])], [500])
            sizes.append(len(graph.changes.sites))
    assert (np.count_nonzero(sizes), sum(sizes), graph.last_group) == (647, 1168, 274)


def test_the_oldest_disk_leaves_with_one_row():
    graph = chain(50_000, groups=True)
    graph.move(0, -9, 0, 1)
    assert rows_of(graph.changes) == [(0, 1, 2)]


@pytest.mark.parametrize("call", ["insert", "put"])
@pytest.mark.parametrize("has_history", [False, True])
def test_new_disks_do_not_count_toward_a_parts_size(call, has_history):
    mirror = Mirror(groups=True)
    mirror.insert([(0, 0, 1), (0, 2, 1), (20, 0, 1), (20, 2, 1), (20, 4, 1), (99, 0, 1)])
    if not has_history:
        mirror.remove(5)
    bridge = [(x, 0, 1) for x in range(2, 20, 2)]
    if call == "insert":
        mirror.insert(bridge)
    else:
        mirror.put((0, 0, 0, 1), *((site, *disk) for site, disk in enumerate(bridge, 6)))
    assert (mirror.graph.group(0), mirror.graph.has_history) == (2, has_history)


def test_groups_start_oldest_first_and_only_once():
    graph = chain(5)
    graph.remove(1)
    assert (graph.has_groups, graph.last_group) == (False, 0)
    for ask in (graph.groups, lambda: graph.group(0), lambda: graph.changes):
        with pytest.raises(ValueError, match="start_groups"):
            ask()
    graph.start_groups()
    assert (graph.groups().tolist(), rows_of(graph.changes)) == ([1, 0, 2, 2, 2], [])
    graph.remove(0)
    graph.start_groups()
    assert (graph.groups().tolist(), rows_of(graph.changes)) == ([0, 0, 2, 2, 2], [(0, 1, 0)])
    with pytest.raises(IndexError, match="removed"):
        graph.group(0)


def test_stored_numbers_are_adopted_whatever_their_size():
    graph = chain(5)
    graph.remove(1)
    graph.start_groups([2**40, 0, 7, 7, 7], 2**41)
    graph = pickle.loads(pickle.dumps(graph))
    graph.remove(3)
    assert graph.groups().tolist() == [2**40, 0, 7, 0, 2**41 + 1]


@pytest.mark.parametrize(
    "groups",
    [
        [1, 0, 2],
        [1, 3, 2, 2],
        [0, 0, 2, 2],
        [1, 0, 2, 3],
        [2, 0, 2, 2],
        [1, 0, 4, 4],
        [-1, 0, 2, 2],
    ],
)
def test_numbers_that_do_not_fit_are_refused(groups):
    graph = chain(4)
    graph.remove(1)
    with pytest.raises(ValueError, match="groups"):
        graph.start_groups(groups, 3)
    assert not graph.has_groups


def test_a_refused_call_leaves_the_changes():
    graph = chain(3, groups=True)
    graph.remove(1)
    with pytest.raises(ValueError, match="site 0 cannot be both"):
        graph.step([0], [9], [9], [1], remove=[2, 0])
    with pytest.raises(IndexError):
        graph.remove(1)
    assert rows_of(graph.changes) == [(1, 1, 0), (2, 1, 2)]


def test_groups_take_about_eight_bytes_a_disk():
    """Two graphs cannot be compared: how vectors grow depends on the addresses that they get."""
    graph = chain(100_000)
    without = graph.nbytes
    graph.start_groups()
    assert 8 * 100_000 <= graph.nbytes - without < 9 * 100_000


def test_the_rule_on_columns_agrees_with_the_model():
    rng, model, sites = np.random.default_rng(1), GroupModel(), np.arange(0)
    for step in range(60):
        sites = np.r_[sites[rng.random(len(sites)) < 0.9], 10 * step + np.arange(10)]
        before, last = [model.groups.get(site, 0) for site in sites], model.last
        labels = components(*rng.random((2, len(sites))) * 16, np.ones(len(sites)))
        model.step(dict(zip(sites.tolist(), sites[labels].tolist(), strict=True)))
        after, last = next_groups(before, labels, last)
        assert (after.tolist(), last) == (list(model.groups.values()), model.last)
