"""`worker`, `serve`, `demo` and the embedded server, as real processes."""

import json
import os
import re
import signal
import stat
import subprocess
from pathlib import Path

import pytest
import redis

from diskgraph import Client, ServerError
from diskgraph_cli.commands.serving import serve, worker
from diskgraph_protocol.keys import LEASES
from diskgraph_worker.embedded.server import embedded_server, try_lock
from diskgraph_worker.servers import Server
from tests.support.cli import json_lines, run
from tests.support.servers import free_port
from tests.support.waiting import wait_for
from tests.support.workers import DISKGRAPH, Command, clean_environment, workers_on


def has_no_server(folder):
    with (folder / "keeper.lock").open() as lock:
        return try_lock(lock)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_worker_stops_cleanly_and_logs_json(server, acme, own, number):
    command = own(Command("worker", DISKGRAPH_URL=server.url, DISKGRAPH_LOG_FORMAT="json"))
    command.name_on(server)
    assert acme.insert("a", 0, 0, 1).added
    assert command.stop(number) == 0
    assert workers_on(server) == []
    assert json.loads(command.log.splitlines()[-1])["message"].endswith("has stopped")


def test_processes_are_restarted_and_end_with_a_killed_parent(server, own):
    command = own(Command("worker", "--url", server.url, "--processes", 2, "--lease-seconds", 1))
    first, _ = wait_for(lambda: len(workers_on(server)) == 2 and workers_on(server), 200)
    os.kill(int(first.split("-")[-2]), signal.SIGKILL)
    wait_for(lambda: len(set(workers_on(server)) - {first}) == 2)
    command.stop(signal.SIGKILL)
    wait_for(lambda: set(workers_on(server)) <= {first})


def test_every_option_of_a_worker_has_a_variable():
    for option in (*worker.params, *serve.params):
        assert option.envvar == "DISKGRAPH_" + option.opts[0][2:].upper().replace("-", "_")


def test_serve_is_durable_private_and_shared_by_other_commands(own, tmp_path):
    command = own(Command("serve", "--data-dir", tmp_path))
    command.wait_for_log("is serving")
    url = (tmp_path / "url").read_text().strip()
    connection = own(redis.from_url(url))
    settings = connection.config_get("append*", "port", "unixsocket")
    assert (settings["appendonly"], settings["appendfsync"], settings["port"]) == (
        "yes",
        "always",
        "0",
    )
    assert stat.S_IMODE(os.stat(settings["unixsocket"]).st_mode) == 0o600
    own(Client(url)).tenant("acme").insert("a", 0, 0, 1)
    pid = connection.info()["process_id"]
    assert json_lines("stats", "acme", "--data-dir", tmp_path)[0]["disks"] == 1
    assert connection.info()["process_id"] == pid

    command.stop(signal.SIGKILL)
    wait_for(lambda: has_no_server(tmp_path))
    assert json_lines("stats", "acme", "--data-dir", tmp_path)[0]["disks"] == 1
    assert has_no_server(tmp_path)


def test_commands_that_start_together_share_one_server(tmp_path):
    commands = [
        subprocess.Popen([*DISKGRAPH, "create", name, "--data-dir", tmp_path]) for name in "abc"
    ]
    assert [command.wait(200) for command in commands] == [0, 0, 0]
    assert [each["tenant"] for each in json_lines("tenants", "--data-dir", tmp_path)] == list("abc")
    assert has_no_server(tmp_path)


def test_a_folder_too_deep_for_a_socket_and_oddly_named_works(tmp_path):
    folder = tmp_path / ('a "deep" földer #1 %20 ' * 8)
    with embedded_server(folder) as url, redis.from_url(url) as connection:
        socket = Path(connection.config_get("unixsocket")["unixsocket"])
        assert stat.S_IMODE(socket.parent.stat().st_mode) == 0o700
    assert not socket.exists()


def test_a_killed_embedded_server_is_started_again(tmp_path):
    with embedded_server(tmp_path) as url, Client(url) as client, redis.from_url(url) as connection:
        client.tenant("acme").submit.stats()
        os.kill(connection.info()["process_id"], signal.SIGKILL)
        client.tenant("acme").submit.stats()
        assert json_lines("tenants", "--data-dir", tmp_path)[0]["backlog"] == 2


def test_tcp_needs_a_password(own, tmp_path):
    flags, port = ["serve", "--data-dir", tmp_path, "--port"], free_port()
    assert "needs a password" in run(*flags, port, status=2).stderr
    command = own(Command(*flags, port, DISKGRAPH_PASSWORD="hunter 2/"))
    command.wait_for_log("is serving")
    with pytest.raises(ServerError, match=r"^denied"):
        own(Client(f"redis://127.0.0.1:{port}")).tenant("acme").stats()
    tenant = own(Client(f"redis://:hunter%202%2F@127.0.0.1:{port}")).tenant("acme")
    assert tenant.insert("a", 0, 0, 1).added
    assert command.stop() == 0
    assert "hunter" not in command.log
    assert has_no_server(tmp_path)


def test_the_variables_that_kubernetes_sets_for_a_service_are_ignored(own, tmp_path):
    link = f"tcp://127.0.0.1:{free_port()}"
    variables = {"DISKGRAPH_PORT": link, "DISKGRAPH_METRICS_PORT": link}
    command = own(Command("serve", "--data-dir", tmp_path, **variables))
    command.wait_for_log("is serving")
    assert command.stop() == 0
    assert "127.0.0.1" not in command.log


def test_the_urls_that_serve_prints_work_at_once_with_the_password_variable(
    own, tmp_path, monkeypatch
):
    command = own(
        Command("serve", "--data-dir", tmp_path, "--port", free_port(), DISKGRAPH_PASSWORD="a b")
    )
    wait_for(lambda: re.search(r"^unix://", command.log, re.MULTILINE), 200)
    monkeypatch.setenv("DISKGRAPH_PASSWORD", "a b")
    socket_url = re.search(r"^unix://\S+$", command.log, re.MULTILINE)[0]
    assert own(Server(socket_url).redis).zcard(LEASES) == 1
    command.wait_for_log("Also on")
    for url in (socket_url, re.search(r"redis://\S+\d", command.log)[0]):
        run("create", "acme", "--url", url)

    os.kill(watchdog_pid(socket_url), signal.SIGKILL)
    assert command.process.wait(60) == 1
    assert "the embedded server has stopped" in command.log


def watchdog_pid(url):
    with Server(url).redis as connection:
        pid = connection.info()["process_id"]
    return int(subprocess.check_output(["ps", "-o", "ppid=", "-p", str(pid)]))


def test_the_demo_shows_events_and_the_same_answers_after_a_restart(tmp_path):
    environment = clean_environment(TMPDIR=str(tmp_path))
    shown = subprocess.check_output([*DISKGRAPH, "demo"], env=environment, text=True)
    assert " merged " in shown
    assert "are the same after the restart" in shown
    assert [path for path in tmp_path.rglob("*") if not path.is_dir()] == []
