"""`backup --all` and `restore --all`."""

import pytest

from diskgraph import Client
from diskgraph_protocol.keys import OWNERS, QUEUES, TenantKeys
from tests.support.cli import run
from tests.support.workers import ThreadWorker

NAMES = ["acme", "beta", "coop", "delta"]


@pytest.fixture
def both(urls):
    return ["--url", urls[0], "--url", urls[1]]


@pytest.fixture
def filled(urls):
    """Two tenants on each server. The nth has n disks in a row."""
    with ThreadWorker(*urls):
        for count, name in enumerate(NAMES, 1):
            with Client(urls[count % 2]) as client:
                client.tenant(name).insert_many(range(count), range(count), [0] * count, 1)


def test_every_tenant_of_every_server_comes_back(filled, servers, both, server, own, tmp_path):
    servers[0].redis.delete(OWNERS, QUEUES)  # these tenants are known by their data alone
    folder = tmp_path / "new" / "nightly"
    assert "4 tenants backed up" in run("backup", "--all", folder, *both).stdout
    assert sorted(file.name for file in folder.iterdir()) == [f"{name}.backup" for name in NAMES]
    assert "4 tenants restored" in run("restore", "--all", folder, "--url", server.url).stdout
    own(ThreadWorker(server.url))
    client = own(Client(server.url))
    assert [client.tenant(name).component("0").size for name in client.tenants()] == [1, 2, 3, 4]


def test_one_tenants_trouble_stops_no_other(filled, servers, both, server, tmp_path):
    servers[0].redis.delete(TenantKeys("beta").log)
    (tmp_path / "gone.backup").write_bytes(b"of another day")
    told = run("backup", "--all", tmp_path, *both, status=1)
    assert "3 tenants backed up" in told.stdout
    assert "beta: damaged" in told.stderr
    assert "gone.backup is of no present tenant" in told.stderr

    run("restore", "coop", tmp_path / "acme.backup", "--url", server.url)
    told = run("restore", "--all", tmp_path, "--url", server.url, status=1)
    assert "not restored: coop, gone" in told.stderr
    assert server.redis.hget(TenantKeys("delta").state, "disks") == b"4"
    assert server.redis.hget(TenantKeys("coop").state, "disks") == b"1"
    (tmp_path / "gone.backup").unlink()
    run("restore", "--all", tmp_path, "--replace", "--url", server.url)
    assert server.redis.hget(TenantKeys("coop").state, "disks") == b"3"


def test_a_server_that_is_down_fails_the_run_after_the_rest(filled, servers, both, tmp_path):
    servers[0].kill()
    assert "could not be listed" in run("backup", "--all", tmp_path, *both, status=1).stderr
    assert sorted(file.stem for file in tmp_path.iterdir()) == ["acme", "coop"]


@pytest.mark.parametrize("command", ["backup", "restore"])
def test_it_takes_one_tenant_or_all(command, server, tmp_path):
    for arguments in ([], ["acme"], ["acme", "--all", tmp_path]):
        assert "give either" in run(command, *arguments, "--url", server.url, status=2).stderr


def test_an_empty_folder_is_not_taken_for_a_restore(server, tmp_path):
    told = run("restore", "--all", tmp_path, "--url", server.url, status=2)
    assert "holds no file" in told.stderr
