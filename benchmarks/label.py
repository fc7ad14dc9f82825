"""`diskgraph label` on a CSV file, against the scripts that users of Polars and pandas would write.

Each runs as a whole process, so start-up and imports count.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import polars as pl
from polars.testing import assert_frame_equal

from benchmarks import timing, workloads

# The fastest peer, for equal radii only. With `min_samples=1`, DBSCAN's clusters are components.
POLARS = """
import sys
sys.modules["sklearn"] = None  # dbscan would spend a second importing it, for a wrapper
import polars as pl
from dbscan import DBSCAN

table = pl.read_csv(sys.argv[1])
centres = table.select("x", "y").to_numpy(order="c")
labels, _ = DBSCAN(centres, eps=2 * table["r"][0], min_samples=1)
table.with_columns(label=pl.Series(labels)).with_columns(
    component=pl.col("id").first().over("label"), component_size=pl.len().over("label")
).drop("label").write_csv(sys.argv[2])
"""
# Shapely has no disks, so the tree finds overlapping boxes and NumPy keeps the pairs that touch.
# Buffered polygons would be slower, and would miss disks that barely touch.
PANDAS = """
import sys
import numpy as np, pandas as pd, shapely
from scipy.sparse import coo_array, csgraph

table = pd.read_csv(sys.argv[1])
x, y, r = (table[name].to_numpy() for name in "xyr")
boxes = shapely.box(x - r, y - r, x + r, y + r)
a, b = shapely.STRtree(boxes).query(boxes)
touch = (a < b) & (np.hypot(x[a] - x[b], y[a] - y[b]) <= r[a] + r[b])
edges = coo_array((np.ones(touch.sum(), bool), (a[touch], b[touch])), shape=(len(x), len(x)))
_, labels = csgraph.connected_components(edges, directed=False)
_, oldest, sizes = np.unique(labels, return_index=True, return_counts=True)
table["component"] = table["id"].to_numpy()[oldest[labels]]
table["component_size"] = sizes[labels]
table.to_csv(sys.argv[2], index=False)
"""
PEERS = {"Polars and dbscan": POLARS, "pandas and Shapely": PANDAS}
# The workload, the decimals that the file keeps of coordinates of up to 1000, and the peer.
FILES = (
    ("sparse", 4, "Polars and dbscan"),
    ("critical", None, "Polars and dbscan"),
    ("dense", None, "Polars and dbscan"),
    ("heavy-tail", 4, "pandas and Shapely"),
)
# A child's peak memory counts its parent's at the fork, so a small process starts each.
_MEASURE = """
import resource, subprocess, sys, time

start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="benchmarks label", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="20,000 rows, once")
    parser.add_argument("--only", nargs="+", choices=[file[0] for file in FILES], help="workloads")
    parser.add_argument(
        "--against", type=Path, metavar="SOURCE", help="compare with this tree of diskgraph instead"
    )
    options = parser.parse_args(argv)
    rows, repeats = (20_000, 1) if options.quick else (1_000_000, 3)
    files = [file for file in FILES if not options.only or file[0] in options.only]
    if options.against:
        print(timing.machine("pyarrow"))
        timing.print_table(
            f"`label` on a tidy file of {rows:,} rows, against {options.against.name}",
            ["file", "now, s", "then, s", "speed-up"],
            (_against(options.against, kind, rows, 2 * repeats - 1) for kind in ("csv", "parquet")),
        )
        return
    print(timing.machine("pyarrow", "polars", "dbscan", "pandas", "shapely", "scipy"))
    timing.print_table(
        f"`label` on a CSV file of {rows:,} rows",
        ["file", "peer", "label, s", "peer, s", "speed-up", "label, MB", "peer, MB"],
        (_compare(*file, rows, repeats) for file in files),
    )


def _compare(
    workload: str, decimals: int | None, peer: str, rows: int, repeats: int
) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        source, ours, theirs = (Path(folder, f"{name}.csv") for name in ("in", "ours", "theirs"))
        commands = [
            ["-m", "diskgraph_cli", "label", source, "-o", ours],
            ["-c", PEERS[peer], source, theirs],
        ]
        # A small file first, so that neither pays for a compile or for cold libraries.
        _write_disks(source, workload, decimals, 100)
        for command in commands:
            _measure(command)
        _write_disks(source, workload, decimals, rows)
        runs = timing.in_turn(repeats, *(partial(_measure, command) for command in commands))
        # pandas does not read floats to the last bit.
        assert_frame_equal(
            pl.read_csv(ours), pl.read_csv(theirs), check_exact=peer.startswith("Polars")
        )
    label, other = (timing.summarise([seconds for seconds, _ in each]) for each in runs)
    peaks = [round(max(peak for _, peak in each) / 1e6) for each in runs]
    digits = "every digit" if decimals is None else f"{decimals} decimals"
    return [f"{workload}, {digits}", peer, label, other, other.median / label.median, *peaks]


def _against(tree: Path, kind: str, rows: int, repeats: int) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        source, *outputs = (Path(folder, f"{name}.{kind}") for name in ("in", "now", "then"))
        trials = [
            partial(_measure, ["-m", "diskgraph_cli", "label", source, "-o", output], each)
            for output, each in zip(outputs, (Path(__file__).parents[1], tree), strict=True)
        ]
        _write_disks(source, "sparse", 4, 100)
        timing.in_turn(1, *trials)
        _write_disks(source, "sparse", 4, rows)
        runs = timing.in_turn(repeats, *trials)
        assert_frame_equal(*map(getattr(pl, f"read_{kind}"), outputs), check_exact=True)
    now, then = (timing.summarise([seconds for seconds, _ in each]) for each in runs)
    return [kind, now, then, then.median / now.median]


def _write_disks(path: Path, workload: str, decimals: int | None, rows: int) -> None:
    columns = (1000 * each for each in workloads.make(workload, rows))
    disks = {
        n: v if decimals is None else v.round(decimals) for n, v in zip("xyr", columns, strict=True)
    }
    table = pl.DataFrame({"id": [f"disk-{row}" for row in range(rows)], **disks})
    (table.write_csv if path.suffix == ".csv" else table.write_parquet)(path)


def _measure(arguments: list[str | Path], tree: Path | None = None) -> tuple[float, int]:
    """Run Python, with diskgraph from `tree` if given. Return its seconds and its peak bytes."""
    command = [sys.executable, "-S", "-c", _MEASURE, sys.executable, *arguments]
    # As after `pip install`, both sides get to use compiled modules.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    if tree:
        packages = (
            str(tree.resolve() / name) for name in ("clients", "engine", "protocol", "worker")
        )
        environment["PYTHONPATH"] = os.pathsep.join(packages)
    seconds, peak = subprocess.check_output(
        command, env=environment, stderr=subprocess.DEVNULL
    ).split()
    return float(seconds), int(peak) * _RSS_UNIT
