"""`diskgraph label` on a CSV file, against the script that a pandas user would write.

Both run as whole processes, so start-up and imports count.
"""

import argparse
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks import timing, workloads

# Shapely has no disks, so the tree finds overlapping boxes and NumPy keeps the pairs that touch.
# Buffered polygons would be slower, and would miss disks that barely touch.
PEER = """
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
# The workload, and the decimals that the file keeps of coordinates of up to 1000.
FILES = (("critical", None), ("heavy-tail", 4))


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="benchmarks label", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="20,000 rows, once")
    rows, repeats = (20_000, 1) if parser.parse_args(argv).quick else (1_000_000, 3)
    print(timing.machine("pandas", "shapely", "scipy"))
    timing.print_table(
        f"`label` on a CSV file of {rows:,} rows",
        ["file", "label, s", "pandas and Shapely, s", "speed-up"],
        (_compare(workload, decimals, rows, repeats) for workload, decimals in FILES),
    )


def _compare(workload: str, decimals: int | None, rows: int, repeats: int) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        source, ours, theirs = (Path(folder, f"{name}.csv") for name in ("in", "ours", "theirs"))
        commands = [
            ["-m", "diskgraph_cli", "label", source, "-o", ours],
            ["-c", PEER, source, theirs],
        ]
        # A small file first, so that neither pays for a compile or for cold libraries.
        _write_disks(source, workload, decimals, 100)
        for command in commands:
            _seconds(command)
        _write_disks(source, workload, decimals, rows)
        runs = timing.in_turn(repeats, *(partial(_seconds, command) for command in commands))
        pd.testing.assert_frame_equal(pd.read_csv(ours), pd.read_csv(theirs))
    label, peer = map(timing.summarise, runs)
    digits = "every digit" if decimals is None else f"{decimals} decimals"
    return [f"{workload}, {digits}", label, peer, peer.median / label.median]


def _write_disks(path: Path, workload: str, decimals: int | None, rows: int) -> None:
    table = pd.DataFrame(dict(zip("xyr", workloads.make(workload, rows), strict=True))) * 1000
    table = table if decimals is None else table.round(decimals)
    table.set_axis([f"disk-{row}" for row in range(rows)]).to_csv(path, index_label="id")


def _seconds(arguments: list[str | Path]) -> float:
    command = [sys.executable, *arguments]
    return timing.seconds(lambda: subprocess.run(command, check=True, capture_output=True))
