import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import numpy as np
import pytest

from benchmarks import workloads
from diskgraph_engine import DiskGraph, InvalidDiskError, components
from diskgraph_engine.static import fallback, labelling, trees
from tests import oracle
from tests.engine import cases


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    """Let small inputs use several threads."""
    monkeypatch.setattr(trees, "SMALLEST_PART", 40)


def inserted(disks, **settings):
    graph = DiskGraph(**settings)
    graph.insert_many(*disks)
    return graph.labels()


def check(disks, expected, **settings):
    for threads in (1, 2, 7):
        labels = components(*disks, threads=threads, **settings)
        assert labels.dtype == np.int64
        np.testing.assert_array_equal(labels, expected)


@pytest.mark.parametrize("name", cases.PLANAR)
def test_hard_arithmetic_agrees_with_all_pairs(name):
    disks = cases.planar(name, 400)
    for gap in (0.0, float(np.median(disks[2]))):
        check(disks, oracle.all_pairs(*disks, gap=gap).labels, gap=gap)
    disks = cases.planar(name, 4000, seed=1)
    check(disks, inserted(disks))


@pytest.mark.parametrize("name", cases.SPHERICAL)
def test_the_sphere_agrees_with_all_pairs(name):
    disks = cases.spherical(name, 400)
    for gap in (0.0, float(np.median(disks[2]))):
        expected = oracle.all_pairs(*disks, gap=gap, sphere="earth").labels
        check(disks, expected, gap=gap, sphere="earth")
    disks = cases.spherical(name, 4000, seed=1)
    check(disks, inserted(disks, sphere="earth"), sphere="earth")


@pytest.mark.parametrize("name", cases.WORKLOADS)
def test_workloads_agree_with_the_graph(name):
    disks = workloads.make(name, 6000)
    # With a gap of about a hair, some near misses touch and some do not.
    for variant in (disks, workloads.shuffled(workloads.turned(disks))):
        for gap in (0.0, 3 * workloads.HAIR):
            check(variant, inserted(variant, gap=gap), gap=gap)
    caps = workloads.on_sphere(disks)
    check(caps, inserted(caps, sphere="earth"), sphere="earth")


def test_every_size_around_a_leaf():
    for count in range(100):
        disks = workloads.make("critical", 100)
        disks = cases.rows(disks, 0, count)
        check(disks, inserted(disks))


def test_a_few_disks_among_copies_are_not_lost():
    x = np.zeros(3000)
    x[[0, 1500, 2999]] = 5, -5, 5
    disks = x, np.zeros(3000), np.zeros(3000)
    check(disks, inserted(disks))


def test_a_pass_that_is_given_up_falls_back_on_insertion(monkeypatch):
    monkeypatch.setattr(labelling, "STEPS_PER_DISK", -1)
    monkeypatch.setattr(fallback, "labels_by_insertion", Mock(wraps=fallback.labels_by_insertion))
    for disks, sphere in (
        (cases.planar("ties", 2000), None),
        (cases.spherical("globe", 2000), 7e6),
    ):
        expected = inserted(disks, gap=0.5, sphere=sphere)
        check(disks, expected, gap=0.5, sphere=sphere)
        twice = [np.repeat(column, 2) for column in disks]
        expected = np.column_stack([2 * expected, 2 * expected + 1]).ravel()
        check(twice, expected, gap=0.5, sphere=sphere, subsets=[7, -7] * 2000)
    assert fallback.labels_by_insertion.call_count == 18


def test_trees_that_run_short_of_nodes_are_still_right(monkeypatch):
    monkeypatch.setattr(trees, "_DISKS_PER_NODE", 8)
    for name in ("ties", "all scales", "duplicates"):
        disks = cases.planar(name, 2000)
        check(disks, inserted(disks))


@pytest.mark.parametrize(
    ("columns", "settings"),
    [
        (([0, math.nan], [0, 0], [1, 1]), {}),
        (([0, 0], [0, 0], [1, -5e-324]), {}),
        (([0, 0], [0, 2e150], [1, 1]), {}),
        (([0, "1"], [0, 0], [1, 1]), {}),
        (([0, 45], [0, 100], [1, 1]), {"sphere": "moon"}),
        (([0], [0, 0], [1, 1]), {}),
        (([[0, 1]], [0, 0], [1, 1]), {}),
        (([0], [0], [1]), {"gap": -1}),
        (([], [], []), {"sphere": "venus"}),
    ],
)
def test_errors_are_those_of_the_graph(columns, settings):
    with pytest.raises((ValueError, InvalidDiskError)) as expected:
        inserted(columns, **settings)
    with pytest.raises(ValueError) as refusal:
        components(*columns, **settings)
    assert (refusal.type, refusal.value.args) == (expected.type, expected.value.args)


@pytest.mark.parametrize("threads", [0, -1, 1.5, "2", True])
def test_threads_must_be_a_count(threads):
    with pytest.raises(ValueError, match="threads must be"):
        components([0], [0], [1], threads=threads)


def test_the_input_may_be_read_only_and_is_left_alone():
    disks = cases.spherical("globe", 500)
    copies = [column.copy() for column in disks]
    for column in disks:
        column.flags.writeable = False
    check(disks, inserted(copies, sphere="earth"), sphere="earth")
    np.testing.assert_array_equal(disks, copies)


def test_threads_may_call_at_once():
    inputs = [workloads.make("critical", 20_000, seed) for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda disks: components(*disks, threads=4), inputs))
    for disks, labels in zip(inputs, results, strict=True):
        np.testing.assert_array_equal(labels, inserted(disks))


FORKING = """
import os, sys
import numpy as np
from diskgraph_engine import components

def label():
    x = np.arange(50_000.0)
    return components(x, x * 0, x * 0 + 0.5, threads=3).max()

assert label() == 0
assert "diskgraph_engine.kernels" not in sys.modules
child = os.fork()
if child == 0:
    os._exit(label())
assert os.waitpid(child, 0)[1] == 0
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_it_works_after_a_fork_and_without_the_incremental_engine():
    subprocess.run([sys.executable, "-c", FORKING], check=True, timeout=200)


WITHOUT_NUMBA = """
import sys
from diskgraph_engine import components
from tests.engine import cases

every = [(cases.planar(name, 300), None) for name in cases.PLANAR]
every += [(cases.spherical(name, 300), "earth") for name in cases.SPHERICAL]
print([components(*disks, sphere=sphere).tolist() for disks, sphere in every])
assert "numba" not in sys.modules
"""


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere Numba supplies some C functions")
def test_once_it_is_compiled_it_runs_without_numba(pytestconfig):
    every = [(cases.planar(name, 300), None) for name in cases.PLANAR]
    every += [(cases.spherical(name, 300), "earth") for name in cases.SPHERICAL]
    expected = [components(*disks, sphere=sphere).tolist() for disks, sphere in every]
    command = [sys.executable, "-c", WITHOUT_NUMBA]
    printed = subprocess.check_output(command, cwd=pytestconfig.rootpath, text=True, timeout=200)
    assert printed == f"{expected}\n"


@pytest.mark.parametrize("sphere", [None, 1000.0])
def test_the_largest_of_concentric_disks_speaks_for_them(sphere):
    rng = np.random.default_rng(1)
    x = rng.integers(0, 20, 4000) * 2.0
    unit = 1.0 if sphere is None else sphere * math.pi / 180
    disks = x, np.zeros(4000), rng.random(4000) * 1.005 * unit
    expected = inserted(disks, sphere=sphere)
    assert 1 < len(set(expected)) < 20
    check(disks, expected, sphere=sphere)
