"""Measure the engine and its peers, and print Markdown tables."""

import argparse
from pathlib import Path

from benchmarks import workloads
from benchmarks.engine import peers, plot, static, tables, trials
from benchmarks.timing import machine
from diskgraph_engine.warm_up import warm_up

PARTS = (
    "peers-small",
    "peers",
    "static",
    "static-insertion",
    "modes",
    "sphere",
    "calls",
    "hard",
    "near-misses",
)


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.engine", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use a hundredth of the disks")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="parts to run")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="also draw peers and growth")
    return parser.parse_args(argv)


def main(argv: list[str]) -> None:
    options = _parse(argv)
    large = 10_000 if options.quick else 1_000_000
    small, panels = large // 10, {}
    warm_up()
    print(f"## Engine\n\n{machine('numba', 'numpy', 'scipy', 'shapely', 'rtree', 'dbscan')}.")
    print(
        f"Batches of {trials.BATCH:,}. Medians of up to {trials.MAX_RUNS} runs ± half their range; "
        f"what takes over {trials.ENOUGH_SECONDS:g} s runs once."
    )
    if "peers-small" in options.only:
        tables.against_peers(small, peers.PEERS)
    if "peers" in options.only:
        panels[f"{large:,} disks"] = tables.against_peers(large, peers.PEERS)
    if "static" in options.only:
        static.against_peers(large)
    if "static-insertion" in options.only:
        static.against_insertion(large)
    if "modes" in options.only:
        tables.modes(small)
    if "sphere" in options.only:
        tables.sphere(large)
    if "calls" in options.only:
        tables.single_calls(small)
    if "hard" in options.only:
        panels["diskgraph on hard input"] = tables.growth("Hard input", workloads.HARD, large)
    if "near-misses" in options.only:
        tables.growth("Near misses", workloads.NEAR_MISSES, large // 2)
    if options.plot and panels:
        plot.draw(panels, options.plot)
