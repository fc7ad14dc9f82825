"""What moves and removals cost a graph that only inserts: this engine against release 1.0.0."""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks import workloads
from benchmarks.timing import in_turn, print_table, summarise

RELEASE = "c1f448b"
ROOT = Path(__file__).parents[2]

_PROGRAM = """
import sys, time
from benchmarks import workloads
from diskgraph_engine import DiskGraph

DiskGraph().insert_many([0], [0], [1])
disks, graph = workloads.make(sys.argv[1], int(sys.argv[2])), DiskGraph()
start = time.perf_counter()
graph.insert_many(*disks)
print(time.perf_counter() - start, graph.nbytes, graph.component_count)
"""


def _inserting(engine: Path, name: str, count: int) -> list[float]:
    command = [sys.executable, "-c", _PROGRAM, name, str(count)]
    environment = os.environ | {"PYTHONPATH": str(engine)}
    return list(map(float, subprocess.check_output(command, cwd=ROOT, env=environment).split()))


@contextmanager
def released_engine(commit: str, version: str) -> Iterator[Path | None]:
    """Unpack the engine of a release, or say that this cannot be done."""
    archive = subprocess.run(["git", "archive", commit, "engine"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"\nThe comparison with release {version} is skipped: it needs the git history.")
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder, "engine")


def insert_only(count: int) -> None:
    def rows(released: Path) -> Iterator[list[object]]:
        ratios = []
        for name in workloads.ORDINARY:
            trials = (
                lambda e=e, n=name: _inserting(e, n, count) for e in (ROOT / "engine", released)
            )
            ours, theirs = in_turn(3, *trials)
            if ours[0][2] != theirs[0][2]:
                raise AssertionError("the two engines found different components")
            now, then = (summarise([run[0] for run in runs]) for runs in (ours, theirs))
            ratios.append(now.median / then.median)
            yield [name, now, then, ratios[-1], (ours[0][1] - theirs[0][1]) / count]
        yield ["geometric mean", "", "", statistics.geometric_mean(ratios), ""]

    with released_engine(RELEASE, "1.0.0") as released:
        if released:
            header = ["workload", "now, s", "1.0.0, s", "ratio", "more bytes a disk"]
            print_table(f"Only inserting {count:,} disks", header, rows(released))
