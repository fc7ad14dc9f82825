"""The commands that ask a tenant, and print its events."""

import json
import signal
import subprocess

import pytest

from tests.support.cli import json_lines, run
from tests.support.disks import scatter
from tests.support.workers import DISKGRAPH, Command

EVENT = {"seq": 1, "disk": "d", "component": "a", "absorbed": ["b"], "size": 3}
ABD = {"id": "a", "size": 3, "bounds": [-1, -1, 5, 1]}
DISK = {"id": "b", "x": 4, "y": 0, "r": 1, "component": "a", "expires_at": None, "expires_in": None}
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
        ("connected a b --wait-apart 0.01", "true", [True]),
        ("connected a c --wait-apart 600", "false", [False]),
        ("path b a", "b\nd\na", [["b", "d", "a"]]),
        ("path a c", "a and c are not connected", [None]),
        ("neighbors d", "a\nb", [["a", "b"]]),
        ("neighbors c", "c touches no other disk", [[]]),
        ("disk b", "b: centre 4, 0; radius 1; in component a", [DISK]),
        ("component b", "a: 3 disks, bounds -1, -1, 5, 1", [ABD]),
        ("largest -n 1", "a: 3 disks, bounds -1, -1, 5, 1", [ABD]),
        ("members c", "c", ["c"]),
        ("probe -1.5 0 200", "a\nc", [["a", "c"]]),
        ("probe 50 0 1", "a disk there would touch no other", [[]]),
        (
            "nearest -3 0",
            "the point is 2 coordinate units outside the boundary of disk a, "
            "which is in component a",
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


def test_nearest_gives_metres_on_a_sphere(name):
    run("create", f"{name}-2", "--sphere", "earth")
    run("put", f"{name}-2", "mast", -70, 40, 500)
    said = run("nearest", f"{name}-2", -70, 40).stdout
    assert said.startswith("the point is 500 m inside the boundary of disk mast")


def test_put_and_remove(name, tenant):
    assert run("put", name, "e", -2, 0, 1).stdout == "Added e, which is in component a.\n"
    kept = run("put", name, "e", -2, 0, 1, "--expires-in", 3600).stdout
    assert kept == "Kept e, which is in component a. It expires in 3,600 s.\n"
    assert "; expires in 3," in run("disk", name, "e").stdout
    moved = {"component": "e", "added": False, "moved": True, "events": 1}
    assert json_lines("put", name, "e", -9, 0, 1) == [moved]
    assert "field r" in run("put", name, "e", 0, 0, -1, status=1).stderr

    run("remove", name, "e", "--dry-run", status=2)
    assert run("remove", name, "--", "e", "-5").stdout == "Removed 1 disk. 1 id matched no disk.\n"
    assert json_lines("remove", name, "d") == [{"removed": 1, "unknown": 0, "events": 1}]
    assert "no_history" in run("connected-since", name, "a", "b", status=1).stderr
    run("connected", name, "a", "b", "--wait", 1, "--wait-apart", 1, status=2)


def test_events_of_every_kind_as_json_and_cloudevents(name, tenant):
    tenant.remove("a")
    tenant.put("d", 50, 0, 1)
    tenant.remove("c")
    events = json_lines("events", name, "--after", 1)
    assert events[0] == {
        "seq": 2,
        "disk": "a",
        "component": "a",
        "absorbed": [],
        "size": 2,
        "kind": "rename",
        "parts": [{"id": "b", "size": 2}],
    }
    clouds = json_lines("events", name, "--after", 1, "--cloudevents")
    assert [each["data"] for each in clouds] == events
    kinds = "rename", "split", "end"
    assert [each["type"] for each in clouds] == [f"diskgraph.{kind}" for kind in kinds]


def test_events_after_the_end_says_where_the_end_is(name):
    refusal = run("events", name, "--after", 7, status=1).stderr
    assert refusal.endswith(f"{name} has no event 7 to start after: its last is number 1\n")


def test_a_command_says_that_it_has_no_worker(server):
    waiting, error = run(
        "stats", "t", "--url", server.url, "--timeout", 1.3, status=1
    ).stderr.splitlines()
    assert waiting.startswith("Waiting for a worker to answer for tenant t: is `diskgraph worker`")
    assert error.startswith("Error: timeout")


def test_follow_says_that_the_tenant_is_missing_and_the_server_frozen(server):
    with Command(
        "events", "t", "--follow", "--url", f"{server.url}?socket_timeout=900"
    ) as follower:
        follower.wait_for_log("Waiting for tenant t, which does not exist yet")
        server.process.send_signal(signal.SIGSTOP)
        follower.wait_for_log(f"Waiting for the server: {server.url} does not answer")
        server.process.send_signal(signal.SIGCONT)
        follower.wait_for_log("answers again")
