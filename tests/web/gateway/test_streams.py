"""Events and changes as server-sent events."""

import socket
from contextlib import ExitStack
from itertools import islice

import jsonschema_rs
import pytest

from diskgraph import Client
from diskgraph_protocol import schemas
from diskgraph_web.gateway import streams
from tests.support.cli import json_lines, run
from tests.support.gateway import Gateway, code_of, messages
from tests.support.servers import RedisServer
from tests.support.workers import ThreadWorker

BOTH = pytest.mark.parametrize("name", ["events", "changes"])


def begin(tenant):
    tenant.create(changes=True)
    tenant.put_many(["a", "b"], [0, 4], [0, 0], 1)
    tenant.put("d", 2, 0, 1)


def toggle(tenant, times):
    """Each time gives one event and one change."""
    for _ in range(times):
        tenant.put("d", 2, 9 - tenant.disk("d").y, 1)


def subscribe(http, path, stack):
    peer = stack.enter_context(socket.socket())
    peer.settimeout(60)
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    peer.connect(("127.0.0.1", http.base_url.port))
    peer.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
    return peer


def read_until(peer, text):
    got = b""
    while text not in got:
        piece = peer.recv(4096)
        assert piece
        got += piece


@BOTH
def test_a_stream_gives_what_json_prints_and_resumes(http, tenant, url, name):
    begin(tenant)
    (first,) = http.backlog(tenant.name, name)
    toggle(tenant, 3)
    rest = http.backlog(tenant.name, name, after=first["id"])
    printed = json_lines(name, tenant.name, "--after", first["id"], "--url", url)
    assert len(rest) == 3
    for message, line in zip(rest, printed, strict=True):
        assert message["data"] == {"at": message["data"]["at"]} | line
        jsonschema_rs.validate(
            schemas.EVENT if name == "events" else schemas.CHANGE, message["data"]
        )

    path = f"/v1/tenants/{tenant.name}/{name}?after={first['id']}"
    with http.stream("GET", path, headers={"Last-Event-ID": rest[1]["id"]}) as stream:
        assert stream.headers["content-type"].startswith("text/event-stream")
        live = messages(stream.iter_lines())
        assert next(live) == rest[2]
        toggle(tenant, 5)
        assert list(islice(live, 5)) == http.backlog(tenant.name, name, after=rest[2]["id"])


@BOTH
def test_lost_history_ends_a_stream_and_is_410(http, tenant, name):
    begin(tenant)
    path = f"/v1/tenants/{tenant.name}/{name}"
    with http.stream("GET", path) as stream:
        live = messages(stream.iter_lines())
        cursor = next(live)["id"]
        tenant.drop()
        (last,) = live
    assert (last["event"], last["data"]["code"]) == ("problem", "tenant_dropped")
    begin(tenant)
    assert code_of(http.get(path, params={"after": cursor}))[0] == 410


def test_a_stream_that_cannot_start_says_why(http, tenant, url):
    path = f"/v1/tenants/{tenant.name}"
    assert code_of(http.get(f"{path}/events")) == (404, "unknown_tenant")
    tenant.put("a", 0, 0, 1)
    assert code_of(http.get(f"{path}/changes")) == (409, "no_changes")
    for query in ("events?after=x", "events?follow=no", "changes?after=1"):
        assert code_of(http.get(f"{path}/{query}")) == (400, "invalid_argument")
    run("quota", tenant.name, "--max-events", 1, "--url", url)
    begin(tenant)
    toggle(tenant, 3)
    assert code_of(http.get(f"{path}/events")) == (410, "events_trimmed")
    assert [each["data"]["seq"] for each in http.backlog(tenant.name, "events", after=3)] == [4]


def test_an_idle_stream_keeps_alive_through_a_restart_of_redis(own, monkeypatch):
    monkeypatch.setattr(streams, "KEEP_ALIVE_SECONDS", 0.05)
    server = own(RedisServer(durable=True))
    own(ThreadWorker(server.url))
    tenant, http = own(Client(server.url)).tenant("acme"), own(Gateway(server.url))
    begin(tenant)
    with http.stream("GET", "/v1/tenants/acme/events?after=1") as stream:
        lines = stream.iter_lines()
        assert list(islice(lines, 6)) == [": keep-alive", ""] * 3
        server.kill()
        assert ": waiting: unreachable" in lines
        server.start()
        toggle(tenant, 1)
        assert next(messages(lines))["data"]["seq"] == 2


def test_subscribers_share_a_few_connections(server, acme, own):
    with ThreadWorker(server.url), ExitStack() as stack:
        begin(acme)
        before, http = len(server.redis.client_list()), own(Gateway(server.url))
        peers = [subscribe(http, "/v1/tenants/acme/events", stack) for _ in range(100)]
        for peer in peers:
            read_until(peer, b"keep-alive")
        toggle(acme, 1)
        for peer in peers:
            read_until(peer, b'"split"')
        assert len(server.redis.client_list()) <= before + 10


@pytest.mark.slow
def test_a_subscriber_that_takes_nothing_is_not_read_for(server, acme, own, monkeypatch):
    rendered, render = [], streams._message
    monkeypatch.setattr(streams, "_message", lambda item: rendered.append(item.seq) or render(item))
    own(ThreadWorker(server.url))
    begin(acme)
    http, ids = own(Gateway(server.url)), [str(n).zfill(250) for n in range(2000)]
    with ExitStack() as stack:
        read_until(subscribe(http, "/v1/tenants/acme/changes", stack), b"keep-alive")
        for _ in range(20):  # 20 MB, of which the kernel's buffers take a few
            acme.put_many(ids, range(100, 20_100, 10), [0] * 2000, 1)
            acme.remove_many(ids)
        assert len(rendered) < 25
        with http.stream("GET", "/v1/tenants/acme/changes") as stream:
            live = messages(stream.iter_lines())
            next(live)
            toggle(acme, 1)
            assert next(live)["data"]["seq"] == 43
