"""Programs written against a release keep working, and what they pickled still opens."""

import dataclasses
import json
import pickle
from pathlib import Path

import pytest

from diskgraph import JobTimeoutError, UnknownDiskError
from tests.compatibility.interface import public_interface

RELEASED = Path(__file__).parent / "released"


def released_pickle(name, release="1.0.0"):
    return pickle.loads((RELEASED / release / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize(
    "path", sorted(RELEASED.glob("*/interface.txt")), ids=lambda p: p.parent.name
)
def test_nothing_that_was_released_is_gone(path):
    released = set(path.read_text().splitlines())
    assert len(released) > 500
    assert sorted(released - public_interface()) == []


def test_a_released_graph_opens_and_grows():
    graph = released_pickle("graph")
    assert (graph.gap, graph.sphere) == (0.5, None)
    assert graph.x.tolist() == [0, 4, 99, 2, 2]
    assert graph.labels().tolist() == [0, 0, 2, 0, 0]
    assert graph.labels(as_of=3).tolist() == [0, 1, 2]
    assert (graph.connected_since(0, 1), graph.merge_count) == (3, 1)
    assert graph.insert(50, 0, 48) == (5, 0, [2])


def test_a_released_graph_on_a_sphere_opens():
    graph = released_pickle("eager-graph-on-the-moon")
    assert graph.sphere == 1_737_400
    assert graph.labels().tolist() == [0, 0, 2]


def test_released_errors_open():
    unknown, late, invalid = released_pickle("errors")
    assert type(unknown) is UnknownDiskError
    assert str(unknown) == "unknown_disk: row 3, field a: there is no disk 'z'"
    assert (unknown.code, unknown.row, unknown.field) == ("unknown_disk", 3, "a")
    assert (type(late), late.code, late.message) == (JobTimeoutError, "timeout", "no result")
    assert (type(invalid).__name__, invalid.row, invalid.field) == ("InvalidDiskError", 1, "r")


def test_released_answers_open():
    component, event, insertion = released_pickle("answers")
    assert (type(component).__name__, component.size) == ("Component", 3)
    assert repr(event) == "Event(seq=1, disk='d', component='a', absorbed=['b'], size=3)"
    assert insertion == (3, 0, [1])


@pytest.mark.parametrize("release", [p.parent.name for p in sorted(RELEASED.glob("*/kept.pickle"))])
def test_all_that_a_program_kept_opens_with_every_field_and_prints_as_it_did(release):
    kept = released_pickle("kept", release)
    printed = json.loads((RELEASED / release / "printed.json").read_text())
    assert list(map(repr, kept)) == list(map(repr, pickle.loads(pickle.dumps(kept)))) == printed
    for thing in filter(dataclasses.is_dataclass, kept):
        unset = [each.name for each in dataclasses.fields(thing) if not hasattr(thing, each.name)]
        assert unset == [], thing


def test_released_graphs_whose_disks_moved_open_and_change():
    graph = released_pickle("moved-graph", "1.1.0")
    assert (graph.gap, graph.has_history, graph.merge_count) == (0.5, False, 1)
    assert (graph.sites().tolist(), graph.labels().tolist()) == ([0, 1, 3, 4], [0, 1, -1, 3, 1])
    assert [event.kind for event in graph.move(3, 2, 0, 1)] == ["merge"]
    eager = released_pickle("moved-eager-graph", "1.1.0")
    assert (eager.sphere, eager.labels().tolist()) == (1_737_400, [0, 0, 0])
