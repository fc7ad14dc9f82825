"""A producer that needs only rq and msgpack: nothing of diskgraph is imported.

Usage: DISKGRAPH_URL=redis://... python stock_rq.py TENANT
"""

import os
import sys

import msgpack
import redis
import rq


def answer(job: rq.job.Job) -> object:
    """Wait for a job, and return its value or the text of its refusal."""
    # A wait must be shorter than redis-py's socket time-out of 5 seconds.
    for _ in range(30):
        if result := job.latest_result(timeout=2):
            return result.exc_string or result.return_value
    sys.exit(f"job {job.id} is still queued: is a worker running?")


def main(tenant: str = "rq-example") -> None:
    connection = redis.Redis.from_url(os.environ["DISKGRAPH_URL"])
    queue = rq.Queue(f"diskgraph.{tenant}", connection=connection, serializer=msgpack)

    # A tenant's jobs run in order, so a question sees every write that was queued before it.
    queue.enqueue("diskgraph.insert", disks=[["a", 0, 0, 1], ["b", 4, 0, 1]])
    before = queue.enqueue("diskgraph.connected", a="a", b="b")
    # Unlike an insert, a put can move a disk, and can give it an expiry in seconds.
    queue.enqueue("diskgraph.put", disks=[["bridge", 2, 0, 1]], expires_in=3600)
    after = queue.enqueue("diskgraph.connected", a="a", b="b")
    unknown = queue.enqueue("diskgraph.connected", a="a", b="z")
    path = queue.enqueue("diskgraph.path", a="a", b="b")
    queue.enqueue("diskgraph.remove", ids=["bridge"])
    removed = queue.enqueue("diskgraph.connected", a="a", b="b")

    print("before the bridge:", answer(before))
    print("after the bridge:", answer(after))
    print("an unknown disk:", answer(unknown))
    print("the way across:", answer(path))
    print("with the bridge removed:", answer(removed))


if __name__ == "__main__":
    main(*sys.argv[1:])
