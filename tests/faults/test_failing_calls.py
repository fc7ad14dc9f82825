"""Each call that a tenant's puts, removals and expiry make to Redis fails in turn."""

import pytest

from diskgraph import Client
from tests.support.proxy import Proxy, fail_each_call
from tests.support.stored import state_of
from tests.support.tenant_model import TenantModel
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

ROWS = [["a", 0, 0, 1], ["b", 4, 0, 1], ["c", 99, 0, 1], ["d", 2, 0, 1]]
CALLS = {
    "worker": {"assign", "peek", "commit", "draft", "publish", "HGETALL", "HGET"},
    "client": {"HSET", "RPUSH", "EXEC", "XREAD", "XRANGE"},
}


def snapshots_ended(worker):
    return sum(worker.metrics.total("snapshots", end) for end in ("published", "abandoned"))


def unload_all(worker):
    memory = worker.worker.context.memory
    for holder in list(memory._sizes):
        holder.unload_if_idle()
    return not memory.used_bytes


def scenario(server, tenant, worker):
    """Put, snapshot, recover, move, remove, expire, ask and listen."""
    model, snapshots = TenantModel(), snapshots_ended(worker)
    assert tenant.put_many(*zip(*ROWS, strict=True)).added == model.put(ROWS)["added"]
    wait_for(lambda: snapshots_ended(worker) > snapshots)
    wait_for(lambda: unload_all(worker))
    with tenant.batch() as batch:
        moved, removed = batch.put("d", 97, 0, 1), batch.remove("c")
        batch.put("d", 97, 0, 1, expires_in=0.001)  # last, since it may expire before any next job
    assert (moved.result().moved, removed.result().removed) == (1, 1)
    model.put([["d", 97, 0, 1]])
    for id in "cd":
        model.remove([id])
    wait_for(lambda: state_of(server, tenant.name).disks == 2)
    assert list(tenant.labels()) == list(model.labels.items())
    assert list(tenant.events()) == model.events


@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.parametrize("victim", ["worker", "client"])
def test_every_call_may_fail_before_or_after_it_takes_effect(server, own, victim, when):
    proxy = own(Proxy(server))
    urls = (proxy.url, server.url) if victim == "worker" else (server.url, proxy.url)
    worker, client = own(ThreadWorker(urls[0], snapshot_bytes=1)), own(Client(urls[1]))
    failed = fail_each_call(
        proxy,
        when,
        lambda name: scenario(server, client.tenant(name), worker),
        lambda command, name: command == [b"EXEC"] or any(name.encode() in w for w in command),
    )
    assert failed >= CALLS[victim]
