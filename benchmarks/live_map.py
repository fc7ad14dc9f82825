"""Measure the live map of a large tenant, in Chromium, and print a Markdown table."""

import argparse
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count

import numpy as np

from benchmarks import workloads
from benchmarks.service.rig import require, rig
from benchmarks.timing import figure, machine, print_table, seconds, summarise
from diskgraph import Tenant
from tests.support.browser import LAPTOP, chromium, find_chromium

MOVES_PER_STEP, SECONDS_PER_STEP = 100, 0.1
NEAR_DISKS = 2000

# Resolves once a condition holds and the browser has drawn the page again.
UNTIL = """async ([selector, pattern]) => {
    const drawn = () => new Promise(requestAnimationFrame);
    while (!new RegExp(pattern).test(document.querySelector(selector).textContent)) await drawn();
    await drawn();
}"""


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks map", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use a twentieth of the disks")
    parser.add_argument("--only", choices=["plane", "globe"], help="the surface to measure")
    options = parser.parse_args(argv)
    size, repeats = (50_000, 1) if options.quick else (1_000_000, 5)
    print(f"\n## Live map\n\n{machine('starlette', 'uvicorn', 'playwright')}.")
    if not find_chromium():
        print("Skipped: there is no chromium on PATH.")
        return
    print(
        f"{size:,} disks at the percolation threshold, of which a producer moves up to "
        f"{MOVES_PER_STEP / SECONDS_PER_STEP:,.0f} a second. The map is 1,000 by 800 pixels."
    )
    for surface in [options.only] if options.only else ["plane", "globe"]:
        header = ["measure", "seconds", "against fetching every disk", "target"]
        print_table(f"On a {surface}", header, _rows(size, repeats, surface == "globe"))


def _rows(size: int, repeats: int, on_globe: bool) -> Iterator[list[object]]:
    disks = workloads.make("critical", size)
    if on_globe:  # a square some 60 degrees wide, across the antimeridian
        disks = workloads.on_sphere((disks[0] - 0.5, disks[1] - 0.5, disks[2]), scale=0.5)
    with rig(durable=True) as on, on.worker(), chromium() as browser:
        tenant = on.client.tenant("large")
        tenant.create(sphere="earth" if on_globe else None)
        tenant.insert_many(range(size), *disks)
        fetching = seconds(lambda: sum(len(page.ids) for page in tenant.pages()))
        yield ["fetch every disk with `pages()`, before any move", fetching, "", ""]

        def row(measure: str, samples: list[float], target: str = "") -> list[object]:
            summary = summarise(samples)
            return [measure, summary, f"{figure(summary.median / fetching)}x", target]

        page = browser.new_page(**LAPTOP)

        def wait_until(selector: str, pattern: str) -> None:
            page.evaluate(UNTIL, [selector, pattern])

        def first_picture() -> float:
            began = time.perf_counter()
            with _viewing(on.url, tenant.name) as address:
                page.goto(address)
                wait_until("#in-view", r"^\d+,\d\d\d")
                return time.perf_counter() - began

        def shown(marker: str, x: float, y: float, r: float) -> float:
            """From a put, which adds one to the disks in view, to the page that shows it."""
            before = page.locator("#in-view").inner_text().partition(" ")[0]
            began = time.perf_counter()
            tenant.put(marker, x, y, r)
            wait_until("#in-view", f"^{int(before.replace(',', '')) + 1:,} ")
            return time.perf_counter() - began

        def search(id: str) -> None:
            page.locator("#search-id").fill(id)
            page.locator("#search-id").press("Enter")
            wait_until("#card-facts", "radius")

        x, y = (180.0, 40.0) if on_globe else (0.5, 0.5)
        middle = x, y, float(disks[2].mean())
        markers = (f"marker-{number}" for number in count())
        with _moving(tenant, disks):
            samples = [first_picture() for _ in range(repeats)]
            yield row("first picture, from the start of `diskgraph view`", samples, "3")
            with _viewing(on.url, tenant.name) as address:
                page.goto(address)
                wait_until("#in-view", r"^\d+,\d\d\d")
                samples = [shown(next(markers), *middle) for _ in range(2 * repeats)]
                yield row("a put shows, with every disk in view", samples, "1")
                yield ["the slowest of those", max(samples), "", "1"]
                yield row("search for a disk, until its card shows", [seconds(lambda: search("7"))])
                scale = middle[2] * (NEAR_DISKS * np.pi / workloads.PERCOLATION_AREA / 8e5) ** 0.5
                began = time.perf_counter()
                page.goto(f"{address}#{middle[0]},{middle[1]},{scale}")
                wait_until("#in-view", r"^[1-3],\d\d\d ")
                yield row(f"go to a view of {NEAR_DISKS:,} disks", [time.perf_counter() - began])
                samples = [shown(next(markers), *middle) for _ in range(2 * repeats)]
                yield row("a put shows there", samples, "1")


@contextmanager
def _viewing(url: str, tenant: str) -> Iterator[str]:
    command = "-m", "diskgraph_cli", "view", tenant, "--url", url, "--port", "0", "--no-open"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, *command], text=True, **pipes) as process:
        try:
            address = process.stdout.readline().strip()
            require(address, "diskgraph view did not start")
            yield address
        finally:
            process.terminate()


@contextmanager
def _moving(tenant: Tenant, disks: workloads.Disks) -> Iterator[None]:
    """Keep moving disks by about their radius. None enters or leaves either view that is timed."""
    xs, ys, rs = disks
    is_over, rng = threading.Event(), np.random.default_rng(1)
    (west, east), (south, north) = (np.quantile(each, [0.05, 0.3]) for each in (xs, ys))
    movable = np.flatnonzero((west < xs) & (xs < east) & (south < ys) & (ys < north))
    stride = (east - west) / len(movable) ** 0.5 / 2

    def move() -> None:
        while not is_over.wait(SECONDS_PER_STEP):
            rows = rng.choice(movable, MOVES_PER_STEP, replace=False)
            dx, dy = rng.uniform(-stride, stride, (2, MOVES_PER_STEP))
            tenant.put_many(rows, xs[rows] + dx, ys[rows] + dy, rs[rows])

    mover = threading.Thread(target=move)
    mover.start()
    try:
        yield
        require(mover.is_alive(), "the producer failed")
    finally:
        is_over.set()
        mover.join()
