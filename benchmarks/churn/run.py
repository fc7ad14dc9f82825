"""Measure the engine's moves and removals, and print Markdown tables."""

import argparse

from benchmarks.churn import growth, release, tables
from benchmarks.timing import machine
from diskgraph_engine.warm_up import warm_up

PARTS = {
    "calls": (tables.single_calls, 1_000_000),
    "incdbscan": (tables.against_incremental_dbscan, 20_000),
    "large": (tables.large_steps, 1_000_000),
    "fleet": (tables.fleet, 1_000_000),
    "window": (tables.sliding_window, 100_000),
    "attacks": (tables.attacks, 1_000_000),
    "groups": (growth.groups, 1_000_000),
    "crowds": (growth.crowds, 150_000),
    "release": (release.insert_only, 1_000_000),
}


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks churn", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use a hundredth of the disks")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="parts to run")
    options = parser.parse_args(argv)
    warm_up()
    print(f"## Moves and removals\n\n{machine('numba', 'scipy', 'incdbscan', 'incdbscan-rs')}.")
    for part in options.only:
        table, count = PARTS[part]
        table(count // 100 if options.quick else count)
