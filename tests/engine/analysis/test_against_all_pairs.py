"""Every call on fixed disks, in every geometry, is held to the answers of all pairs."""

import itertools
import math
import os
from unittest import mock

import numpy as np
import pytest

import diskgraph_engine as engine
from benchmarks import workloads
from diskgraph_engine.analysis import boruvka
from diskgraph_engine.static import trees
from tests import oracle
from tests.engine import cases
from tests.engine.analysis import reference

SEEDS = range(int(os.environ.get("DISKGRAPH_TEST_SEEDS", "1")))
COUNT = 100


def slow(value):
    return pytest.param(value, marks=pytest.mark.slow)


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(trees, "SMALLEST_PART", 20)


def check_graph(disks, settings, pairs, rng):
    """Hold components, pairs, hops and critical to a list of pairs. Return the labels."""
    count = len(disks[0])
    near = reference.neighbours(count, pairs)
    labels = reference.labels(near)
    assert engine.components(*disks, **settings).tolist() == labels
    found = engine.pairs(*disks, **settings)
    assert list(zip(found.a.tolist(), found.b.tolist(), strict=True)) == pairs
    anchors, without = rng.integers(0, count, 4).tolist(), rng.integers(0, count, 6).tolist()
    expected = reference.hops(near, anchors, without)
    hops, via = engine.hops(*disks, anchors, without, **settings)
    assert hops.tolist() == [expected.get(row, -1) for row in range(count)]
    for row in range(count):
        if hops[row] > 0:
            assert via[row] in near[row] and hops[via[row]] == hops[row] - 1
        else:
            assert via[row] == -1
    for given in (None, anchors):
        cuts_off = engine.critical(*disks, given, **settings)
        assert cuts_off.tolist() == reference.cuts_off(near, given)
    return labels


def rows_of(links):
    columns = links.a, links.b, links.gap, links.components, links.largest
    return list(zip(*(column.tolist() for column in columns), strict=True))


