"""Webhooks, as the CloudEvents and Standard Webhooks libraries see them."""

import base64
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import chain
from types import SimpleNamespace

import pytest
from cloudevents.core.bindings.http import HTTPMessage, from_http_event
from standardwebhooks import Webhook

from diskgraph_web import webhooks
from tests.support.cli import json_lines, run
from tests.support.servers import free_port

SECRET = "whsec_" + base64.b64encode(bytes(range(32))).decode()


class Receiver(ThreadingHTTPServer):
    """Answers with each of `statuses` in turn, and then with 204. None cuts the connection."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/path-secret"
        self.posts, self.statuses = [], []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    @property
    def events(self):
        return [json.loads(post.body) for post in self.posts]

    def close(self):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        self.server.posts.append(HTTPMessage(dict(self.headers), body))
        if status := self.server.statuses.pop(0) if self.server.statuses else 204:
            self.send_response(status)
            self.send_header(*("Retry-After", 7) if status == 429 else ("Location", "/elsewhere"))
            self.end_headers()
            self.wfile.write(b"" if status == 204 else b"no \x1b[31msuch hook")

    def log_message(self, *arguments):
        pass


@pytest.fixture
def receiver(own):
    return own(Receiver())


@pytest.fixture
def post(tenant, url, receiver, tmp_path):
    """Runs a command on a tenant that has had a merge, a split and an end."""
    tenant.create(changes=True)
    tenant.put_many(["a", "b"], [0, 4], [0, 0], 1)
    tenant.put("d", 2, 0, 1)
    tenant.put("d", 2, 9, 1)
    tenant.remove("d")
    given = [tenant.name, "--url", url, "--webhook", receiver.url, "--state", tmp_path / "state"]
    return lambda command, *more, status=0: run(command, *given, *more, status=status)


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    clock = SimpleNamespace(sleep=taken.append, monotonic=lambda: sum(taken))
    monkeypatch.setattr(webhooks, "time", clock)
    return taken


def test_all_three_commands_post_signed_cloud_events(post, receiver, tenant, tmp_path, monkeypatch):
    monkeypatch.setenv("DISKGRAPH_WEBHOOK_SECRET", SECRET)
    alerts = "alerts", "--anchor", "a", "--no-follow", "--state", tmp_path / "alerts"
    changes = "changes", "--state", tmp_path / "changes"
    for command in (["events"], changes, alerts):
        post(*command)
    tenant.put("d", 2, 0, 1)
    tenant.remove("d")
    for command in (changes, alerts) * 2:
        post(*command)
    kinds = ["merge", "split", "end", "change", "change", "change", "linked", "lost"]
    parsed = [from_http_event(message) for message in receiver.posts]
    assert [event.get_type() for event in parsed] == [f"diskgraph.{kind}" for kind in kinds]
    assert len({event.get_id() for event in parsed}) == len(kinds)
    assert sorted(parsed[-1].get_data()["ids"]) == ["b", "d"]
    for message, event in zip(receiver.posts, parsed, strict=True):
        assert Webhook(SECRET).verify(message.body, message.headers)["id"] == event.get_id()
        assert message.headers["webhook-id"] == event.get_id()


def test_a_receiver_that_is_down_is_tried_again_in_order(post, receiver, pauses):
    receiver.statuses = [204, None, 503, 500, 429]
    told = post("events").stderr
    assert [event["data"]["seq"] for event in receiver.events] == [1, 2, 2, 2, 2, 2, 3]
    assert len({event["id"] for event in receiver.events}) == 3
    assert pauses[0] < pauses[1] < pauses[2] < pauses[3] == 7
    assert "Waiting for http://127.0.0.1" in told
    assert "it answered 503" in told
    assert "path-secret" not in told
    assert "webhook-signature" not in receiver.posts[0].headers


def test_it_gives_up_after_a_day(post, pauses, monkeypatch):
    monkeypatch.setattr(webhooks, "_FIRST_PAUSE_SECONDS", 3600)
    monkeypatch.setattr(webhooks, "_LONGEST_PAUSE_SECONDS", 36_000)
    told = post("events", "--webhook", f"http://127.0.0.1:{free_port()}", status=1).stderr
    assert "has taken nothing for a day" in told


@pytest.mark.parametrize(("status", "reason"), [(404, "such hook"), (307, "not followed")])
def test_a_refusal_stops_it_and_keeps_its_place(post, receiver, status, reason):
    receiver.statuses = [204, status]
    told = post("events", status=1).stderr
    assert str(status) in told
    assert reason in told
    assert "\x1b" not in told
    post("events")
    assert [event["data"]["seq"] for event in receiver.events] == [1, 2, 2, 3]


def test_a_refused_alert_is_posted_again(post, receiver, tenant):
    alerts = "alerts", "--anchor", "a", "--no-follow"
    post(*alerts)
    tenant.put("d", 2, 0, 1)
    receiver.statuses = [400]
    post(*alerts, status=1)
    post(*alerts)
    first, second = receiver.events
    assert first == second


def test_a_large_record_goes_in_numbered_pieces(post, receiver, tenant, url):
    ids = [f"{n}" + "ü" * (120 if n < 300 else 0) for n in range(9000)]
    tenant.put_many(ids, range(100, 27_100, 3), [0] * 9000, 1)
    post("changes")
    pieces = [event["data"] for event in receiver.events]
    assert max(len(message.body) for message in receiver.posts) <= 64_000
    assert [(each["piece"], each["pieces"]) for each in pieces] == [
        (number + 1, len(pieces)) for number in range(len(pieces))
    ]
    assert len({event["id"] for event in receiver.events}) == len(pieces) > 1
    (whole,) = json_lines("changes", tenant.name, "--url", url)
    for column in ("ids", "before", "after"):
        assert list(chain(*(each[column] for each in pieces))) == whole[column]


def test_what_cannot_work_is_refused_before_any_post(post, receiver, tenant, tmp_path, monkeypatch):
    assert "http://" in post("events", "--webhook", "example.org/x", status=2).stderr
    assert "--group" in post("events", "--group", "g", status=2).stderr
    post("events", "--state", tmp_path / "no" / "folder", status=1)
    (tmp_path / "notes").write_text("mine")
    assert "another file" in post("events", "--state", tmp_path / "notes", status=2).stderr
    assert (tmp_path / "notes").read_text() == "mine"
    with monkeypatch.context() as patch:
        patch.setenv("DISKGRAPH_WEBHOOK_SECRET", "open sesame!")
        assert "sesame" not in post("events", status=2).stderr
    assert receiver.posts == []
    post("events")
    assert "another file" in post("changes", status=2).stderr


def test_a_state_of_lost_history_stops_it(post, tenant):
    post("events")
    tenant.drop()
    tenant.create()
    assert "delete" in post("events", status=1).stderr
