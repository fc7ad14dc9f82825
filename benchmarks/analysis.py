"""Measure pairs, links, critical and hops, and the labels of balls in a periodic box."""

import argparse
import functools
import importlib.util
import math
import os
import subprocess
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

import freud
import igraph
import numpy as np
import pandas as pd
import quitefastmst

import diskgraph
import diskgraph_engine as engine
from benchmarks import workloads
from benchmarks.churn.release import ROOT, released_engine
from benchmarks.engine.peers import scipy_labels, scipy_pairs
from benchmarks.timing import figure, in_turn, machine, print_table, seconds, summarise

Rows = Iterator[list[object]]
Call = Callable[[], object]

RUNS = 3
SPHERE_THRESHOLD = 0.341889
RELEASE = "169d1d0"

_LABELLING = """
import sys, time, zlib
from benchmarks import workloads
from diskgraph_engine import components

for name in workloads.ORDINARY:
    disks = workloads.make(name, int(sys.argv[1]))
    for disks, sphere in ((disks, None), (workloads.on_sphere(disks), "earth")):
        times = []
        for _ in range(3):
            start = time.perf_counter()
            labels = components(*disks, sphere=sphere)
            times.append(time.perf_counter() - start)
        print(min(times), zlib.crc32(labels))
"""


def _race(ours: Call, theirs: Call, agree: Callable[..., bool], who: str) -> list[object]:
    if not agree(ours(), theirs()):
        raise AssertionError(f"{who} and the engine disagree")
    timers = (functools.partial(seconds, call) for call in (ours, theirs))
    mine, other = map(summarise, in_turn(RUNS, *timers))
    return [who, mine, other, f"{figure(other.median / mine.median)}x"]


def _frame(disks: workloads.Disks) -> pd.DataFrame:
    return pd.DataFrame({"id": np.arange(len(disks[0])), **dict(zip("xyr", disks, strict=True))})


def _against_peers(count: int) -> Rows:
    """Peers are handed their array of points ready made."""
    x, y, r = sparse = workloads.make("sparse", count)
    points = np.column_stack([x, y])

    def same_gaps(links: engine.Links, tree: tuple[np.ndarray, np.ndarray]) -> bool:
        gaps = tree[0][tree[0] > 2 * r[0]] - 2 * r[0]
        return len(gaps) == len(links.gap) and np.allclose(gaps, links.gap, rtol=0, atol=1e-15)

    calls = lambda: engine.links(*sparse), lambda: quitefastmst.mst_euclid(points)
    yield ["`links` on `sparse`", *_race(*calls, same_gaps, "quitefastmst"), "≥ 2x"]
    calls = functools.partial(diskgraph.links, _frame(sparse)), calls[1]
    yield ["the same, on a frame", *_race(*calls, same_gaps, "quitefastmst"), "≥ 1.2x"]

    x, y, r = disks = workloads.make("critical", count)
    listed = functools.partial(scipy_pairs, np.column_stack([x, y]), r[0])

    def same_cuts(cuts_off: np.ndarray, rows: list[int]) -> bool:
        return np.flatnonzero(cuts_off).tolist() == sorted(rows)

    def same_pairs(pairs: engine.Pairs, rows: np.ndarray) -> bool:
        return np.array_equal(pairs.a * count + pairs.b, np.sort(rows @ [count, 1]))

    calls = lambda: engine.critical(*disks), lambda: igraph.Graph(count, listed()).cut_vertices()
    yield ["`critical` on `critical`", *_race(*calls, same_cuts, "SciPy and igraph"), "≥ 5x"]
    frame = _frame(disks)
    calls = lambda: diskgraph.critical(frame)["cuts_off"], calls[1]
    yield ["the same, on a frame", *_race(*calls, same_cuts, "SciPy and igraph"), "≥ 3x"]
    calls = lambda: engine.pairs(*disks), listed
    yield ["`pairs` on `critical`", *_race(*calls, same_pairs, "SciPy"), "≥ 2x"]


def _with_freud(points: np.ndarray, radius: float) -> np.ndarray:
    system = freud.box.Box.cube(1), points - 0.5
    return freud.cluster.Cluster().compute(system, neighbors={"r_max": 2 * radius}).cluster_idx


def _with_ovito(points: np.ndarray, radius: float) -> np.ndarray:
    from ovito.data import DataCollection
    from ovito.modifiers import ClusterAnalysisModifier

    data = DataCollection()
    data.create_cell(np.eye(3, 4), pbc=(True, True, True))
    data.create_particles(count=len(points)).create_property("Position", data=points)
    data.apply(ClusterAnalysisModifier(cutoff=2 * radius))
    return np.array(data.particles["Cluster"])


