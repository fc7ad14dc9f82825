"""Small cases whose answers can be seen, and bad input."""

import functools
import math
import pickle

import numpy as np
import pytest

import diskgraph_engine as engine
from diskgraph_engine import InvalidDiskError

CHAIN = [0, 2, 4], [0, 0, 0], [1, 1, 1]
CALLS = {
    "components": engine.components,
    "pairs": engine.pairs,
    "links": engine.links,
    "least_gap": functools.partial(engine.least_gap, a=0, b=1),
    "critical": engine.critical,
    "hops": functools.partial(engine.hops, anchors=[0]),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"z": [0, 0]}, "z must be as long as"),
        ({"z": [0, math.nan, 0], "subsets": [2, 1, 1]}, "row 1: z must be finite"),
        ({"z": [0, 0, -2e150]}, "row 2: z must not exceed"),
        ({"z": [0, 0, "up"]}, "row 2: z must be a number"),
        ({"z": [0, 0, 0], "sphere": "earth"}, "z cannot be used with sphere"),
        ({"box": (9, 9), "sphere": "earth"}, "box cannot be used with sphere"),
        ({"box": (9, 9, 9)}, r"box must be \(Lx, Ly\) without z"),
        ({"box": (9, 9), "z": [0, 0, 0]}, r"box must be \(Lx, Ly, Lz\) with z"),
        ({"box": 9}, "box must be"),
        *(({"box": (9, side)}, "each side") for side in (0, -1, math.inf, math.nan, "9", True)),
        ({"subsets": [0, 1]}, "subsets must hold one integer"),
        ({"subsets": [0.5, 1, 1]}, "subsets must hold one integer"),
        ({"threads": 0}, "threads must be"),
    ],
)
def test_bad_settings_are_refused(call, settings, message):
    with pytest.raises(ValueError, match=message):
        CALLS[call](*CHAIN, **settings)


@pytest.mark.parametrize("call", CALLS)
def test_a_bad_disk_is_named_by_its_row_whatever_its_subset(call):
    with pytest.raises(InvalidDiskError, match="row 0: r must not be negative"):
        CALLS[call]([0, 1, 2], [0, 0, 0], [-1, 1, 1], subsets=[5, 1, 1])


def test_rows_must_exist_and_may_come_in_any_collection():
    for rows in ([3], [-1], [2**70]):
        with pytest.raises(IndexError, match=f"without: there is no row {rows[0]} among 3"):
            engine.hops(*CHAIN, [0], rows)
    for rows in (0, [0.5], "0", [True, False, False], [[0], 1]):
        with pytest.raises(TypeError, match="anchors must be row numbers"):
            engine.critical(*CHAIN, rows)
    for rows in ({0}, range(1), iter([0, 0]), np.zeros(1, np.uint8)):
        assert engine.critical(*CHAIN, rows).tolist() == [2, 1, 0]
    assert engine.critical(*CHAIN, []).tolist() == [0, 0, 0]
    assert engine.hops(*CHAIN, [0], without=[0]).hops.tolist() == [-1, -1, -1]


def test_limits():
    assert len(engine.pairs(*CHAIN, limit=2).a) == 2
    with pytest.raises(engine.TooManyPairsError) as refusal:
        engine.pairs(*CHAIN, limit=1)
    assert pickle.loads(pickle.dumps(refusal.value)).limit == 1
    for limit in (-1, 1.5, True):
        with pytest.raises(ValueError, match="limit must be"):
            engine.pairs(*CHAIN, limit=limit)
    apart = [0, 3], [0, 0], [1, 1]
    counts = [len(engine.links(*apart, max_gap=gap).a) for gap in (0, 0.99, 1, math.inf)]
    assert counts == [0, 0, 1, 1]
    with pytest.raises(ValueError, match="max_gap must be"):
        engine.links(*apart, max_gap=math.nan)


@pytest.mark.parametrize("count", [0, 1])
def test_no_disks_or_one(count):
    disks, settings = [[0.0] * count] * 3, {"box": (1, 1), "subsets": [0] * count}
    assert [len(column) for column in engine.pairs(*disks, **settings)] == [0, 0, 0]
    assert len(engine.links(*disks, **settings).largest) == 0
    assert engine.critical(*disks, **settings).tolist() == [0] * count
    assert engine.hops(*disks, [], **settings).hops.tolist() == [-1] * count
    assert engine.wrapping(*disks, **settings).wraps.shape == (count, 2)


def test_the_middle_of_a_gap_is_midway_between_the_rims():
    link = engine.links([1, 4], [1, 5], [1, 6], z=[0, 12])
    np.testing.assert_allclose([link.gap, link.x, link.z], [[6], [1 + 12 / 13], [48 / 13]])
    across = engine.links([29, 4], [0, 0], [1, 2], box=(10, 10), gap=1)
    assert (across.gap.tolist(), across.z) == ([2], None)
    assert across.x.tolist() in ([31], [27])  # both ways round are equally far
    assert engine.links([28, 1], [0, 0], [1, 0], box=(10, 10)).x.tolist() == [30]
    antipodes = engine.links([0, 180], [0, 0], [0, 0], sphere=1)
    np.testing.assert_allclose([antipodes.gap, antipodes.y], [[math.pi], [90]])


def test_a_chain_that_winds_twice_round_wraps_along_both_axes():
    along = np.arange(400) / 400
    helix = 2 * along, along, np.full(400, 0.003)
    assert engine.wrapping(*helix, box=(1, 1)).wraps.all()
    assert not engine.wrapping(*(column[1:] for column in helix), box=(1, 1)).wraps.any()
