import numpy as np
import pytest

from benchmarks import workloads
from diskgraph_engine import DiskGraph
from diskgraph_engine.geometry.space import ANGLE_TOLERANCE
from diskgraph_engine.static import labelling
from diskgraph_engine.static.disks import checked_disks
from diskgraph_engine.static.state import KEEP_LARGEST
from diskgraph_engine.static.trees import Trees
from tests import oracle
from tests.engine import cases


def connected(disks, **settings):
    """Return the trees after a static pass that was not given up."""
    trees = Trees(checked_disks(*disks, **settings, threads=1), KEEP_LARGEST)
    trees.forest.steps_left = labelling.STEPS_PER_DISK * trees.count
    labelling.connect(trees)
    assert trees.forest.steps_left >= 0
    return trees


def steps_per_disk(disks, sphere=None, **settings):
    trees = connected(disks, sphere=sphere, **settings)
    return labelling.STEPS_PER_DISK - trees.forest.steps_left / trees.count


@pytest.mark.parametrize("name", cases.WORKLOADS)
def test_steps_stay_few_on_every_workload(name):
    disks = workloads.make(name, 100_000)
    most = 70 if name in workloads.NEAR_MISSES else 20
    assert steps_per_disk(disks) < most
    assert steps_per_disk(workloads.turned(disks)) < most
    if name not in workloads.NEAR_MISSES:
        assert steps_per_disk(workloads.on_sphere(disks), cases.EARTH) < most


def test_outliers_cost_no_more_steps():
    x, y, r = workloads.make("critical", 100_000)
    x[::500], r[::20_000] = np.logspace(0, 149, 200), 0.1
    assert steps_per_disk((x, y, r)) < 10


def test_large_disks_that_a_sample_misses_do_not_spoil_the_boxes_of_small_ones():
    assert steps_per_disk(workloads.make("ellipse", 1_000_000)) < 70


def resting(rng, count, curve):
    """Points on a curve, and for each a large disk that touches the curve just there."""
    angle, radii = rng.random(count) * 2 * np.pi, rng.uniform(0.3, 0.6, count)
    if curve == "line":
        points, normals = angle * (0.06 + 0.08j), np.full(count, -0.8 + 0.6j)
    else:
        points = np.cos(angle) + 0.8j * np.sin(angle)
        normals = -0.8 * np.cos(angle) - 1j * np.sin(angle)
    centres = points + radii * normals / abs(normals)
    return workloads.join((points.real, points.imag, 0.0), (centres.real, centres.imag, radii))


@pytest.mark.parametrize("curve", ["line", "ellipse"])
@pytest.mark.parametrize("sphere", [None, 1.0])
def test_oriented_boxes_keep_pairs_that_touch_by_one_rounding(curve, sphere):
    count, rng = 5000, np.random.default_rng(3)
    disks = workloads.turned(resting(rng, count, curve))
    if sphere is None:
        x, y, r = disks
        r[count:] = np.hypot(x[count:] - x[:count], y[count:] - y[:count])
    else:
        x, y, r = workloads.on_sphere(resting(rng, count, curve), sphere)
        apart = oracle.great_circle(x[:count], y[:count], x[count:], y[count:], sphere)
        r[count:] = apart - ANGLE_TOLERANCE
    graph = DiskGraph(sphere=sphere)
    graph.insert_many(x, y, r)
    assert 0.2 * count < graph.component_count < 0.8 * count
    labels = labelling.labels_of(connected((x, y, r), sphere=sphere))
    np.testing.assert_array_equal(labels, graph.labels())


@pytest.mark.parametrize("name", workloads.HARD)
def test_steps_stay_few_on_hard_input_that_is_lifted_or_wrapped(name):
    disks = workloads.make(name, 40_000)
    (balls, z), side = workloads.lifted(disks), np.ptp(disks[0])
    assert steps_per_disk(balls, z=z) < 20
    assert steps_per_disk(disks, box=(side, side)) < 40
    assert steps_per_disk(balls, z=z, box=(side, side, side)) < 40
