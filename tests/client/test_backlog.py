"""The quota of queued jobs holds, and bulk calls keep within it."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest

from diskgraph import Client, QuotaError
from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.limits import CHUNK_ROWS
from tests.support.cli import json_lines, run
from tests.support.proxy import Proxy
from tests.support.stock import queue_of
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

KEYS = TenantKeys("acme")
ROWS = np.arange(7 * CHUNK_ROWS)


def set_quota(server, jobs):
    run("quota", "acme", "--max-backlog", jobs, "--url", server.url)


@pytest.mark.parametrize("threads", [1, 8])
def test_it_holds_for_a_new_handle_with_each_call(server, own, threads):
    set_quota(server, 5)
    client = own(Client(server.url))

    def send(id):
        with suppress(QuotaError):
            return client.tenant("acme").submit.insert(id, 0, 0, 1).id

    with ThreadPoolExecutor(threads) as pool:
        accepted = {id.encode() for id in pool.map(send, range(50)) if id}
    assert len(accepted) == 5
    assert set(server.redis.lrange(KEYS.queue, 0, -1)) == accepted
    assert len(server.keys("rq:job:*")) == 5


@pytest.mark.parametrize("is_quota_new", [False, True])
def test_a_batch_that_is_too_long_is_refused_whole(server, acme, is_quota_new):
    if is_quota_new:
        acme.submit.stats()  # the handle has seen that there is no quota
    set_quota(server, 5)
    with pytest.raises(QuotaError, match="500 more were not sent"), acme.batch() as batch:
        for id in range(500):
            batch.insert(id, 0, 0, 1)
    assert server.redis.llen(KEYS.queue) == len(server.keys("rq:job:*")) == is_quota_new


@pytest.mark.parametrize("call", ["insert_many", "put_many"])
def test_a_bulk_call_paces_itself_under_the_workers_default(server, acme, own, call):
    own(ThreadWorker(server.url, max_backlog=2))
    assert getattr(acme, call)(ROWS, ROWS, ROWS, 0).added == len(ROWS)
    assert server.keys("rq:failed:*") == []


def test_a_load_paces_itself_under_the_workers_default(server, own, tmp_path):
    own(ThreadWorker(server.url, max_backlog=2))
    (tmp_path / "d.csv").write_text("x,y,r\n" + "".join(f"{x},0,0\n" for x in ROWS))
    (loaded,) = json_lines("load", "acme", tmp_path / "d.csv", "--url", server.url)
    assert loaded["added"] == loaded["disks"] == len(ROWS)


@pytest.mark.parametrize("refuser", ["client", "worker"])
def test_a_bulk_call_goes_on_when_another_producer_fills_the_queue(server, own, refuser):
    set_quota(server, 2)
    own(ThreadWorker(server.url))
    pushed, queue = [], queue_of(server, "acme")
    # The client looks at the queue's length again, and deletes a job that it has taken back.
    cue = {"client": b"EXPIRE", "worker": b"LLEN"}[refuser]

    def crowd_in(command):
        if command[0] == b"RPUSH":
            pushed.append(b"rq:job:" + command[-1])
            if len(pushed) == 3:
                server.redis.hset(KEYS.control, "hold", "restore")
                queue.enqueue_many([queue.prepare_data("diskgraph.stats")] * 9)
        elif command[0] == cue and server.redis.hdel(KEYS.control, "hold"):
            queue.enqueue("diskgraph.stats")  # wakes the worker
            if refuser == "worker":
                wait_for(lambda: server.redis.hget(pushed[2], "status") == b"failed")

    acme = own(Client(own(Proxy(server, crowd_in)).url)).tenant("acme")
    assert acme.insert_many(ROWS, ROWS, ROWS, 0).added == len(ROWS)
    assert len(pushed) > len(ROWS) / CHUNK_ROWS
    assert [id for id, _ in acme.labels()] == list(map(str, ROWS))
