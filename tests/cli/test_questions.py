"""The commands that ask a tenant, and print its events."""

import json
import subprocess

import pytest

from tests.support.cli import json_lines, run
from tests.support.disks import scatter
from tests.support.workers import DISKGRAPH

EVENT = {"seq": 1, "disk": "d", "component": "a", "absorbed": ["b"], "size": 3}
ABD = {"id": "a", "size": 3, "bounds": [-1, -1, 5, 1]}
STATS = {"disks": 4, "components": 2, "largest": 3, "events": 1, "sphere": None, "gap": 0}


@pytest.fixture
def name(tenant, url, monkeypatch):
    monkeypatch.setenv("DISKGRAPH_URL", url)
    tenant.insert_many(list("abcd"), [0, 4, 99, 2], [0] * 4, 1)
    return tenant.name


@pytest.mark.parametrize(
    ("question", "text", "values"),
    [
        ("stats", "4 disks in the plane: 2 components, the largest of 3; 1 event", [STATS]),
        ("connected a b", "true", [True]),
        ("connected a c --wait 0.01", "false", [False]),
        (
            "connected-since a b",
            "a and b became connected when disk d was inserted, with 3 disks already in the tenant",
            [{"disk": "d", "index": 3}],
        ),
        ("connected-since a c", "not connected", [None]),
        ("component b", "a: 3 disks, bounds -1, -1, 5, 1", [ABD]),
        ("largest -n 1", "a: 3 disks, bounds -1, -1, 5, 1", [ABD]),
        ("members c", "c", ["c"]),
        ("probe -1.5 0 200", "a\nc", [["a", "c"]]),
        ("probe 50 0 1", "a disk there would touch no other", [[]]),
        (
            "nearest -3 0",
            "the point is 2 coordinate units outside the boundary of disk a, which is in component a",
            [{"id": "a", "distance": 2, "component": "a"}],
        ),
        ("events", "1: d merged b into a, now 3 disks", [EVENT]),
    ],
)
def test_each_answers_in_text_and_in_json(name, question, text, values):
    command, *arguments = question.split()
    assert run(command, name, *arguments).stdout == text + "\n"
    assert json_lines(command, name, *arguments) == values


def test_an_error_is_one_line_and_a_status(name):
    refusal = run("connected", name, "a", "nobody", status=1)
    assert refusal.stderr == "Error: unknown_disk: field b: there is no disk 'nobody'\n"
    assert refusal.stdout == ""
    assert "lower-case" in run("stats", "Acme", status=1).stderr


def test_create_checks_the_settings_of_an_existing_tenant(name):
    run("create", f"{name}-2", "--sphere", "mars", "--gap", 5)
    assert json_lines("stats", f"{name}-2")[0].items() >= {"sphere": 3_389_500, "gap": 5}.items()
    assert "settings_conflict" in run("create", name, "--sphere", "mars", status=1).stderr


def test_ids_cannot_steer_the_terminal(name, tenant):
    tenant.insert("[red]\x1b[2J\n", 50, 0, 60)
    assert run("events", name, "--after", 1).stdout.startswith(r"2: [red]\x1b[2J\n merged c")
    assert "\x1b" not in run("members", name, "a").stdout


def test_events_as_cloudevents(name):
    (event,) = map(json.loads, run("events", name, "--json", "--cloudevents").stdout.splitlines())
    assert event.keys() >= {"id", "source", "specversion", "type"}
    assert (event["specversion"], event["data"]) == ("1.0", EVENT)


def test_a_group_prints_each_event_once(name):
    assert json_lines("events", name, "--group", "g") == [EVENT]
    assert json_lines("events", name, "--group", "g") == []


def test_follow_prints_events_as_they_come_and_ends_quietly_on_a_closed_pipe(name, tenant):
    command = [*DISKGRAPH, "events", name, "--follow", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as follower:
        try:
            assert json.loads(follower.stdout.readline()) == EVENT
            tenant.insert("e", 50, 0, 60)
            assert json.loads(follower.stdout.readline())["disk"] == "e"
            follower.stdout.close()
            ids, xs, ys, rs = scatter(100)
            tenant.insert_many(ids, xs, ys + 1000, rs)
            assert (follower.wait(60), follower.stderr.read()) == (0, b"")
        finally:
            follower.kill()
