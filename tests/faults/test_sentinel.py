"""A real failover on loopback."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import pytest

from diskgraph import Client, JobTimeoutError, ServerError
from diskgraph_protocol.keys import TenantKeys
from tests.support.disks import assert_holds, expected, scatter
from tests.support.forked import ForkedWorker
from tests.support.servers import RedisServer
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

DISKS = scatter(600)
EAGER_SYNC = "repl-diskless-sync-delay 0"


def test_a_failover_under_load_loses_no_result_that_waited_for_a_replica(own):
    master = own(RedisServer(tcp=True, lines=[EAGER_SYNC]))
    follow = [EAGER_SYNC, f"replicaof 127.0.0.1 {master.port}"]
    replicas = [own(RedisServer(tcp=True, lines=follow)) for _ in "ab"]
    for replica in replicas:
        wait_for(lambda r=replica: r.redis.info("replication")["master_link_status"] == "up")
    watch = [f"monitor main 127.0.0.1 {master.port} 1", "down-after-milliseconds main 500"]
    sentinel = own(
        RedisServer(tcp=True, flags=["--sentinel"], lines=[f"sentinel {each}" for each in watch])
    )

    def replicas_known():
        found = sentinel.redis.sentinel_slaves("main")
        return sum(each.get("master-link-status") == "ok" for each in found) == 2

    wait_for(replicas_known)
    url = f"redis+sentinel://127.0.0.1:{sentinel.port}/main"
    own(ForkedWorker(url, snapshot_bytes=1, lease_seconds=2))
    tenant, (_, events) = own(Client(url, wait_replicas=1)).tenant("acme"), expected(DISKS)
    with ThreadPoolExecutor(1) as pool:
        results = pool.submit(lambda: [tenant.insert_many(*part) for part in DISKS.chunks(5)])
        wait_for(lambda: int(master.redis.hget(TenantKeys("acme").state, "disks") or 0) >= 200)
        heard = list(itertools.islice(tenant.events(), 5))
        master.kill()
        assert sum(result.added for result in results.result()) == 600
    assert heard + list(tenant.events(after=heard[-1])) == events
    assert_holds(tenant, DISKS)
    assert sentinel.redis.sentinel_get_master_addr_by_name("main", return_responses=True) in [
        (b"127.0.0.1", replica.port) for replica in replicas
    ]
    with pytest.raises(ServerError, match=r"is a Sentinel: use redis\+sentinel://"):
        own(ThreadWorker(sentinel.url)).ready()


def test_a_result_that_no_replica_has_is_not_final(server, own):
    own(ThreadWorker(server.url)).ready()
    with pytest.raises(JobTimeoutError, match=r"^not_replicated.*0 of 1"):
        own(Client(server.url, wait_replicas=1, timeout=2)).tenant("acme").insert("a", 0, 0, 1)
