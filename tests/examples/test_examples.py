"""Each example, run as a user would run it, against a real worker."""

import json
import re
import runpy
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from dataclasses import asdict
from types import SimpleNamespace

import pytest
from matplotlib.image import imread

from tests.support.waiting import wait_for
from tests.support.workers import ROOT, clean_environment

EXAMPLES = ROOT / "examples"

needs_node = pytest.mark.skipif(
    not (EXAMPLES / "node" / "node_modules").exists(),
    reason="examples/node/node_modules is absent: run `npm install` in examples/node",
)


@pytest.fixture
def start(url, tmp_path):
    @contextmanager
    def started(name, *arguments):
        program = "node" if name.endswith(".mjs") else sys.executable
        with subprocess.Popen(
            [program, EXAMPLES / name, *map(str, arguments)],
            env=clean_environment(DISKGRAPH_URL=url),
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            text=True,
        ) as process:
            try:
                yield process
            finally:
                process.kill()

    return started


def remaining_lines(process):
    lines = process.stdout.read().splitlines()
    assert process.wait() == 0
    return lines


def test_the_stock_rq_producer(start, tenant):
    for _ in range(2):
        with start("stock_rq.py", tenant.name) as producer:
            before, after, unknown, path, removed = remaining_lines(producer)
        assert (before, after) == ("before the bridge: False", "after the bridge: True")
        assert unknown.startswith("an unknown disk: unknown_disk: ")
        assert path == "the way across: ['a', 'bridge', 'b']"
        assert removed == "with the bridge removed: False"


def test_the_fleet_prints_the_alerts_that_its_page_shows(start, tenant, monkeypatch):
    shown = re.search(r"```text\n(.*?)```", (EXAMPLES / "README.md").read_text(), re.S)[1]
    alerts = shown.splitlines()
    fleet = runpy.run_path(EXAMPLES / "fleet.py")
    # How many lines each round has given by its end. A round waits for those lines and not for
    # the clock, so the truck's last report is made to expire at once.
    counts, heard = iter([2, 3, 4, 6, 6, 6, 6, 8]), []

    def end_round(_):
        count = next(counts)
        if (len(heard), count) == (4, 6):
            assert tenant.disk("truck").expires_in > 0
            tenant.put("truck", 9, 0, fleet["RADIUS"], expires_in=0.01)
        heard.extend(watcher.stdout.readline().strip() for _ in range(count - len(heard)))

    monkeypatch.setitem(fleet["drive"].__globals__, "time", SimpleNamespace(sleep=end_round))
    with start("fleet.py", "watch", tenant.name, "--interval", 0.1) as watcher:
        assert watcher.stdout.readline().startswith("Watching")
        fleet["drive"](tenant, 1000)
    assert heard == alerts
    assert len(alerts) == 8
    with start("fleet.py", "drive", tenant.name, "--interval", 0.01) as driver:
        assert remaining_lines(driver) == []
    wait_for(lambda: list(tenant.labels()) == [("base", "base")])


def test_the_coverage_monitor_names_the_mast_that_linked_its_sites(start, tenant):
    with start("coverage_monitor.py", tenant.name, "--start", 0, 0, "--end", 12, 0) as monitor:
        assert monitor.stdout.readline().startswith("Watching")
        tenant.insert_many(["west", "east", "middle", "spare"], [2, 10, 6, 6], [0, 0, 0, 1], 2.5)
        assert remaining_lines(monitor) == ["ALERT: middle linked the sites"]


def test_the_percolation_experiment_finds_the_published_thresholds(start, tmp_path):
    with start("percolation.py", "--counts", 2000, "--trials", 40) as experiment:
        lines = remaining_lines(experiment)
    for line, published in zip(lines[:2], (1.12808737, 0.341889), strict=True):
        found, error, _ = map(float, re.findall(r"\d+\.\d+", line))
        assert error < 0.01 * published
        assert found == pytest.approx(published, abs=3 * error)
    assert imread(tmp_path / "percolation.png").std() > 0


@needs_node
def test_the_node_producer_and_subscriber(start, tenant):
    with start("node/subscriber.mjs", tenant.name) as subscriber:
        for _ in range(2):
            with start("node/producer.mjs", tenant.name) as producer:
                assert remaining_lines(producer) == [
                    "a and b connected: false",
                    "d joined a, which absorbed [b]",
                    "a and b connected: true",
                    "with d moved away: null",
                    "disks removed: 1",
                    "e was refused: invalid_argument in r",
                ]
        first, *rest = (json.loads(subscriber.stdout.readline()) for _ in range(6))
    assert first == {"seq": 1, "disk": "d", "component": "a", "absorbed": ["b"], "size": 3}
    assert [each.get("kind") for each in rest] == ["split", "end", None, "split", "end"]
    assert rest == [asdict(event) for event in tenant.events(after=1)]
    assert tenant.component("c").bounds == (98, -1, 100, 1)

    tenant.insert("größer", 50, 0, 50)
    with start("node/subscriber.mjs", tenant.name, 6) as resumed:
        last = json.loads(resumed.stdout.readline())
    assert last == {"seq": 7, "disk": "größer", "component": "a", "absorbed": ["b", "c"], "size": 4}


FEED_LINES = [
    "1 step: a none -> 1, b none -> 2",
    "2 step: b 2 -> 1, c none -> 1",
    "3 step: b 1 -> 3, c 1 -> none",
]


@pytest.mark.parametrize(
    "name", ["stock_rq_feed.py", pytest.param("node/feed.mjs", marks=needs_node)]
)
def test_the_feed_is_read_with_no_diskgraph_client(start, tenant, name):
    with start(name, tenant.name) as program:
        assert remaining_lines(program) == ["stale rows: 1", *FEED_LINES]
    with start(name, tenant.name) as program:
        assert remaining_lines(program)[1:] == [
            "4 step: b 3 -> 1, c none -> 1",
            "5 step: b 1 -> 4, c 1 -> none",
        ]


def test_the_history_table_goes_on_between_runs_and_across_a_drop(start, tenant, tmp_path):
    def stays():
        with start("history.py", tenant.name, "history.db") as recorder:
            assert remaining_lines(recorder) == []
        with closing(sqlite3.connect(tmp_path / "history.db")) as database:
            return database.execute("SELECT * FROM stays ORDER BY rowid").fetchall()

    tenant.create(changes=True)
    tenant.put_many(["a", "b"], [0, 9], [0, 0], 1)
    (*_, began, _), _ = stays()
    tenant.put("b", 2, 0, 1)
    met = next(tenant.events()).at
    assert stays() == [("a", 1, began, None), ("b", 2, began, met), ("b", 1, met, None)]
    tenant.drop()
    tenant.create(changes=True)
    tenant.put("b", 0, 0, 1)
    *ended, (id, group, again, end) = stays()
    assert (id, group, end, [stay[3] for stay in ended]) == ("b", 1, None, [again, met, again])
