"""Each tenant's jobs a second, and its share of the worker's time."""

import pytest

from diskgraph import Client
from diskgraph_worker.monitoring.activity import Activity
from tests.support.cli import json_lines, run
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker


def test_the_averages_reach_a_steady_load_and_forget_it():
    now = [0.0]
    activity = Activity(lambda: now[0])
    for _ in range(100):
        for tenant, jobs, seconds in (("noisy", 500, 0.6), ("quiet", 2, 0.1)):
            with activity.turn(tenant):
                now[0] += seconds
                activity.count_jobs(tenant, jobs)
        now[0] += 0.3
        report = activity.report()
    assert [*report["noisy"], *report["quiet"]] == pytest.approx([500, 0.6, 2, 0.1], rel=1e-3)
    now[0] += 200
    assert activity.report() == {}


def test_turns_that_have_not_ended_share_the_time():
    now = [0.0]
    activity = Activity(lambda: now[0])
    with activity.turn("a"), activity.turn("b"):
        now[0] += 200
        assert [share for _, share in activity.report().values()] == pytest.approx([0.5, 0.5])


def test_tenants_names_the_noisy_one(server, own):
    client = own(Client(server.url))

    def listed():
        return {row["tenant"]: row for row in json_lines("tenants", "--url", server.url)}

    with ThreadWorker(server.url):
        client.tenant("quiet").create()
        with client.tenant("noisy").batch() as batch:
            jobs = [batch.insert(number, number, 0, 1) for number in range(300)]
        jobs[-1].result()
        rows = wait_for(lambda: (rows := listed())["noisy"]["jobs_per_second"] > 1 and rows)
        assert 0 < rows["quiet"]["jobs_per_second"] <= 0.1
        assert 0 < rows["noisy"]["time_share"] <= 1
        assert "JOBS/S  TIME" in run("tenants", "--url", server.url).stdout
    assert listed()["noisy"]["jobs_per_second"] == 0
