"""`diskgraph gateway` as a process, used by clients that we did not write."""

import os
import re
import resource
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.limits import MAX_JOB_BYTES, MIB
from tests.support.gateway import Caller, Gateway, GatewayCommand, code_of, messages
from tests.support.waiting import wait_for
from tests.support.workers import ROOT, ThreadWorker

EXAMPLE = ROOT / "examples" / "typescript"


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_manuals_curl_lines_work_on_the_embedded_server(own, tmp_path):
    gateway = own(GatewayCommand("--data-dir", tmp_path))
    script = ROOT / "tests" / "examples" / "follow_http_page.py"
    subprocess.run([sys.executable, script, ROOT / "docs" / "http.md", gateway.address], check=True)
    assert gateway.stop() == 0


def is_refused(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) != 0


@pytest.mark.slow
def test_sigterm_finishes_the_requests_in_hand_and_no_secret_is_logged(server, acme, own):
    with ThreadWorker(server.url):
        acme.create()
    token = "open-sesame-0123456789"
    gateway = own(GatewayCommand("--url", server.url, DISKGRAPH_GATEWAY_TOKEN=token))
    http = own(Caller(gateway.address))
    http.job("acme", "stats", 401, auth=("diskgraph-acme-producer", "sesame"))
    http.headers["Authorization"] = f"Bearer {token}"
    with ThreadPoolExecutor(1) as pool, http.stream("GET", "/v1/tenants/acme/events") as stream:
        reply = pool.submit(http.job, "acme", "put", disks=[["a", 0, 0, 1]])
        wait_for(lambda: server.redis.llen(TenantKeys("acme").queue))
        gateway.process.terminate()
        assert list(messages(stream.iter_lines())) == []
        wait_for(lambda: is_refused(gateway.port))
        own(ThreadWorker(server.url))
        assert reply.result()["added"] == 1
    assert gateway.process.wait(60) == 0
    assert "sesame" not in gateway.log
    assert "Traceback" not in gateway.log


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it sets the limit of another process")
def test_bodies_past_the_limits_are_refused_under_a_cap_on_memory(url, own):
    gateway = own(GatewayCommand("--url", url))
    http, pid = own(Caller(gateway.address)), gateway.process.pid
    http.get("/readyz")
    used = int(re.search(r"VmData:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) << 10
    resource.prlimit(pid, resource.RLIMIT_DATA, (used + 160 * MIB,) * 2)
    for filling, size in ((b" ", 80), (b"[", 8), (b"[],", 8), (b"0,", 24)):
        pieces = [b'{"disks": [', *[filling * (MIB // len(filling))] * size]
        assert code_of(http.post("/v1/tenants/acme/put", content=iter(pieces))) == (
            413,
            "too_large",
        )
    with socket.create_connection(("127.0.0.1", gateway.port), 60) as peer:  # it sends no body
        head = "POST /v1/tenants/acme/put HTTP/1.1\r\nHost: localhost\r\nContent-Length: "
        peer.sendall(f"{head}{MAX_JOB_BYTES + 1}\r\n\r\n".encode())
        assert peer.recv(12) == b"HTTP/1.1 413"
    assert http.get("/readyz").status_code == 200


@pytest.mark.slow
def test_schemathesis_finds_no_fault(server, own, tmp_path):
    own(ThreadWorker(server.url))
    http = own(Gateway(server.url))
    http.job("acme", "create", changes=True)
    http.job("acme", "put", disks=[[name, 0, 0, 1] for name in ("0", "1", "a")])
    (tmp_path / "schemathesis.toml").write_text(
        '[parameters]\n"path.tenant" = "acme"\n"query.follow" = "false"\n'
        '[checks.negative_data_rejection]\nexpected-statuses = ["4xx"]\n'
    )
    # No schema can say that a disk must exist, or that columns must be of one length.
    options = "--seed 1 --max-examples 10 --output-truncate true --phases fuzzing --checks all"
    options += " --exclude-checks positive_data_acceptance"
    program = Path(sys.executable).with_name("schemathesis")
    command = [program, "run", f"{http.address}/openapi.json", *options.split()]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout[:20_000] + ended.stderr


@pytest.mark.slow
@pytest.mark.skipif(
    not (EXAMPLE / "node_modules").exists(), reason="run `npm install` in examples/typescript"
)
def test_the_typescript_example_resumes_after_the_gateway_is_killed(tenant, url, own, tmp_path):
    first = own(GatewayCommand("--url", url))
    folder = shutil.copytree(EXAMPLE, tmp_path / "x", ignore=shutil.ignore_patterns("node_modules"))
    (folder / "node_modules").symlink_to(EXAMPLE / "node_modules")
    where = {"cwd": folder, "env": os.environ | {"DISKGRAPH_GATEWAY": first.address}, "text": True}
    subprocess.run(["npm", "run", "build"], check=True, **where)
    assert subprocess.check_output(
        ["node", "dist/producer.js", tenant.name], **where
    ).splitlines() == [
        "a is in the component of a",
        "b is in the component of b",
        "d is in the component of a",
        "d is in the component of d",
        "e was refused: invalid_argument in r",
    ]
    command = ["node", "dist/subscriber.js", tenant.name]
    with subprocess.Popen(command, stdout=subprocess.PIPE, **where) as subscriber:
        try:
            heard = [subscriber.stdout.readline() for _ in range(2)]
            first.stop(signal.SIGKILL)
            tenant.remove("d")
            own(GatewayCommand("--url", url, port=first.port))
            heard.append(subscriber.stdout.readline())
        finally:
            subscriber.kill()
    assert heard == ["1: merge of a\n", "2: split of a\n", "3: end of d\n"]
