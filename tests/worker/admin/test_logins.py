"""The users that `diskgraph grant` makes reach one tenant of one database, and go with it."""

import asyncio

import pytest
import redis

from diskgraph import AsyncClient, Client, ServerError
from diskgraph_protocol.keys import DATABASE_PREFIX, TenantKeys
from diskgraph_worker.admin.grants import url_for
from tests.support.cli import json_lines, run
from tests.support.servers import RedisServer
from tests.support.workers import ThreadWorker

KEYS = TenantKeys("acme")


def logins(server):
    return sorted(set(server.redis.acl_users()) - {"default", "operator"})


def grant(url):
    return json_lines("grant", "acme", "--url", url)[0]


def test_logins_go_with_a_tenant_that_python_drops_and_stay_gone(own, tmp_path):
    (tmp_path / "users.acl").touch()
    server = own(RedisServer(lines=[f"aclfile {tmp_path / 'users.acl'}"]))
    grant(server.url)
    own(Client(own(redis.from_url(server.url, protocol=3)))).tenant("acme").drop()
    assert logins(server) == []

    async def drop():
        async with AsyncClient(server.url) as client:
            await client.tenant("acme").drop()

    grant(server.url)
    asyncio.run(drop())
    server.kill()
    server.start()
    assert logins(server) == []


def test_a_caller_who_may_not_delete_logins_is_told(server, own, recwarn):
    server.redis.execute_command("ACL", "SETUSER", "operator", "on", ">pw", "~*", "+@all", "-acl")
    url = url_for(server.url, "operator", "pw")
    run("quota", "acme", "--max-disks", 1, "--url", url)
    own(Client(url)).tenant("acme").drop()
    assert len(recwarn) == 0

    grant(server.url)
    with pytest.warns(RuntimeWarning, match="grant acme --revoke"):
        own(Client(url)).tenant("acme").drop()
    assert "could not be deleted" in run("drop", "acme", "--url", url).stderr
    run("drop", "acme", "--url", server.url)
    assert (logins(server), server.keys("*acme*")) == ([], [])


def test_a_login_of_database_1_is_confined_to_it_or_refused(server, own):
    url = f"{server.url}?db=1"
    if b"databases" not in server.redis.execute_command("ACL", "GETUSER", "default"):
        assert "use database 0" in run("grant", "acme", "--url", url, status=1).stderr
        assert logins(server) == []
        return
    of_0, of_1 = grant(server.url), grant(url)
    own(ThreadWorker(server.url))
    own(ThreadWorker(url))
    for urls in (of_0, of_1):
        assert own(Client(urls["producer"])).tenant("acme").insert("a", 0, 0, 1).added
    for role in ("producer", "subscriber"):
        for stray in (of_1[role].removesuffix("?db=1"), of_0[role] + "?db=1"):
            with pytest.raises(redis.exceptions.NoPermissionError):
                own(redis.from_url(stray)).xlen(KEYS.events)
    run("drop", "acme", "--url", url)
    assert logins(server) == ["diskgraph-acme-producer", "diskgraph-acme-subscriber"]


def test_a_released_login_of_database_1_goes_with_that_tenant_only(server):
    server.redis.execute_command("ACL", "SETUSER", "diskgraph-acme-producer", "on", "+select|1")
    for url, left in ((server.url, 1), (f"{server.url}?db=1", 0)):
        run("quota", "acme", "--max-disks", 1, "--url", url)
        run("drop", "acme", "--url", url)
        assert len(logins(server)) == left


def test_a_released_login_which_may_not_read_the_prefix_still_works(server, own):
    url = grant(server.url)["producer"]
    (rules,) = [line for line in server.redis.acl_list() if "acme-producer" in line]
    assert f" %R~{DATABASE_PREFIX}" in rules
    words = rules.replace(f" %R~{DATABASE_PREFIX}", "").split()[2:]
    server.redis.execute_command("ACL", "SETUSER", "diskgraph-acme-producer", "reset", *words)
    own(ThreadWorker(server.url))
    tenant = own(Client(url)).tenant("acme")
    assert tenant.insert("a", 0, 0, 1).added
    with pytest.raises(ServerError, match=r"^denied"):
        tenant.drop()
