"""Sends steps with report times, and reads the change feed, with only rq and msgpack.

Usage: DISKGRAPH_URL=redis://... python stock_rq_feed.py TENANT
"""

import json
import os
import sys
import time

import msgpack
import redis
import rq
from stock_rq import answer


def main(tenant: str = "rq-feed-example") -> None:
    connection = redis.Redis.from_url(os.environ["DISKGRAPH_URL"])
    queue = rq.Queue(f"diskgraph.{tenant}", connection=connection, serializer=msgpack)
    queue.enqueue("diskgraph.create", changes=True)
    # The first page of every disk's group also says where the feed stands.
    snapshot = answer(queue.enqueue("diskgraph.groups"))

    now = time.time()
    queue.enqueue("diskgraph.step", disks=[["a", 0, 0, 1], ["b", 4, 0, 1]], at=now)
    queue.enqueue("diskgraph.step", disks=[["c", 2, 0, 1]], at=now)
    last = queue.enqueue("diskgraph.step", disks=[["a", 9, 0, 1]], remove=["c"], at=[now - 5, now])
    print("stale rows:", answer(last)["stale"])

    # A record's entries are SEQ-0, SEQ-1 and so on, and name the mark of the record before it.
    mark = snapshot["mark"].encode()
    for entry_id, entry in connection.xrange(f"diskgraph:{tenant}:changes", snapshot["seq"] + 1):
        seq, piece = map(int, entry_id.split(b"-"))
        if piece == 0 and entry[b"previous"] != mark:
            sys.exit("records were trimmed or undone: start again from a snapshot")
        mark = entry[b"mark"]
        rows = zip(
            *(json.loads(entry[name]) for name in (b"ids", b"before", b"after")), strict=True
        )
        moves = [f"{id} {before or 'none'} -> {after or 'none'}" for id, before, after in rows]
        print(f"{seq} {entry[b'cause'].decode()}: {', '.join(moves)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
