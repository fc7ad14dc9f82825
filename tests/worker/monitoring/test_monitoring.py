"""Metrics, liveness, readiness and logs."""

import json
import logging
import threading
from http.client import HTTPConnection

import pytest
from prometheus_client.parser import text_string_to_metric_families

from diskgraph import DiskGraphError
from diskgraph_worker.monitoring.logs import _Json, _Text
from tests.support.cli import json_lines, run
from tests.support.disks import expected, scatter, submit
from tests.support.forked import plant
from tests.support.servers import free_port
from tests.support.stored import state_of
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

DISKS = scatter(300)


@pytest.fixture
def worker(server, own):
    return own(ThreadWorker(server.url, metrics_port=free_port(), snapshot_bytes=1)).ready()


@pytest.fixture
def get(worker):
    def get(path):
        connection = HTTPConnection("127.0.0.1", worker.worker.context.config.metrics_port)
        connection.request("GET", path)
        with connection.getresponse() as reply:
            return reply.status, reply.read().decode()

    return get


@pytest.fixture
def held(worker, monkeypatch):
    """Makes every insertion wait, until the test is over."""
    may_end = threading.Event()
    plant("apply", lambda *_: may_end.wait(), monkeypatch.setattr)
    yield
    may_end.set()


def samples(get):
    return {
        (sample.name.removeprefix("diskgraph_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(get("/metrics")[1])
        for sample in family.samples
    }


def test_metrics_count_the_work_and_name_no_tenant(acme, get):
    acme.insert_many(*DISKS)
    with pytest.raises(DiskGraphError):
        acme.connected("no", "such")
    wait_for(lambda: samples(get)["snapshots_total", "published"] == 1)
    wait_for(lambda: samples(get)["jobs_total", "failed"] == 1)
    counts = {
        ("jobs_total", "finished"): 1,
        ("disks_total",): 300,
        ("merges_total",): len(expected(DISKS)[1]),
        ("commit_seconds_count",): 2,
        ("lease_changes_total", "gained"): 1,
        ("tenants_owned",): 1,
        ("tenants_loaded",): 1,
    }
    assert counts.items() <= samples(get).items()
    assert "acme" not in get("/metrics")[1]


def test_metrics_show_the_depth_and_age_of_a_backlog(acme, get, held):
    submit(acme, DISKS, 100)
    wait_for(lambda: samples(get)["queue_depth",] == 3)
    assert 0 < samples(get)["queue_age_seconds",] < 60


def test_an_outage_fails_readiness_but_not_liveness(server, get):
    assert get("/readyz") == get("/livez") == (200, "ok\n")
    server.kill()
    wait_for(lambda: get("/readyz")[0] == 503)
    assert get("/livez")[0] == 200
    server.start()
    wait_for(lambda: get("/readyz")[0] == 200)


def test_a_stuck_turn_fails_liveness(acme, get, held, monkeypatch):
    monkeypatch.setattr("diskgraph_worker.worker.STUCK_SECONDS", 0.2)
    acme.submit.insert("a", 0, 0, 1)
    wait_for(lambda: get("/livez")[0] == get("/readyz")[0] == 503)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_dead_thread_fails_liveness(worker, get):
    worker.worker._coordinators[0]._heartbeat.beat = lambda: 1 / 0
    wait_for(lambda: get("/livez") == (503, "a thread has died\n"))


def test_a_port_in_use_is_a_clear_error(server, worker, own):
    port = worker.worker.context.config.metrics_port
    with pytest.raises(DiskGraphError, match=f"cannot listen on 127.0.0.1:{port}"):
        own(ThreadWorker(server.url, metrics_port=port)).ready()


def test_a_users_text_cannot_forge_a_log_line():
    text = "a\n2026 ERROR \x1b[2J"
    record = logging.makeLogRecord({"msg": text, "tenant": "acme", "levelname": "WARNING"})
    assert _Text().format(record).endswith(r"[acme] a\n2026 ERROR \x1b[2J")
    assert json.loads(_Json().format(record))["message"] == text


def test_tenants_shows_owner_size_backlog_and_snapshot_age(server, acme, worker):
    acme.insert_many(*DISKS)
    wait_for(lambda: state_of(server, "acme").slots)
    (listing,) = json_lines("tenants", "--url", server.url)
    assert (listing["owner"], listing["disks"], listing["backlog"]) == (worker.name, 300, 0)
    assert 0 <= listing["snapshot_age_seconds"] < 60
    worker.close()
    acme.submit.stats()
    _, row = run("tenants", "--url", server.url).stdout.splitlines()
    assert row.split()[:5] == ["acme", "-", "300", str(listing["components"]), "1"]
