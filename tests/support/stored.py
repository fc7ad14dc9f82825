"""Tenants with a known shape in Redis."""

from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.storage.reader import read_state
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

NEVER = 1 << 40  # as `snapshot_bytes`


def state_of(server, name):
    return read_state(server.redis, TenantKeys(name))


def store_with_two_snapshots(server, tenant, disks):
    """A snapshot after a tenth of the disks, another after six tenths, and a log after that."""
    tenth = len(disks.ids) // 10
    with ThreadWorker(server.url, snapshot_bytes=1) as worker:
        for count, part in enumerate((disks.part(0, tenth), disks.part(tenth, 6 * tenth)), 1):
            tenant.insert_many(*part)
            wait_for(lambda n=count: worker.sample("snapshots_total", outcome="published") == n)
    with ThreadWorker(server.url, snapshot_bytes=NEVER):
        for chunk in disks.part(6 * tenth).chunks(2 * tenth):
            tenant.insert_many(*chunk)
    assert len(state_of(server, tenant.name).slots) == 2


def dump(server, keys):
    return {key: server.redis.dump(key) for key in keys}
