"""Workers of earlier releases beside today's.

Their engine must be compiled too, so these tests are opt-in: make test ARGS="-m compiles_afresh"
"""

import random
import signal

import pytest

from diskgraph import Client, StoredDataError
from diskgraph_protocol.keys import TenantKeys
from tests.compatibility.release import RELEASES, released_python_path
from tests.support.disks import assert_holds, scatter
from tests.support.feed_model import EPOCH, Writer
from tests.support.stock import failure_of, queue_of
from tests.support.stored import NEVER, dump, state_of
from tests.support.tenant_model import TenantModel
from tests.support.waiting import wait_for
from tests.support.workers import Command, ThreadWorker, owner_of

pytestmark = pytest.mark.compiles_afresh

KEYS = TenantKeys("acme")
DISKS = scatter(300)


@pytest.fixture
def released(request, release, server, own):
    """Starts a released worker. Its compiled code stays in pytest's cache, for the next run."""
    path = released_python_path(release, request.config.cache.mkdir(f"release-{release}"))
    flags = "--url", server.url, "--snapshot-bytes", 1, "--lease-seconds", 30
    return lambda: own(Command("worker", *flags, PYTHONPATH=path))


@pytest.mark.parametrize("release", RELEASES)
def test_both_serve_a_tenant_that_is_only_inserted_into(server, acme, released, release):
    for part in DISKS.chunks(150):
        with ThreadWorker(server.url, snapshot_bytes=1) as today:
            acme.insert_many(*part.part(0, 100))
            wait_for(lambda today=today: today.metrics.total("snapshots", "published"))
        old = released()
        old.name_on(server)
        acme.insert_many(*part.part(100))
        later = {"1.0.0": "diskgraph.put", "1.1.0": "diskgraph.step"}[release]
        put = queue_of(server, "acme").enqueue(later, disks=[["d0", 0, 0, 1]])
        assert failure_of(put).startswith("unknown_function")
        assert old.stop() == 0
    with ThreadWorker(server.url):
        assert_holds(acme, DISKS)
    assert state_of(server, "acme").format == 1


@pytest.mark.parametrize("release", ["1.1.0"])
def test_both_serve_a_tenant_whose_disks_move_and_go(server, acme, released):
    model = TenantModel()

    def change(seed):
        disks = scatter(100, seed)
        acme.put_many(*disks, expires_in=600)
        acme.remove_many(disks.ids[seed::9])
        model.put(disks.rows())
        model.remove(disks.ids[seed::9])
        assert (dict(acme.labels()), list(acme.events())) == (model.labels, model.events)

    for seed in (1, 3):
        with ThreadWorker(server.url, snapshot_bytes=1) as today:
            change(seed)
            wait_for(lambda today=today: today.metrics.total("snapshots", "published"))
        old = released()
        old.name_on(server)
        change(seed + 1)
        assert old.stop() == 0
    assert state_of(server, "acme").format == 2


@pytest.mark.parametrize("release", ["1.1.0"])
def test_it_serves_a_tenant_of_steps_that_uses_neither_the_feed_nor_times(server, acme, released):
    writer = Writer(acme, random.Random(1))
    for snapshot_bytes in (1, NEVER):
        with ThreadWorker(server.url, snapshot_bytes=snapshot_bytes):
            writer.submit_some(30, with_times=False)
            writer.submit(
                "step", {"ids": ["a"], "xs": [0], "ys": [0], "rs": [1], "expires_in": [600]}
            )
            writer.write()
            wait_for(lambda: state_of(server, "acme").slots)
    released()
    assert (dict(acme.labels()), list(acme.events())) == (writer.model.labels, writer.model.events)
    assert 0 < acme.disk("a").expires_in <= 600


def as_it_is(tenant, moved_by=0, **options):
    id, x, y, r = DISKS.rows()[0]
    tenant.put(id, x + moved_by, y, r, **options)


FIRST_USES = {
    "move": lambda tenant: as_it_is(tenant, 1, expires_in=600),
    "removal": lambda tenant: tenant.remove("d0"),
    "deadline": lambda tenant: as_it_is(tenant, expires_in=600),
    "feed": lambda tenant: tenant.create(changes=True),
    "report time": lambda tenant: as_it_is(tenant, at=EPOCH),
    "removal's time": lambda tenant: tenant.remove("unknown", at=EPOCH),
}


@pytest.mark.parametrize(
    ("release", "use"),
    [
        *(("1.0.0", use) for use in ("move", "removal", "deadline", "feed")),
        *(("1.1.0", use) for use in ("feed", "report time", "removal's time")),
    ],
)
def test_it_refuses_a_later_format_even_with_the_tenant_in_memory(server, acme, own, released, use):
    old = released()
    name = old.name_on(server)
    acme.insert_many(*DISKS)
    wait_for(lambda: state_of(server, "acme").slots)

    # Frozen, it does not see the tenant leave and come back, and so keeps its copy.
    old.process.send_signal(signal.SIGSTOP)
    with ThreadWorker(server.url, tenants=("acme",)) as today:
        server.redis.hset("diskgraph:_owners", "acme", f"{today.name} 0")
        server.redis.incr("diskgraph:_epoch")
        FIRST_USES[use](acme)
    server.redis.hset("diskgraph:_owners", "acme", f"{name} 1")
    before = dump(server, KEYS.data)
    old.process.send_signal(signal.SIGCONT)

    with pytest.raises(StoredDataError, match=r"^newer_format.*upgrade diskgraph"):
        acme.insert("new", 0, 0, 1)
    assert (owner_of(server, "acme"), dump(server, KEYS.data)) == (name, before)
    assert own(Client(server.url)).tenant("other").insert("a", 0, 0, 1).added
    assert old.stop() == 0
    with ThreadWorker(server.url):
        wait_for(lambda: server.redis.llen(KEYS.queue) == 0)
        assert acme.disk("new").r == 1
