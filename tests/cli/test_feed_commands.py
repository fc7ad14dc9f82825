"""The commands that send steps, and print changes and alerts."""

import json
import re
import signal

import pytest

from tests.support.cli import json_lines, run
from tests.support.waiting import wait_for
from tests.support.workers import Command

TIME = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z"


@pytest.fixture
def name(tenant, url, monkeypatch):
    monkeypatch.setenv("DISKGRAPH_URL", url)
    run("create", tenant.name, "--gap", 1)
    said = run("create", tenant.name, "--changes").stdout
    assert said.endswith("with a gap of 1. Its change feed is on.\n")
    said = run("step", tenant.name, "--put", "gw", 0, 0, 1, "--put", "van", -2, 0, 1).stdout
    assert said == "Added 2 disks, moved 0, removed 0.\n"
    return tenant.name


def test_changes_start_with_a_snapshot_or_after_a_cursor(name):
    assert re.fullmatch(
        f"1: {TIME} snapshot: gw none -> 1, van none -> 1\n", run("changes", name).stdout
    )
    (start,) = json_lines("changes", name)
    assert list(start) == ["seq", "at", "cause", "cursor", "ids", "before", "after"]
    assert json_lines("step", name, "--remove", "van")[0]["removed"] == 1
    (cloud,) = json_lines("changes", name, "--after", start["cursor"], "--cloudevents")
    assert (cloud["type"], cloud["data"]["after"]) == ("diskgraph.change", [None])
    assert cloud["id"] != json_lines("changes", name, "--cloudevents")[0]["id"]
    assert "must be a cursor" in run("changes", name, "--after", 1, status=1).stderr


def test_report_times(name):
    run("put", name, "van", 2, 0, 1, "--at", "2020-06-30T14:00:00+02:00")
    assert run("disk", name, "van").stdout.endswith(
        "in component gw, group 1; reported at 2020-06-30T12:00:00.000Z\n"
    )
    assert json_lines("disk", name, "van")[0]["reported_at"] == 1593518400
    assert run("put", name, "van", 9, 0, 1, "--at", 5).stdout.startswith("Skipped van")
    said = run("remove", name, "van", "--at", 5).stdout
    assert said == "Removed 0 disks. Skipped 1 id with a later report.\n"
    assert json_lines("remove", name, "van", "--at", 5)[0]["stale"] == 1
    assert "its zone" in run("remove", name, "van", "--at", "2020-06-30", status=1).stderr
    run("remove", name, "van", "--at", "noon", status=2)


def test_alerts_take_any_number_of_anchors(name, tenant, tmp_path):
    options = "--state", tmp_path / "state", "--anchor", "gw", "gw2", "--anchor", "gw3"
    assert run("alerts", name, *options, "--no-follow").stdout == ""
    tenant.put_many(["gw2", "gw3", "\x1b"], [20, 40, 40], [0, 0, 0], 1)
    said = run("alerts", name, *options, "--idle-timeout", 0.01).stdout
    assert re.fullmatch(rf"{TIME} linked \(put\): \\x1b, gw2, gw3\n", said)
    tenant.remove("van")
    assert json_lines("alerts", name, *options, "--no-follow", "--lost-after", 999) == []
    (cloud,) = json_lines("alerts", name, *options, "--no-follow", "--cloudevents")
    assert (cloud["type"], cloud["id"]) == ("diskgraph.lost", cloud["data"]["id"])
    run("alerts", name, status=2)
    run("alerts", name, "gw", status=2)


def test_a_killed_alerts_command_misses_nothing(name, url, tenant, tmp_path):
    options = "--state", tmp_path / "state", "--anchor-prefix", "gw", "--url", url
    run("alerts", name, *options, "--no-follow")
    with Command("alerts", name, *options, "--json") as reader:
        with tenant.batch() as batch:
            jobs = [batch.put(n, 0, 0, 1) for n in range(200)]
        wait_for(lambda: "\n" in reader.log)
        reader.stop(signal.SIGKILL)
        heard = list(map(json.loads, reader.log.splitlines()))
    jobs[-1].result()
    heard += json_lines("alerts", name, *options, "--no-follow")
    assert len(heard) <= 201
    assert [*{each["id"]: each["ids"] for each in heard}.values()] == [[str(n)] for n in range(200)]
