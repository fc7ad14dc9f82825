"""Each example, run as a user would run it, against a real worker."""

import json
import re
import subprocess
import sys
from contextlib import contextmanager

import pytest
from matplotlib.image import imread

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
    with start("stock_rq.py", tenant.name) as producer:
        before, after, unknown = remaining_lines(producer)
    assert (before, after) == ("before the bridge: False", "after the bridge: True")
    assert unknown.startswith("an unknown disk: unknown_disk: ")


def test_the_coverage_monitor_names_the_mast_that_linked_its_sites(start, tenant):
    with start("coverage_monitor.py", tenant.name, "--start", 0, 0, "--end", 12, 0) as monitor:
        assert monitor.stdout.readline().startswith("Watching")
        tenant.insert_many(["west", "east", "middle", "spare"], [2, 10, 6, 6], [0, 0, 0, 1], 2.5)
        assert remaining_lines(monitor) == ["ALERT: middle linked the sites"]


def test_the_percolation_experiment_finds_the_published_threshold(start, shared_server, tmp_path):
    with start("percolation.py", "--sides", 100, "--trials", 50) as experiment:
        found, error = map(float, re.findall(r"\d+\.\d+", remaining_lines(experiment)[0]))
    assert error < 0.01
    assert found == pytest.approx(1.12808737, abs=3 * error)
    assert imread(tmp_path / "percolation.png").std() > 0
    assert shared_server.keys("*percolation*") == []


@needs_node
def test_the_node_producer_and_subscriber(start, tenant):
    with start("node/subscriber.mjs", tenant.name) as subscriber:
        with start("node/producer.mjs", tenant.name) as producer:
            assert remaining_lines(producer) == [
                "a and b connected: false",
                "d joined a, which absorbed [b]",
                "a and b connected: true",
                "e was refused: invalid_argument in r",
            ]
        first = json.loads(subscriber.stdout.readline())
    assert first == {"seq": 1, "disk": "d", "component": "a", "absorbed": ["b"], "size": 3}
    assert tenant.component("c").bounds == (98, -1, 100, 1)

    tenant.insert("größer", 50, 0, 50)
    with start("node/subscriber.mjs", tenant.name, 1) as resumed:
        second = json.loads(resumed.stdout.readline())
    assert second == {"seq": 2, "disk": "größer", "component": "a", "absorbed": ["c"], "size": 5}
