"""When a snapshot is written, with and without a backlog."""

from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.storage.reader import read_manifest
from tests.support.disks import assert_each_ran_once, scatter, submit
from tests.support.stored import state_of
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker


def test_a_bulk_load_gets_one_snapshot_at_its_end(server, acme, own, monkeypatch):
    monkeypatch.setattr("diskgraph_worker.storage.store.MOST_JOBS", 1)
    disks = scatter(10_000)
    jobs = submit(acme, disks, 500)
    worker = own(ThreadWorker(server.url, snapshot_bytes=1))
    assert_each_ran_once(jobs, disks)
    wait_for(lambda: worker.metrics.total("snapshots", "published"))
    (slot,) = state_of(server, "acme").slots
    assert read_manifest(server.redis, TenantKeys("acme"), slot).seq == len(jobs)


def test_a_log_of_many_small_commits_is_cut_short_under_a_backlog(server, acme, own, monkeypatch):
    monkeypatch.setattr("diskgraph_worker.storage.store.MOST_JOBS", 1)
    disks = scatter(200)
    jobs = submit(acme, disks, 1)
    worker = own(ThreadWorker(server.url, snapshot_bytes=1))
    assert_each_ran_once(jobs, disks)
    wait_for(lambda: worker.metrics.total("snapshots", "published") >= 2)
