"""Other ways to label disks. Each returns a label for every disk, equal within a component."""

import ctypes
import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import dbscan
import numpy as np
import rtree
import shapely
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import cKDTree

from benchmarks.workloads import Disks

MAX_PAIRS = 30_000_000
MAX_PYTHON_STEPS = 3_000_000
_STEPS_PER_RTREE_INSERT = 20


class Skipped(Exception):
    """A peer cannot run. The message is the reason, short enough for a table."""


@functools.cache
def _boost_library() -> ctypes.CDLL | None:
    if shutil.which("g++") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(__file__).with_name("boost_peer.cpp"), f"{folder}/peer.so"
        flags = ["-O3", "-DNDEBUG", "-std=c++17", "-shared", "-fPIC"]
        built = subprocess.run(["g++", *flags, source, "-o", target], capture_output=True)
        return None if built.returncode else ctypes.CDLL(target)


def _overlapping_boxes(disks: Disks) -> float:
    """Estimate how many pairs a peer would list."""
    x, y, r = disks
    sample = np.random.default_rng(1).integers(0, len(x), 32)
    counts = [(np.maximum(abs(x - x[i]), abs(y - y[i])) <= r + r[i]).sum() - 1 for i in sample]
    return float(np.mean(counts)) * len(x) / 2


def require(peer: str, disks: Disks) -> None:
    """Raise `Skipped` if a peer is missing, or would take too long or too much memory."""
    if peer == "Boost":
        if _boost_library() is None:
            raise Skipped("no g++ or Boost")
    elif peer == "rtree":
        if _overlapping_boxes(disks) + _STEPS_PER_RTREE_INSERT * len(disks[0]) > MAX_PYTHON_STEPS:
            raise Skipped("too slow")
    elif _overlapping_boxes(disks) > MAX_PAIRS:
        raise Skipped("too many pairs")


def with_boost(disks: Disks) -> np.ndarray:
    labels = np.empty(len(disks[0]), np.int64)
    arrays = (ctypes.c_void_p(array.ctypes.data) for array in (*disks, labels))
    _boost_library().label(ctypes.c_int64(len(labels)), *arrays)
    return labels


def _components(count: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    edges = sparse.coo_array((np.ones(len(a), bool), (a, b)), shape=(count, count))
    return sparse.csgraph.connected_components(edges, directed=False)[1]


def _touching_components(disks: Disks, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    x, y, r = disks
    touching = (x[a] - x[b]) ** 2 + (y[a] - y[b]) ** 2 <= (r[a] + r[b]) ** 2
    return _components(len(x), a[touching], b[touching])


def has_equal_radii(disks: Disks) -> bool:
    return bool(disks[2].min() == disks[2].max())


def _scipy_tree(points: np.ndarray, side: float | None = None) -> cKDTree:
    """These are SciPy's fastest settings."""
    return cKDTree(points, balanced_tree=False, compact_nodes=False, boxsize=side)


def scipy_pairs(points: np.ndarray, radius: float, side: float | None = None) -> np.ndarray:
    return _scipy_tree(points, side).query_pairs(2 * radius, output_type="ndarray")


def scipy_labels(points: np.ndarray, radius: float, side: float | None = None) -> np.ndarray:
    return _components(len(points), *scipy_pairs(points, radius, side).T)


def with_scipy(disks: Disks) -> np.ndarray:
    """With unequal radii, the larger disk of a pair finds the smaller within twice its radius."""
    x, y, r = disks
    if has_equal_radii(disks):
        return scipy_labels(np.column_stack([x, y]), r[0])
    tree = _scipy_tree(np.column_stack([x, y]))
    near = tree.query_ball_point(tree.data, 2 * r, return_sorted=False)
    a = np.repeat(np.arange(len(x)), [len(sites) for sites in near])
    return _touching_components(disks, a, np.concatenate(near))


def with_shapely(disks: Disks) -> np.ndarray:
    x, y, r = disks
    boxes = shapely.box(x - r, y - r, x + r, y + r)
    a, b = shapely.STRtree(boxes).query(boxes)
    return _touching_components(disks, a[a < b], b[a < b])


def with_dbscan(points: np.ndarray, radius: float) -> np.ndarray:
    """For equal radii only. With one sample to a cluster, its clusters are the components."""
    return dbscan.DBSCAN(points, eps=2 * radius, min_samples=1)[0]


class RtreeGraph:
    """What a Python user would write: the `rtree` package and SciPy's disjoint sets."""

    def __init__(self) -> None:
        self.boxes, self.sets, self.disks = rtree.index.Index(), DisjointSet(), []

    def insert(self, x: float, y: float, r: float) -> None:
        site, box = len(self.disks), (x - r, y - r, x + r, y + r)
        self.sets.add(site)
        for other in self.boxes.intersection(box):
            u, v, s = self.disks[other]
            if (x - u) ** 2 + (y - v) ** 2 <= (r + s) ** 2:
                self.sets.merge(site, other)
        self.boxes.insert(site, box)
        self.disks.append((x, y, r))

    def labels(self) -> np.ndarray:
        return np.array([self.sets[site] for site in range(len(self.disks))])


def with_rtree(disks: Disks) -> np.ndarray:
    graph = RtreeGraph()
    for disk in np.column_stack(disks).tolist():
        graph.insert(*disk)
    return graph.labels()


PEERS = {"Boost": with_boost, "SciPy": with_scipy, "Shapely": with_shapely, "rtree": with_rtree}
