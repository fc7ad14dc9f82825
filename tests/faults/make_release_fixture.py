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
from diskgraph_worker.admin.backup import back_up
from diskgraph_worker.servers import Server
from diskgraph_worker.storage.records import FORMAT_VERSION
from tests.support.disks import Disks, expected, scatter
from tests.support.servers import RedisServer
from tests.support.stock import queue_of
from tests.support.stored import NEVER, store_with_two_snapshots
from tests.support.workers import ThreadWorker

KEYS = TenantKeys("acme")
SPHERE, GAP = 1_737_400.0, 25.0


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


def main():
    folder = Path(__file__).with_name("released") / f"format-{FORMAT_VERSION}"
    folder.mkdir(parents=True)
    ids, xs, ys, rs = scatter(50)
    disks = Disks(["007", 'Zürich "1"', *ids[2:]], xs + 176, ys, rs * 30_000)
    labels, events = expected(disks, sphere=SPHERE, gap=GAP)
    with RedisServer() as server, Client(server.url) as client:
        tenant = client.tenant(KEYS.name)
        with ThreadWorker(server.url, snapshot_bytes=NEVER):
            tenant.create(SPHERE, GAP)
        store_with_two_snapshots(server, tenant, disks)
        server.redis.xgroup_create(KEYS.events, "readers", "2")
        with (folder / "acme.backup").open("wb") as file:
            back_up(Server(server.url), KEYS, file)
        stock = queue_of(server, KEYS.name).enqueue("diskgraph.connected", a="007", b="007")
        ours = tenant.submit.insert_many(*disks.part(0, 3))
        results = {stock.id: True, ours.id: {"added": 0, "repeated": 3, "merges": 0}}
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
            "labels": labels,
            "events": list(map(asdict, events)),
            "geometry": [column.tolist() for column in disks[1:]],
            "group_resumes_at": 3,
        },
    }
    for name, content in files.items():
        (folder / name).write_text(json.dumps(content) + "\n", "utf-8")


if __name__ == "__main__":
    main()
