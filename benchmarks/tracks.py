"""`diskgraph.track`, against SciPy's static pass for each tick, which keeps no groups."""

import argparse
import math
import time
from functools import partial

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csgraph
from scipy.spatial import cKDTree

import diskgraph
from benchmarks import timing, workloads

_PEER_TICKS = 50
"""With many ids, the peer is timed on so many evenly spread ticks, and its time is scaled up."""


def recording(name: str, ids: int, reporting: int, ticks: int) -> pd.DataFrame:
    """Every id reports at first. Later, each that reports has walked about half its radius."""
    rng = np.random.default_rng(2)
    xs, ys, rs = workloads.make(name, ids)
    centres, movers, places = np.column_stack([xs, ys]), [], []
    for tick in range(ticks):
        everyone = tick == 0 or reporting == ids
        moved = np.arange(ids) if everyone else rng.choice(ids, reporting, replace=False)
        walked = centres[moved] + rng.normal(0, 0.4 * rs[0], (len(moved), 2))
        centres[moved] = xs.max() - np.abs(xs.max() - np.abs(walked))
        movers.append(moved)
        places.append(centres[moved])
    frames = np.repeat(np.arange(ticks), list(map(len, movers)))
    x, y = np.concatenate(places).T
    return pd.DataFrame({"id": np.concatenate(movers), "frame": frames, "x": x, "y": y, "r": rs[0]})


def tracked(fixes: pd.DataFrame) -> tuple[float, pd.DataFrame]:
    start = time.perf_counter()
    stays = diskgraph.track(fixes, time="frame", every=1, silence=math.inf).stays
    return time.perf_counter() - start, stays


def labelled_afresh(fixes: pd.DataFrame, stride: int) -> tuple[float, dict[int, np.ndarray]]:
    ids, frames, places = fixes["id"].to_numpy(), fixes["frame"], fixes[["x", "y"]].to_numpy()
    cuts = np.searchsorted(frames, np.arange(frames.iloc[-1] + 2))
    centres, reach, labels, seconds = np.empty((cuts[1], 2)), 2 * fixes["r"][0], {}, 0.0
    for tick in range(len(cuts) - 1):
        rows = slice(cuts[tick], cuts[tick + 1])
        centres[ids[rows]] = places[rows]
        if tick % stride == 0:
            start = time.perf_counter()
            tree = cKDTree(centres, balanced_tree=False, compact_nodes=False)
            a, b = tree.query_pairs(reach, output_type="ndarray").T
            edges = coo_array((np.ones(len(a), bool), (a, b)), shape=(len(centres),) * 2)
            labels[tick] = csgraph.connected_components(edges, directed=False)[1]
            seconds += time.perf_counter() - start
    return seconds * (len(cuts) - 1) / len(labels), labels


def check(stays: pd.DataFrame, labels: dict[int, np.ndarray]) -> None:
    """At ten ticks, the groups must divide the ids as the peer's labels do."""
    for tick in list(labels)[:: -max(len(labels) // 10, 1)]:
        there = stays[(stays["start"] <= tick) & (stays["end"].fillna(tick + 1) > tick)]
        groups = there.sort_values("id")["group"].to_numpy()
        if not np.array_equal(pd.factorize(groups)[0], pd.factorize(labels[tick])[0]):
            raise SystemExit(f"the groups at tick {tick} are not SciPy's components")


def against_scipy(name: str, ids: int, reporting: int, ticks: int, repeats: int) -> list[object]:
    fixes = recording(name, ids, reporting, ticks)
    stride = 1 if reporting == ids else max(ticks // _PEER_TICKS, 1)
    trials = partial(tracked, fixes), partial(labelled_afresh, fixes, stride)
    ours, theirs = timing.in_turn(repeats, *trials)
    check(ours[0][1], theirs[0][1])
    times = [timing.summarise([seconds for seconds, _ in each]) for each in (ours, theirs)]
    counts = (f"{count:,}" for count in (ids, reporting, ticks, len(ours[0][1])))
    return [name, *counts, *times, times[1].median / times[0].median]


def growth(ticks: int, repeats: int) -> list[list[object]]:
    short = recording("sparse", 10_000, 100, ticks)
    cases = {
        f"{ticks:,} ticks": short,
        "ten times the ticks": recording("sparse", 10_000, 100, 10 * ticks),
        "a million empty ticks after each": short.assign(frame=short["frame"] * 1_000_001),
    }
    runs = timing.in_turn(repeats, *(partial(tracked, fixes) for fixes in cases.values()))
    times = [timing.summarise([seconds for seconds, _ in each]) for each in runs]
    return [[c, t, t.median / times[0].median] for c, t in zip(cases, times, strict=True)]


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks tracks", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    shrink, repeats = (50, 1) if parser.parse_args(arguments).quick else (1, 3)
    print(timing.machine("numpy", "pandas", "scipy"))
    tracked(recording("sparse", 1000, 1, 3))  # loads the compiled code
    shapes = [(100_000 // shrink, 1000 // shrink, 500 // shrink), (1000, 1000, 5000 // shrink)]
    timing.print_table(
        "Recorded tracks, in seconds",
        ["workload", "ids", "reporting", "ticks", "stays", "track", "SciPy", "times as fast"],
        (against_scipy(n, *shape, repeats) for shape in shapes for n in ("sparse", "critical")),
    )
    timing.print_table(
        "Longer recordings of 10,000 ids, of which 100 report in each tick",
        ["recording", "seconds", "times the first"],
        growth(1000 // shrink, repeats),
    )
