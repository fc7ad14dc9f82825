"""No wait is silent or endless, and one server's trouble is not another's."""

import asyncio
import logging
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from diskgraph import AsyncClient, Client, InvalidRequestError, JobError, StoredDataError
from diskgraph_protocol.keys import SUSPENDED, TenantKeys, result_key
from tests.support.servers import RedisServer
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

KEYS = TenantKeys("acme")


@pytest.fixture
def said(caplog):
    caplog.set_level(logging.INFO, "diskgraph.client")
    return lambda: [each.message for each in caplog.records if each.name == "diskgraph.client"]


@pytest.fixture
def pool():
    with ThreadPoolExecutor(4) as pool:
        yield pool


def test_a_frozen_server_holds_up_no_tenant_of_another(server, own):
    frozen = own(RedisServer())
    own(ThreadWorker(server.url))
    own(Client(server.url)).tenant("acme").insert_many(list("abc"), [0, 4, 2], [0] * 3, 1)
    frozen.process.send_signal(signal.SIGSTOP)
    # A read of the frozen server would outlast the test's own time limit.
    urls = [f"{frozen.url}?socket_timeout=1000", server.url]

    async def main():
        async with AsyncClient(urls) as client:
            asked = (client.tenant("acme").connected("a", "b") for _ in range(20))
            return await asyncio.gather(*asked)

    client = own(Client(urls))
    assert [client.tenant("acme").connected("a", "b") for _ in range(20)] == [True] * 20
    assert client.tenant("acme").insert("d", 9, 0, 1).added
    assert len(list(client.tenant("acme").events())) == 1
    assert asyncio.run(main()) == [True] * 20


def test_a_call_says_once_that_it_has_no_worker(server, acme, own, said, pool):
    inserts = [pool.submit(acme.insert, id, 0, 0, 1) for id in "abc"]
    wait_for(said)
    own(ThreadWorker(server.url))
    assert all(insert.result().added for insert in inserts)
    question = f"is `diskgraph worker` running on {server.url}?"
    assert said() == [f"Waiting for a worker to answer for tenant acme: {question}"]


def test_a_time_out_names_a_suspension(server, own):
    server.redis.set(SUSPENDED, 1)
    with pytest.raises(TimeoutError, match="suspended until `rq resume`"):
        own(Client(server.url, timeout=0.01)).tenant("acme").stats()


def test_a_follower_says_that_its_tenant_is_missing_and_its_server_lost(own, said, pool):
    server = own(RedisServer(durable=True))
    acme = own(Client(server.url)).tenant("acme")
    heard = pool.submit(next, acme.events(follow=True, timeout=60))
    assert wait_for(said) == ["Waiting for tenant acme, which does not exist yet."]
    server.kill()
    assert wait_for(lambda: said()[1:])[0].startswith("Waiting for the server: cannot use unix")
    server.start()
    wait_for(lambda: said()[2:] == ["The server answers again."])
    own(ThreadWorker(server.url))
    acme.insert_many(list("abc"), [0, 4, 2], [0] * 3, 1)
    assert heard.result().disk == "c"


def test_a_job_that_the_server_can_never_take_is_not_sent_for_ever(own):
    server = own(RedisServer(lines=["proto-max-bulk-len 1mb"]))
    acme = own(Client(server.url, timeout=None)).tenant("acme")
    with pytest.raises(InvalidRequestError, match=r"^too_large.*proto-max-bulk-len"):
        acme.insert_many([f"{id:0256}" for id in range(4096)], [0] * 4096, [0] * 4096, 1)


def test_a_job_that_was_taken_off_the_queue_is_not_awaited_for_ever(server, acme):
    job = acme.submit.stats()
    server.redis.delete(KEYS.queue)
    with pytest.raises(JobError, match="taken off its queue"):
        job.result(timeout=0.01)


def test_an_emptied_result_is_not_awaited_for_ever(server, acme):
    job = acme.submit.stats()
    server.redis.hset(f"rq:job:{job.id}", "status", "finished")
    server.redis.xadd(result_key(job.id), {"type": 1}, maxlen=0, approximate=False)
    with pytest.raises(JobError, match="its result is gone"):
        job.result(timeout=0.01)


def test_a_group_does_not_rejoin_a_deleted_stream_for_ever(server, acme):
    server.redis.hset(KEYS.state, mapping={"incarnation": "i", "events": 0})
    with pytest.raises(StoredDataError, match="diskgraph:acme:events"):
        next(acme.consume("g"))


@pytest.mark.parametrize("read", ["events", "consume"])
def test_a_tenant_on_hold_does_not_pass_for_one_with_no_events(server, own, read):
    server.redis.hset(KEYS.control, "hold", "restore")
    acme = own(Client(server.url, timeout=0.01)).tenant("acme")
    with pytest.raises(TimeoutError, match="being restored"):
        list(getattr(acme, read)(*["g"] * (read == "consume"), follow=False))
