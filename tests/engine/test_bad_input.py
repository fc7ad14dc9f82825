import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from diskgraph_engine import DiskGraph, InvalidDiskError
from tests.engine import invariants


@pytest.mark.parametrize(
    ("disk", "sphere", "field", "reason"),
    [
        ((math.nan, 0, 1), None, "x", "finite"),
        ((0, -math.inf, 1), None, "y", "finite"),
        ((0, 0, math.nan), None, "r", "finite"),
        ((0, 0, -5e-324), None, "r", "negative"),
        ((0, 0, 1.1e150), None, "r", "1e150"),
        ((10**400, 0, 1), None, "x", "finite"),
        ((0, "1", 1), None, "y", "a number"),
        ((0, 0, None), None, "r", "a number"),
        ((1j, 0, 1), None, "x", "a number"),
        ((361, 0, 1), "earth", "x", "longitude"),
        ((100, 90.001, 1), "earth", "y", "latitude"),
    ],
)
def test_a_bad_disk_is_named_and_changes_nothing(disk, sphere, field, reason):
    graph = DiskGraph(sphere=sphere)
    graph.insert_many([0, 4], [0, 0], [1, 1])
    batch = list(zip((2, 0, 1e6), disk, strict=True))
    for call, arguments, row in (
        (graph.insert_many, batch, 1),
        (graph.check, batch, 1),
        (graph.insert, disk, 0),
        (graph.probe, disk, 0),
    ):
        with pytest.raises(InvalidDiskError, match=reason) as refusal:
            call(*arguments)
        assert (refusal.value.row, refusal.value.field) == (row, field)
    assert (graph.labels().tolist(), graph.x.tolist()) == ([0, 1], [0, 4])
    assert graph.insert(2, 0, 1e6) == (2, 0, [1])
    invariants.check(graph)


@pytest.mark.parametrize("xs", [[0], [[0, 1]], 0, [0, [1]], "01"], ids=repr)
def test_columns_must_be_flat_and_of_one_length(xs):
    graph = DiskGraph()
    with pytest.raises(ValueError, match="x"):
        graph.insert_many(xs, [0, 0], [1, 1])
    assert len(graph) == 0


@pytest.mark.parametrize(
    "xs",
    [
        np.array([0, 9, 2, 9])[::2],
        np.array([2.0, 0.0])[::-1],
        np.array([0, 2], ">f4"),
        np.frombuffer(b" " + np.array([0.0, 2.0]).tobytes(), offset=1),
        [Decimal(0), Fraction(2)],
        range(0, 4, 2),
    ],
    ids=["strided", "reversed", "big-endian", "unaligned", "objects", "range"],
)
def test_any_sequence_of_numbers_is_a_column(xs):
    graph = DiskGraph()
    graph.insert_many(xs, [0, 0], [1, 1])
    assert (graph.x.tolist(), graph.component_count) == ([0, 2], 1)


@pytest.mark.parametrize(
    ("name", "value"),
    [("gap", bad) for bad in (-1, math.nan, math.inf, "1", True)]
    + [("sphere", bad) for bad in (0, -1, math.nan, "venus", True)],
)
def test_bad_settings_are_refused(name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        DiskGraph(**{name: value})


@pytest.mark.parametrize("site", [-1, 1, 2**32, 2**63 - 1, 2**64])
def test_an_unknown_site_is_an_error(site):
    graph = DiskGraph()
    graph.insert(0, 0, 1)
    for ask in (graph.connected, graph.connected_since):
        for pair in ((0, site), (site, 0)):
            with pytest.raises(IndexError, match=f"no site {site}"):
                ask(*pair)
    for ask in (graph.component, graph.members):
        with pytest.raises(IndexError, match=f"no site {site}"):
            ask(site)


def test_other_bad_questions_are_refused():
    graph = DiskGraph()
    graph.insert_many([0, 1], [0, 0], [1, 1])
    for error, ask in (
        (TypeError, lambda: graph.connected(0, 0.5)),
        (TypeError, lambda: graph.connected_many([0.5], [0])),
        (IndexError, lambda: graph.connected_many([0], [2])),
        (ValueError, lambda: graph.connected_many([0], [0, 1])),
        (IndexError, lambda: graph.labels(as_of=3)),
        (IndexError, lambda: graph.labels(-1)),
        (ValueError, lambda: graph.members(1, 2)),
        (ValueError, lambda: graph.largest_components(-1)),
        (InvalidDiskError, lambda: graph.nearest(math.nan, 0)),
    ):
        with pytest.raises(error):
            ask()


def test_columns_are_read_only_and_outlive_growth_and_the_graph():
    graph = DiskGraph()
    graph.insert(7, 0, 1)
    view = graph.x
    with pytest.raises(ValueError, match="read-only"):
        view[0] = 8
    graph.insert_many(*np.ones((3, 1000)))
    del graph
    assert view.tolist() == [7]