def _balls(count: int) -> Rows:
    points = np.random.default_rng(1).random((count, 3))
    radius = (SPHERE_THRESHOLD * 3 / (4 * math.pi * count)) ** (1 / 3)
    x, y, z = points.T.copy()
    label = functools.partial(engine.components, x, y, np.full(count, radius), z=z)

    def same(ours: np.ndarray, theirs: np.ndarray) -> bool:
        _, first, inverse = np.unique(theirs, return_index=True, return_inverse=True)
        return np.array_equal(ours, first[inverse])

    def as_many(ours: np.ndarray, theirs: np.ndarray) -> bool:
        """freud works in float32, which decides a few pairs otherwise."""
        return math.isclose(len(np.unique(ours)), len(np.unique(theirs)), rel_tol=1e-3)

    contests = [
        ("SciPy", functools.partial(scipy_labels, side=1.0), same, "≥ 5x"),
        ("freud", _with_freud, as_many, "> 1x"),
    ]
    if importlib.util.find_spec("ovito"):
        contests.append(("OVITO", _with_ovito, same, "> 1x"))
    for who, peer, agree, target in contests:
        calls = functools.partial(label, box=(1, 1, 1)), functools.partial(peer, points, radius)
        yield ["periodic", *_race(*calls, agree, who), target]
    yield ["open", *_race(label, lambda: scipy_labels(points, radius), same, "SciPy"), "≥ 5x"]


def _peak_bytes(call: Call) -> int:
    """All of a call's memory is NumPy's. This also counts what is reserved and never touched."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _workloads(count: int, names: list[str]) -> Rows:
    """The first workload is the measure of the others."""
    hops = functools.partial(engine.hops, anchors=range(0, count, count // 100))
    measures = []
    for name in names:
        disks = workloads.pile(count) if name == "pile" else workloads.make(name, count)
        calls = [functools.partial(call, *disks) for call in (engine.links, engine.critical, hops)]
        peak = max(map(_peak_bytes, calls))
        times = [seconds(call) for call in calls]
        measures = measures or times
        ratios = zip(times, measures, strict=True)
        yield [name, *(f"{figure(a)} ({a / b:.1f}x)" for a, b in ratios), round(peak / count)]


def _lifted_and_wrapped(count: int) -> Rows:
    """A box as wide as the centres lie puts the ends of the lattice and the rails together."""

    def cell(name: str, has_z: bool, wraps: bool) -> str:
        costs = []
        for size in (count // 10, count):
            disks, z = workloads.make(name, size), None
            if has_z:
                disks, z = workloads.lifted(disks)
            box = [np.ptp(disks[0])] * (2 + has_z) if wraps else None
            call = functools.partial(engine.components, *disks, z=z, box=box)
            costs.append(figure(min(seconds(call) for _ in range(RUNS)) * 1e6 / size))
        return ", ".join(costs)

    for name in workloads.HARD:
        yield [name, cell(name, True, False), cell(name, False, True), cell(name, True, True)]


def _against_release(count: int, released: Path) -> Rows:
    def run(source: Path) -> np.ndarray:
        command = [sys.executable, "-c", _LABELLING, str(count)]
        printed = subprocess.check_output(
            command, cwd=ROOT, env=os.environ | {"PYTHONPATH": str(source)}
        )
        return np.array(printed.split(), float).reshape(-1, 2, 2)

    now, then = np.min(in_turn(2, lambda: run(ROOT / "engine"), lambda: run(released)), axis=1)
    if not np.array_equal(now[..., 1], then[..., 1]):
        raise AssertionError("the two engines found different components")
    for name, ours, theirs in zip(workloads.ORDINARY, now[..., 0], then[..., 0], strict=True):
        cells = zip(ours, theirs, strict=True)
        yield [name, *(f"{figure(a)} / {figure(b)} = {a / b:.2f}" for a, b in cells)]


def main(argv: list[str]) -> None:
    parts = ("peers", "balls", "workloads", "near-misses", "growth", "release")
    parser = argparse.ArgumentParser(prog="python -m benchmarks analysis", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use a hundredth of the disks")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="parts to run")
    options = parser.parse_args(argv)
    count = 10_000 if options.quick else 1_000_000
    peers = machine("numba", "numpy", "scipy", "igraph", "quitefastmst", "freud-analysis")
    print(f"## Pairs, links, weak points, balls and boxes\n\n{peers}.")

    def table(part: str, title: str, header: list[str], rows: Rows) -> None:
        if part in options.only:
            print_table(title, header, rows)

    raced = ["peer", "diskgraph, s", "peer, s", "ratio", "target"]
    table(
        "peers",
        f"{count:,} disks, on arrays and in pandas",
        ["call", *raced],
        _against_peers(count),
    )
    table("balls", f"{count:,} equal balls at their threshold", ["space", *raced], _balls(count))
    header = ["workload", "links", "critical", "hops", "most bytes a disk"]
    others = [name for name in workloads.ORDINARY | workloads.HARD if name != "critical"]
    for part, size, names in (
        ("workloads", count, [*others, "pile"]),
        ("near-misses", count // 10, workloads.NEAR_MISSES),
    ):
        title = f"Seconds for {size:,} disks, and their ratio to `critical`'s ({part})"
        table(part, title, header, _workloads(size, ["critical", *names]))
    title = f"`components` on hard input: µs per disk at {count // 10:,} and at {count:,} disks"
    table("growth", title, ["workload", "lifted", "wrapped", "both"], _lifted_and_wrapped(count))
    if "release" in options.only:
        with released_engine(RELEASE, "1.1.0") as released:
            if released:
                title = f"`components` on {count:,} disks: seconds now / in 1.1.0"
                header = ["workload", "plane", "sphere"]
                print_table(title, header, _against_release(count, released))
