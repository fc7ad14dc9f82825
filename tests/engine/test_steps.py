"""What a graph promises around its steps: bad rows, removed sites, the past, and lent arrays."""

import pickle

import numpy as np
import pytest

from diskgraph_engine import DiskGraph, InvalidDiskError, NoHistoryError, components


@pytest.fixture
def graph():
    graph = DiskGraph()
    graph.insert_many([0, 4, 99, 2], [0] * 4, [1] * 4)
    return graph


def state_of(graph):
    return pickle.dumps((graph.labels(), graph.x, graph.y, graph.r, graph.has_history))


BAD_STEPS = {
    "unknown site": (IndexError, lambda g: g.remove(4)),
    "negative site": (IndexError, lambda g: g.remove(-1)),
    "vast site": (IndexError, lambda g: g.remove(2**70)),
    "vast site in a list": (IndexError, lambda g: g.remove_many([0, 2**70])),
    "fractional site": (TypeError, lambda g: g.remove(1.0)),
    "fractional sites": (TypeError, lambda g: g.remove_many([0.0])),
    "masked site": (TypeError, lambda g: g.remove_many(np.ma.array([0, 1], mask=[0, 1]))),
    "unknown last site": (IndexError, lambda g: g.remove_many([0, 1, 4])),
    "moving an unknown site": (IndexError, lambda g: g.move(4, 0, 0, 1)),
    "moving an unknown last": (IndexError, lambda g: g.move_many([0, 4], [9, 9], [0, 0], [1, 1])),
    "negative radius": (InvalidDiskError, lambda g: g.move(0, 0, 0, -1)),
    "bad last row": (InvalidDiskError, lambda g: g.move_many([0, 1], [9, np.nan], [0, 0], [1, 1])),
    "too few sites": (ValueError, lambda g: g.move_many([0], [9, 9], [0, 0], [1, 1])),
    "sites but no disks": (ValueError, lambda g: g.move_many([0], [], [], [])),
    "skipping a new site": (IndexError, lambda g: g.put_many([0, 5], [9, 9], [0, 0], [1, 1])),
    "new sites out of order": (IndexError, lambda g: g.put_many([5, 4], [9, 9], [0, 0], [1, 1])),
}


@pytest.mark.parametrize("name", BAD_STEPS)
def test_a_bad_step_changes_nothing(graph, name):
    error, step = BAD_STEPS[name]
    before = state_of(graph)
    with pytest.raises(error):
        step(graph)
    assert state_of(graph) == before


@pytest.mark.parametrize("field", range(3))
def test_a_masked_value_is_a_bad_row(graph, field):
    columns = [[7.0, 8.0], [0.0, 0.0], [1.0, 1.0]]
    columns[field] = np.ma.array(columns[field], mask=[False, True])
    before = state_of(graph)
    for call in (
        graph.insert_many,
        graph.check,
        components,
        lambda *c: graph.move_many([0, 1], *c),
    ):
        with pytest.raises(InvalidDiskError, match="masked") as refusal:
            call(*columns)
        assert (refusal.value.row, refusal.value.field) == (1, "xyr"[field])
    assert state_of(graph) == before
    columns[field].mask = False
    graph.insert_many(*columns)
    assert len(graph) == 6


def test_every_question_about_a_removed_site_is_an_index_error(graph):
    graph.remove(1)
    calls = [graph.component, graph.members, graph.neighbors, graph.disk, graph.remove]
    calls += [
        lambda s, ask=ask: ask(0, s) for ask in (graph.connected, graph.path, graph.connected_since)
    ]
    calls += [lambda s: graph.connected_many([s], [0]), lambda s: graph.remove_many([0, s])]
    calls += [
        lambda s: graph.move(s, 0, 0, 1),
        lambda s: graph.put_many([4, s], [0, 0], [0, 0], [1, 1]),
    ]
    for call in calls:
        with pytest.raises(IndexError, match="site 1 was removed"):
            call(1)
    assert (len(graph), graph.site_count, graph.insert(50, 0, 1).site) == (3, 4, 4)


@pytest.mark.parametrize(
    "step", [lambda g: g.remove(2), lambda g: g.move(2, 50, 0, 1), lambda g: g.move(2, 99, 0, 1)]
)
def test_the_past_ends_with_the_first_move_or_removal(graph, step):
    step(graph)
    for copy in (graph, pickle.loads(pickle.dumps(graph))):
        for ask in (
            copy.history,
            lambda c=copy: c.connected_since(0, 1),
            lambda c=copy: c.labels(as_of=2),
        ):
            with pytest.raises(NoHistoryError, match="moved or removed"):
                ask()


def test_the_past_outlasts_steps_that_move_nothing(graph):
    assert graph.remove_many([]) == graph.move_many([], [], [], []) == []
    assert graph.compact().tolist() == [0, 1, 2, 3]
    (merge,) = graph.put_many([2, 0, 4], [99, 0, 50], [0, 0, 0], [1, 1, 48])
    assert merge == ("merge", 2, 0, 5, [(0, 3), (2, 1)])
    assert graph.connected_since(0, 2) == 4


def test_the_past_outlasts_a_disk_that_is_put_away_and_back(graph):
    assert graph.put_many([3, 4, 3], [50, 70, 2], [0] * 3, [1] * 3) == []
    assert graph.connected_since(0, 1) == 3


def test_lent_arrays_never_change(graph):
    x, part_of_y = graph.x, graph.y[1:][:2]
    graph.move(1, 7, 8, 9)
    r = graph.r
    graph.move_many([1], graph.y[:1], graph.y[:1], [3])
    graph.remove(0)
    graph.compact()
    assert (x.tolist(), part_of_y.tolist(), r.tolist()) == ([0, 4, 99, 2], [0, 0], [1, 9, 1, 1])
    assert graph.disk(0) == (0, 0, 3)


def test_a_move_copies_no_column_that_nobody_holds(graph):
    address = graph.x.ctypes.data
    graph.move(1, graph.x[1] + 1, 0, 1)
    assert graph.x.ctypes.data == address


@pytest.mark.parametrize("labels", [[1, 1], [0, 2], [-1, 0], [0], [0, -2], [0.0, 0.0]])
def test_impossible_labels_are_refused(labels):
    with pytest.raises(ValueError, match="labels"):
        DiskGraph.restore([0, 1], [0, 0], [1, 1], labels=labels)


def test_restore_needs_a_history_or_labels():
    with pytest.raises(TypeError, match="either"):
        DiskGraph.restore([0], [0], [1])
    with pytest.raises(TypeError, match="either"):
        DiskGraph.restore([0], [0], [1], [-1], [-1], labels=[0])
