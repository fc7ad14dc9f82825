"""`diskgraph view`, and the fleet of `diskgraph demo --view`."""

import re
import signal
import socket
import sys

import pytest

from diskgraph_cli.fleet import Fleet
from tests.support.cli import run
from tests.support.waiting import wait_for
from tests.support.web import ask, request
from tests.support.workers import Command


def address_of(command):
    command.wait_for_log("http://")
    return wait_for(lambda: re.search(r"(http://\S+)\n", command.log))[1]


def test_it_opens_a_browser_on_the_map_and_stops_on_ctrl_c(url, tenant, tmp_path):
    tenant.put("a", 0, 0, 1)
    browser, opened = tmp_path / "browser", tmp_path / "opened"
    browser.write_text(f'#!/bin/sh\nprintf %s "$1" > {opened}\n')
    browser.chmod(0o700)
    with Command("view", tenant.name, "--url", url, "--port", 0, BROWSER=str(browser)) as view:
        address = address_of(view)
        assert wait_for(lambda: opened.exists() and opened.read_text()) == address
        wait_for(lambda: ask(address, "status")["state"] == "live")
        assert view.stop(signal.SIGINT) == 0
        assert "Traceback" not in view.log


def test_a_map_that_others_can_reach_is_given_a_token(url):
    flags = "--url", url, "--port", 0, "--no-open", "--allow-host", "map.example"
    with Command("view", "acme", *flags) as view:
        address, _, query = address_of(view).partition("?")
        assert request(address, "/").status == 401
        assert request(address, f"/?{query}").status == 303


def test_anchors_reach_the_map(url, tenant):
    tenant.put_many(list("abc"), [0, 1, 9], [0] * 3, 1)
    flags = "--url", url, "--port", 0, "--no-open", "--anchor", "b", "--anchor", "absent"
    with Command("view", tenant.name, *flags) as view:
        address = address_of(view)
        wait_for(lambda: ask(address, "status")["state"] == "live")
        frame = ask(address, "frame", width=90, height=60)
    assert frame["unlinked"] == {"ids": ["c"], "count": 1}
    assert "--anchor" in run("view", "acme", "--url", url, "--anchor", "", status=1).stderr


@pytest.mark.parametrize("flag", ["--token", "--tiles"])
def test_a_bad_option_is_named(url, flag):
    assert flag in run("view", "acme", "--url", url, flag, "short", status=2).stderr


def test_a_port_in_use_is_named(url):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        message = run("view", "acme", "--url", url, "--port", port, status=1).stderr
    assert f"cannot listen on 127.0.0.1, port {port}: Address already in use" in message


@pytest.mark.parametrize("command", [("view", "acme"), ("demo", "--view")])
def test_a_missing_extra_is_named(monkeypatch, command):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert "pip install '.[view]'" in run(*command, status=1).stderr


def test_the_demos_fleet_keeps_merging_and_splitting(tenant):
    tenant.create(sphere="earth")
    fleet = Fleet()
    tenant.put_many(*fleet.at(3600))
    start = tenant.stats().events
    for second in range(3602, 3612, 2):
        assert tenant.put_many(*fleet.at(second)).added == 0
    assert {event.kind for event in tenant.events(start)} == {"merge", "split"}
