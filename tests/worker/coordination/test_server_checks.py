"""Which servers a worker accepts, and what it says about them."""

import shutil
import subprocess

import pytest

from diskgraph import Client, DiskGraphError, ServerError
from tests.support.cli import run
from tests.support.servers import RedisServer, free_port
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

SECRET = "hunter2"


def serves(own, url, **settings):
    own(ThreadWorker(url, **settings)).ready()
    return own(Client(url)).tenant("acme").insert("a", 0, 0, 1).added


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        (["appendonly no"], "persistence is off"),
        (["appendfsync everysec"], "appendfsync everysec"),
        (['rename-command CONFIG ""', "appendonly no"], "persistence is off"),
        (["user default on nopass ~* &* +@all -config -info"], "refuses INFO"),
    ],
)
def test_it_warns_of_what_may_be_lost_and_goes_on(own, caplog, lines, warning):
    assert serves(own, own(RedisServer(durable=True, lines=lines)).url)
    assert warning in caplog.text


def test_a_durable_server_draws_no_warning(own, caplog):
    assert serves(own, own(RedisServer(durable=True)).url)
    assert [text for text in caplog.messages if "compiling" not in text] == []


def test_eviction_is_refused_unless_allowed(own):
    lines = ["maxmemory-policy volatile-lru", 'rename-command CONFIG ""']
    server = own(RedisServer(lines=lines))
    with pytest.raises(ServerError, match=r"volatile-lru.*noeviction.*--allow-eviction"):
        serves(own, server.url)
    assert serves(own, server.url, allow_eviction=True)


def test_a_cluster_is_refused(own):
    server = own(
        RedisServer(tcp=True, lines=["cluster-enabled yes", f"cluster-port {free_port()}"])
    )
    for attempt in (
        lambda: serves(own, server.url),
        lambda: own(Client(server.url)).tenant("acme").stats(),
        lambda: Client(server.url.replace("redis", "redis+cluster")),
    ):
        with pytest.raises(ServerError, match="Redis Cluster, which RQ does not support"):
            attempt()
    assert "Redis Cluster" in run("tenants", "--url", server.url, status=1).stderr


@pytest.mark.parametrize(
    "form",
    [
        "redis://:{secret}@127.0.0.1:{port}",
        "redis://user:{secret}@127.0.0.1:{port}",
        "redis://127.0.0.1:{port}?password={secret}",
        "redis://127.0.0.1:{port}?password={secret}@x&unknown=1",
        "redis://:{secret}/x@127.0.0.1:{port}",
        "redis://:a#{secret}@127.0.0.1:{port}",
        "redis://:{secret}@127.0.0.1:port",
        "ridis://:{secret}@127.0.0.1:{port}",
        "redis+sentinel://:{secret}@127.0.0.1:{port}",
    ],
)
def test_a_wrong_password_reaches_no_error_or_log(own, caplog, form):
    server = own(RedisServer(tcp=True, lines=["requirepass other"]))
    url = form.format(secret=SECRET, port=server.port)
    with pytest.raises(DiskGraphError) as from_client:
        own(Client(url)).tenant("acme").stats()
    with pytest.raises(DiskGraphError) as from_worker:
        own(ThreadWorker(url)).ready()
    said = run("tenants", "--url", url, status=1).output
    assert SECRET not in f"{from_client.value!r} {from_worker.value!r} {said} {caplog.text}"


def test_the_right_password_reaches_no_log_in_an_outage(own, caplog):
    caplog.set_level("DEBUG", "diskgraph_worker")
    server = own(RedisServer(tcp=True, lines=[f"requirepass {SECRET}"]))
    assert serves(own, f"redis://:{SECRET}@127.0.0.1:{server.port}")
    server.kill()
    wait_for(lambda: "trying again" in caplog.text)
    assert SECRET not in caplog.text


@pytest.mark.skipif(
    not (shutil.which("redis-server") and shutil.which("openssl")),
    reason="needs redis-server and openssl: the embedded server has no TLS",
)
def test_tls_works_and_checks_the_certificate(own, tmp_path):
    key, certificate, port = tmp_path / "key", tmp_path / "certificate", free_port()
    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"  # noqa: E501
    subprocess.run([*make.split(), "-keyout", key, "-out", certificate], check=True)
    lines = [f"tls-port {port}", f"tls-cert-file {certificate}", f"tls-key-file {key}"]
    own(RedisServer(binary="redis-server", lines=[*lines, "tls-auth-clients no"]))
    url = f"rediss://127.0.0.1:{port}"
    assert serves(own, f"{url}?ssl_ca_certs={certificate}")
    with pytest.raises(ServerError, match="CERTIFICATE_VERIFY_FAILED"):
        own(Client(url, timeout=0.1)).tenant("acme").stats()
