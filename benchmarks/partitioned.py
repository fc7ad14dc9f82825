"""`label` on a Dask cluster, from Parquet to Parquet, beside `diskgraph label` in one process."""

import argparse
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pyarrow
import pyarrow.dataset
import pyarrow.parquet

from benchmarks import workloads
from benchmarks.timing import machine, print_table, seconds

WORKER_MEMORY = "1.5GB"


def write_input(folder: Path, rows: int, partition_rows: int) -> np.ndarray:
    """Write `critical`, whose rows are in no order in space. Return its labels."""
    from diskgraph_engine import components

    x, y, r = workloads.make("critical", rows)
    table = pyarrow.table({"id": np.arange(rows), "x": x, "y": y, "r": r})
    folder.mkdir()
    for number, start in enumerate(range(0, rows, partition_rows)):
        pyarrow.parquet.write_table(table[start:][:partition_rows], folder / f"{number:04}.parquet")
    return components(x, y, r)


def on_cluster(source: Path, target: Path) -> tuple[float, float, float, int]:
    """Return the seconds, the most megabytes of a worker and of a task's result, and the deaths."""
    import dask.dataframe
    from distributed import Client, LocalCluster, get_task_stream

    import diskgraph

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=WORKER_MEMORY,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=str(target.with_name("spill")),
            silence_logs="ERROR",
        ) as cluster,
        Client(cluster),
    ):
        pids = {nanny.pid for nanny in cluster.workers.values()}
        peak, is_done = [0], threading.Event()

        def watch() -> None:
            while not is_done.wait(0.05):
                for pid in pids:
                    with suppress(psutil.NoSuchProcess):
                        peak.append(psutil.Process(pid).memory_info().rss)

        threading.Thread(target=watch, daemon=True).start()
        began = time.perf_counter()
        frame = dask.dataframe.read_parquet(source)
        with get_task_stream() as tasks:
            diskgraph.label(frame, plane=True).to_parquet(target, write_index=False)
            took = time.perf_counter() - began
        is_done.set()
        largest = max(task.get("nbytes") or 0 for task in tasks.data)
        deaths = len(pids - {nanny.pid for nanny in cluster.workers.values()})
        return took, max(peak) / 1e6, largest / 1e6, deaths


def check(target: Path, labels: np.ndarray) -> None:
    table = pyarrow.dataset.dataset(target).to_table(["id", "component", "component_size"])
    ids, components, sizes = (column.cast("int64").to_numpy() for column in table.columns)
    assert len(ids) == len(labels) and (components == labels[ids]).all()
    assert (sizes == np.bincount(labels)[components]).all()


def rows_of(counts: list[int], partition_rows: int, most_alone: int) -> Iterator[list[object]]:
    for rows in counts:
        with tempfile.TemporaryDirectory() as name:
            source, target, alone = (Path(name, each) for each in ("in", "out", "alone.parquet"))
            labels = write_input(source, rows, partition_rows)
            took, peak, largest, deaths = on_cluster(source, target)
            check(target, labels)
            peer: list[object] = ["", ""]
            if rows <= most_alone:
                command = [sys.executable, "-m", "diskgraph_cli", "label", str(source), "--plane"]
                command += ["-o", str(alone)]
                once = seconds(lambda c=command: subprocess.run(c, check=True, capture_output=True))
                check(alone, labels)
                peer = [once, took / once]
            yield [f"{rows:,}", took, peak, largest, deaths, *peer]


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks dask", description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--rows", type=int, nargs="+", default=[4_000_000, 10_000_000, 40_000_000])
    parser.add_argument("--partition-rows", type=int, default=1_000_000)
    given = parser.parse_args(arguments)
    counts, partition_rows = (
        ([40_000], 10_000) if given.quick else (given.rows, given.partition_rows)
    )
    import diskgraph

    diskgraph.label(pyarrow.table({"x": [0], "y": [0], "r": [1]}))  # compiles, outside the timing
    print(machine("dask", "pandas", "pyarrow"))
    print_table(
        f"Dask: two workers of {WORKER_MEMORY}, {partition_rows:,} rows in a partition",
        [
            "rows",
            "seconds",
            "peak MB of a worker",
            "largest task result, MB",
            "workers killed",
            "one process, s",
            "ratio",
        ],
        rows_of(counts, partition_rows, 10_000_000),
    )
