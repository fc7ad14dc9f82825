"""Measure the live map of a large tenant, in Chromium, and print a Markdown table."""

import argparse
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from itertools import count

import numpy as np
import psutil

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
    const [text, end] = [() => document.querySelector(selector).textContent, Date.now() + 120_000];
    while (!new RegExp(pattern).test(text())) {
        if (Date.now() > end) throw new Error(`${selector} says "${text()}", and not ${pattern}`);
        await drawn();
    }
    await drawn();
}"""
COUNT_PICTURES = """() => {
    window.pictures = 0;
    new PerformanceObserver((list) => {
        const isPicture = (entry) => entry.name.includes("/frame?") && entry.responseStatus === 200;
        window.pictures += list.getEntries().filter(isPicture).length;
    }).observe({ type: "resource" });
}"""


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks map", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use a twentieth of the disks")
    parser.add_argument(
        "--only", choices=["plane", "globe", "pages", "neighbours"], help="the table to make"
    )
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
    for surface in ("plane", "globe"):
        if options.only in (None, surface):
            header = ["measure", "seconds", "against fetching every disk", "target"]
            print_table(f"On a {surface}", header, _rows(size, repeats, surface == "globe"))
    if options.only in (None, "pages"):
        pages, span = (2, 1.0) if options.quick else (20, 6.0)
        header = [
            "open pages",
            "the browser's cores",
            "moves/s",
            "share of the rate",
            "target",
            "seconds between pictures",
        ]
        title = f"A producer beside open pages, on {size // 5:,} disks"
        print_table(title, header, _rows_of_pages(size // 5, pages, span))
    if options.only in (None, "neighbours"):
        header = ["other tenants", "median of a question, ms", "against none"]
        title = f"A small tenant beside five of {size // 5:,} disks"
        print_table(title, header, _rows_of_neighbours(size // 5, 0.5 if options.quick else 4.0))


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
                page.evaluate(f"location.hash = '{middle[0]},{middle[1]},{scale}'")
                wait_until("#in-view", r"^(1,[5-9]|[23],\d)\d\d ")
                yield row(f"go to a view of {NEAR_DISKS:,} disks", [time.perf_counter() - began])
                samples = [shown(next(markers), *middle) for _ in range(2 * repeats)]
                yield row("a put shows there", samples, "1")


def _rows_of_pages(size: int, page_count: int, span: float) -> Iterator[list[object]]:
    """The producer sends its next step as soon as the last is answered."""
    (xs, ys, rs), rng = workloads.make("critical", size), np.random.default_rng(2)
    with rig(durable=True) as on, on.worker(), chromium() as browser:
        tenant = on.client.tenant("watched")
        tenant.insert_many(range(size), xs, ys, rs)

        def rate() -> float:
            began, moves = time.perf_counter(), 0
            while (elapsed := time.perf_counter() - began) < span:
                rows = rng.choice(size, MOVES_PER_STEP, replace=False)
                dx, dy = rng.uniform(-1, 1, (2, MOVES_PER_STEP)) * rs[rows]
                moves += tenant.put_many(rows, xs[rows] + dx, ys[rows] + dy, rs[rows]).moved
            return moves / elapsed

        def beside(addresses: list[str]) -> tuple[list[float], float]:
            with ExitStack() as opened:
                pages = [browser.new_page(**LAPTOP) for _ in addresses]
                for page, address in zip(pages, addresses, strict=True):
                    opened.callback(page.context.close)
                    page.goto(address)
                    page.evaluate(UNTIL, ["#in-view", r"^\d"])
                for page in pages:
                    page.evaluate(COUNT_PICTURES)
                began, rates, pictures = time.perf_counter(), [rate()], [0]
                while not all(pictures):
                    require(time.perf_counter() - began < 120, "a page did not keep up to date")
                    rates.append(rate())
                    pictures = [page.evaluate("pictures") for page in pages]
                return rates, (time.perf_counter() - began) / float(np.median(pictures))

        rate()  # the first move ends the tenant's history, which takes a while
        with _viewing(on.url, tenant.name) as address:
            scales = np.geomspace(1 / 800, 1 / 20_000, page_count)
            own_views = [f"?disk={n}#{xs[n]},{ys[n]},{scale}" for n, scale in enumerate(scales)]
            alone, results = [rate()], {}
            for cores in ("all", "one") if sys.platform == "linux" else ("all",):
                if cores == "one":
                    _confine_browser()
                for name, views in (
                    ("all on the whole tenant", [""] * page_count),
                    ("each on a view and a card of its own", own_views),
                ):
                    addresses = [address + view for view in views]
                    results[f"{page_count}, {name}", cores] = beside(addresses)
                    alone.append(rate())
        yield ["none", "", summarise(alone), "", "", ""]
        for names, (rates, interval) in results.items():
            share = summarise(rates).median / summarise(alone).median
            yield [*names, summarise(rates), share, "0.667", interval]


def _confine_browser() -> None:
    """Twenty pages with no GPU keep a core busy, which would as a rule be on other machines."""
    core = {max(os.sched_getaffinity(0))}
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess, ProcessLookupError):
            for thread in process.threads() if "chrom" in process.name() else ():
                os.sched_setaffinity(thread.id, core)


def _rows_of_neighbours(size: int, span: float) -> Iterator[list[object]]:
    with rig(durable=True) as on, on.worker(), ThreadPoolExecutor(5) as painters:
        small, *large = (on.client.tenant(f"tenant-{number}") for number in range(6))
        small.insert("a", 0, 0, 1)
        for tenant in large:
            tenant.insert_many(range(size), *workloads.make("critical", size))

        def paint(tenant: Tenant, until: float) -> None:
            while time.perf_counter() < until:
                require(tenant.raster(1920, 1080).disks == size, "a picture lacks disks")

        def median_beside(painting: list[Tenant]) -> float:
            until, samples = time.perf_counter() + span, []
            running = [painters.submit(paint, tenant, until) for tenant in painting]
            while not samples or time.perf_counter() < until:
                samples.append(seconds(lambda: small.disk("a")))
                time.sleep(0.01)
            for painter in running:
                painter.result()
            return 1000 * summarise(samples).median

        alone, beside = median_beside([]), median_beside(large)
        yield ["idle", alone, ""]
        yield ["painting rasters without a pause", beside, f"{figure(beside / alone)}x"]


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