def check_flat(disks, rng, **settings):
    exact, subsets = reference.Exact(*disks, **settings), settings.get("subsets")
    settings["threads"] = int(rng.choice([1, 3]))
    labels = check_graph(disks, settings, exact.pairs, rng)
    found = engine.pairs(*disks, **settings)
    for a, b, clearance in list(zip(*found, strict=True))[:200]:
        doubt = 1e-15 * (disks[2][a] + disks[2][b] + exact.gap) + 1e-323
        assert abs(clearance - exact.clearance(a, b)) <= doubt and clearance <= exact.gap

    expected = reference.links(labels, gaps := exact.gaps(), subsets)
    for fewest in (boruvka.FEWEST_FOR_LIST, 0):
        with mock.patch.object(boruvka, "FEWEST_FOR_LIST", fewest):
            assert rows_of(engine.links(*disks, **settings)) == expected
    if expected:
        max_gap = min(expected[len(expected) // 2][2], 1e150)
        shorter = rows_of(engine.links(*disks, max_gap=max_gap, **settings))
        assert shorter == reference.links(labels, gaps, subsets, max_gap)
    if "box" in settings:
        wrapping = engine.wrapping(*disks, **settings)
        assert wrapping.labels.tolist() == labels
        np.testing.assert_array_equal(wrapping.wraps, exact.wraps())

    settings.pop("gap", None)
    a, b = rng.integers(0, len(labels), 2)
    least = engine.least_gap(*disks, a, b, **settings)
    assert (least == math.inf) == (subsets is not None and subsets[a] != subsets[b])
    for gap in {least, math.nextafter(least, 0)} if least <= 1e150 else ():
        at_gap = engine.components(*disks, gap=gap, **settings)
        assert (at_gap[a] == at_gap[b]) == (gap == least)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("geometry", ["plane", slow("space"), slow("box"), "box of balls"])
@pytest.mark.parametrize("name", cases.PLANAR)
def test_hard_arithmetic(name, geometry, seed):
    rng = np.random.default_rng([seed, len(name), len(geometry)])
    x, y, r = cases.planar(name, 72 if name == "all scales" else COUNT, seed)
    settings = {"gap": float(rng.choice([0, 1, 2]) * np.median(r))}
    if geometry in ("space", "box of balls"):
        settings["z"] = rng.choice(np.sort(y)[:12], len(x))
    if "box" in geometry:
        side = float(np.clip(np.ptp(y) * rng.choice([0.5, 0.7, 1]), 1e-150, 1e150))
        settings["box"] = [side, side, None][: 2 + ("z" in settings)]
        rng.shuffle(settings["box"])
    check_flat((x, y, r), rng, **settings)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("trial", range(6))
def test_tangency_across_sides_that_round(trial, dimensions, seed):
    """Tenths, whose sums round, in boxes that some radii exceed, with centres far outside."""
    rng = np.random.default_rng([seed, trial, dimensions])
    box = (rng.integers(1, 60 if dimensions == 2 else 22, dimensions) / 10).tolist()
    x, y, *z = rng.integers(-80, 80, (dimensions, COUNT)) / 10
    x[:5] *= 1e15
    r = rng.integers(0, 3 + trial % 2, COUNT) / 20
    r[0] = rng.choice([0, box[0] / 2, 3 * box[1]])
    settings = {"z": z[0]} if z else {}
    subsets = rng.integers(-1, trial**2, COUNT) if trial > 2 else None
    check_flat((x, y, r), rng, box=box, gap=0.1 * (trial % 3), subsets=subsets, **settings)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", [*workloads.HARD, *map(slow, workloads.ORDINARY), "line", "rim"])
def test_workloads_even_when_searches_run_over_their_budget(name, seed, monkeypatch):
    monkeypatch.setattr(boruvka, "FIRST_BUDGET", 3)
    disks = workloads.shuffled(workloads.make(name, COUNT, seed))
    check_flat(disks, np.random.default_rng(seed))


@pytest.mark.parametrize("seed", SEEDS)
def test_crowds_of_copies_and_concentric_disks(seed):
    rng = np.random.default_rng(seed)
    x = rng.choice([0, 1, 2, 5], 200, p=[0.3, 0.3, 0.01, 0.39]).astype(float)
    r = np.where(x == 5, rng.integers(0, 3, 200) * 1e-17, 0.5)
    check_flat((x, 0 * x, r), rng)


def least_gap_on_sphere(disks, a, b, estimate):
    """Bisect with `components`, whose predicate defines touching on the sphere."""
    two = [column[[a, b]] for column in disks]
    short, enough = max(estimate - 1e-6, 0), estimate + 1e-6
    while short < (gap := (short + enough) / 2) < enough:
        if engine.components(*two, gap=gap, sphere="earth")[1]:
            short = gap
        else:
            enough = gap
    return enough


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", cases.SPHERICAL)
def test_the_sphere(name, seed):
    rng = np.random.default_rng(seed)
    x, y, r = disks = cases.spherical(name, COUNT, seed)
    x[:10], y[:10], r[5:15] = x[10:20], y[10:20], 0
    r[-5:] = np.minimum(r[-5:], 1.6 * cases.EARTH)
    apart = oracle.great_circle(x[:, None], y[:, None], x, y, "earth") - r - r[:, None]
    every = list(itertools.combinations(range(COUNT), 2))
    gap = float(np.median(r)) * (seed % 2)
    settings = {"sphere": "earth", "gap": gap, "threads": 3}
    labels = check_graph(disks, settings, [ab for ab in every if apart[ab] <= gap + 1e-7], rng)
    found = engine.pairs(*disks, **settings)
    np.testing.assert_allclose(found.clearance, apart[found.a, found.b], atol=1e-7)

    links = engine.links(*disks, **settings)
    expected = reference.links(labels, {pair: apart[pair] for pair in every})
    np.testing.assert_allclose(links.gap, [row[2] for row in expected], rtol=0, atol=1e-6)
    for a, b, least, *_ in rows_of(links)[::10]:
        assert least == least_gap_on_sphere(disks, a, b, apart[a, b])
    for ends in (links.a, links.b):
        to_middle = oracle.great_circle(links.x, links.y, x[ends], y[ends], "earth")
        np.testing.assert_allclose(to_middle - r[ends], links.gap / 2, rtol=0, atol=1e-6)
