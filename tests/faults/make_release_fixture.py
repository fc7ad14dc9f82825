"""Stores a small tenant in the current format: python -m tests.faults.make_release_fixture

Run it once for each new format version. The folders of earlier versions never change.
"""

import json
from base64 import b64encode
from dataclasses import asdict
from itertools import chain
from pathlib import Path

from diskgraph import Client
from diskgraph_protocol.keys import JOB_PREFIX, TenantKeys
from diskgraph_protocol.limits import MAX_EXPIRY_SECONDS
from diskgraph_worker.admin.backup import back_up
from diskgraph_worker.servers import Server
from diskgraph_worker.storage.records import FORMAT_VERSION
from tests.support.disks import Disks, scatter
from tests.support.feed_model import EPOCH, FeedModel, Writer, columns
from tests.support.servers import RedisServer
from tests.support.stock import queue_of
from tests.support.stored import NEVER, state_of
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

KEYS = TenantKeys("acme")
SPHERE, GAP, CRS = 1_737_400.0, 25.0, "IAU_2015:30100"


def commands_that_rebuild(redis, keys):
    """Plain commands, since one server's DUMP does not load on another."""
    for key in keys:
        if redis.type(key) == b"hash":
            yield "HSET", key, *chain(*redis.hgetall(key).items())
        elif redis.type(key) == b"stream":
            for entry_id, fields in redis.xrange(key):
                yield "XADD", key, entry_id, *chain(*fields.items())
            for group in redis.xinfo_groups(key):
                yield "XGROUP", "CREATE", key, group["name"], group["last-delivered-id"]


def store(server, tenant):
    """A snapshot of format 1, one of the current format, and then a log with every kind of write.

    Returns the model of the tenant, its disks, and a cursor of the start of its feed.
    """
    ids, xs, ys, rs = scatter(60)
    rows = Disks(["007", 'Zürich "1"', *ids[2:]], xs + 176, ys, rs * 30_000).rows()
    moved = [[id, x, y + 0.7, r] for id, x, y, r in rows]
    writer = Writer(tenant, None)
    model = writer.model = FeedModel(sphere=SPHERE, gap=GAP)

    def write(name, arguments, **options):
        writer.submit(name, arguments | options)
        writer.write()

    with ThreadWorker(server.url, snapshot_bytes=NEVER):
        tenant.create(SPHERE, GAP, crs=CRS)
    with ThreadWorker(server.url, snapshot_bytes=1) as worker:
        write("insert_many", columns(rows[:40]))
        wait_for(lambda: worker.metrics.total("snapshots", "published") == 1)
    with ThreadWorker(server.url, snapshot_bytes=NEVER):
        writer.turn_feed_on()
        write("remove_many", {"ids": ids[5:10]}, at=EPOCH)
        write("put_many", columns(moved[10:15]), expires_in=MAX_EXPIRY_SECONDS)
    with ThreadWorker(server.url, snapshot_bytes=1) as worker:
        write("put_many", columns(moved[30:50]), at=[EPOCH + n / 4 for n in range(20)])
        wait_for(lambda: worker.metrics.total("snapshots", "published") == 1)
    with ThreadWorker(server.url, snapshot_bytes=NEVER):
        write("put_many", columns(rows[13:18]), expires_in=MAX_EXPIRY_SECONDS)
        write("put_many", columns(moved[20:23]), expires_in=0.01, at=EPOCH)
        model.expire(0.01)
        wait_for(lambda: tenant.stats().disks == len(model.disks))
        write("step", columns(rows[32:38]), remove=ids[2:4], at=EPOCH + 1)
        write("insert_many", columns([rows[2], *rows[50:]]))
        writer.assert_all()
        disks = list(map(tenant.disk, model.disks))
    assert len(state_of(server, tenant.name).slots) == 2
    return model, disks, writer.cursor


def main():
    folder = Path(__file__).with_name("released") / f"format-{FORMAT_VERSION}"
    folder.mkdir(parents=True)
    with RedisServer() as server, Client(server.url) as client:
        tenant = client.tenant(KEYS.name)
        model, disks, cursor = store(server, tenant)
        server.redis.xgroup_create(KEYS.events, "readers", "2")
        with (folder / "acme.backup").open("wb") as file:
            back_up(Server(server.url), KEYS, file)
        stock = queue_of(server, KEYS.name).enqueue("diskgraph.connected", a="007", b="007")
        ours = tenant.submit.put("007", *model.disks["007"])
        results = {stock.id: True, ours.id: model.put([["007", *model.disks["007"]]])}
        keys = [*KEYS.data, *(JOB_PREFIX + job_id for job_id in results)]
        commands = [
            [
                b64encode(part if isinstance(part, bytes) else part.encode()).decode()
                for part in each
            ]
            for each in commands_that_rebuild(server.redis, keys)
        ]
    files = {
        "keys.json": {"commands_in_base64": commands, "queued_results": results},
        "expected.json": {
            "settings": [SPHERE, GAP],
            "labels": list(model.labels.items()),
            "events": list(map(asdict, model.events)),
            "geometry": list(zip(*model.disks.values(), strict=True)),
            "deadlines": [disk.expires_at for disk in disks],
            "groups": list(model.groups.values()),
            "report_times": list(map(model.times.get, model.disks)),
            "records": model.records,
            "cursor": cursor,
            "crs": CRS,
            "group_resumes_at": 3,
        },
    }
    for name, content in files.items():
        (folder / name).write_text(json.dumps(content) + "\n", "utf-8")


if __name__ == "__main__":
    main()
