"""Run the benchmarks: all of them, or one with its own options."""

import argparse
from importlib import import_module

SUITES = {
    "engine": "engine.run",
    "churn": "churn.run",
    "analysis": "analysis",
    "service": "service.run",
    "feed": "service.feed",
    "gateway": "gateway",
    "label": "label",
    "dask": "partitioned",
    "tracks": "tracks",
    "map": "live_map",
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
parser.add_argument("suite", nargs="?", choices=SUITES)
parser.add_argument("options", nargs=argparse.REMAINDER, help="see SUITE --help")

if __name__ == "__main__":
    given = parser.parse_args()
    for suite in [given.suite] if given.suite else SUITES:
        options = given.options + ["--quick"] * given.quick
        if not given.suite and suite == "engine":
            options += ["--plot", "engine-benchmark.png"]
        import_module(f"benchmarks.{SUITES[suite]}").main(options)
