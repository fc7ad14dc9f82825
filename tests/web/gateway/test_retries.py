"""Idempotency keys."""

from concurrent.futures import ThreadPoolExecutor

from diskgraph_protocol.keys import TenantKeys
from tests.support.cli import run
from tests.support.gateway import Gateway, code_of
from tests.support.proxy import Proxy
from tests.support.servers import RedisServer
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

QUEUE = TenantKeys("acme").queue
FIRST, NEWER = [["a", 0, 0, 1]], [["a", 5, 0, 1]]


def test_a_retry_at_another_gateway_undoes_no_newer_write(http, tenant, url, own):
    key, other = 'any "text", with: * and {braces}' * 20, own(Gateway(url))
    reply = http.job(tenant.name, "put", key=key, disks=FIRST, expires_in=900)
    http.job(tenant.name, "put", key="next", disks=NEWER)
    assert other.job(tenant.name, "put", key=key, expires_in=900, disks=FIRST) == reply
    assert tenant.disk("a").x == 5
    for name, arguments in (("put", {"disks": NEWER}), ("insert", {"disks": FIRST})):
        problem = other.job(tenant.name, name, 422, key=key, **arguments)
        assert problem["code"] == "idempotency_key_reused"
    assert http.job(f"{tenant.name}-2", "put", key=key, disks=NEWER)["added"] == 1


def test_answers_and_errors_are_repeated_too(http, tenant):
    tenant.put("a", 0, 0, 1)
    counts = http.job(tenant.name, "stats", key="1")
    unknown = http.job(tenant.name, "disk", 404, key="2", id="b")
    tenant.put("b", 0, 0, 1)
    assert http.job(tenant.name, "stats", key="1") == counts
    assert http.job(tenant.name, "disk", 404, key="2", id="b") == unknown
    empty = http.post(f"/v1/tenants/{tenant.name}/stats", headers={"Idempotency-Key": ""})
    assert code_of(empty) == (400, "invalid_argument")


def test_of_racing_requests_with_one_key_one_body_runs_once(http, tenant, url, own):
    gateways = [http, own(Gateway(url))]

    def put(number):
        body, key = {"disks": [[number % 3, 0, 0, 1]]}, {"Idempotency-Key": "k"}
        return gateways[number % 2].post(f"/v1/tenants/{tenant.name}/put", json=body, headers=key)

    with ThreadPoolExecutor(18) as pool:
        replies = list(pool.map(put, range(18)))
    assert sorted(reply.status_code for reply in replies) == [200] * 6 + [422] * 12
    assert {reply.json()["added"] for reply in replies if reply.status_code == 200} == {1}
    assert tenant.stats().revision == 1


def test_retries_of_a_queued_job_queue_nothing_more_even_after_its_claim_expires(server, own):
    hasty = own(Gateway(server.url, timeout=0.05))
    for _ in range(3):
        assert hasty.job("acme", "put", 503, key="k", disks=FIRST)["code"] == "timeout"
        (claim,) = server.keys("*_key-*")
        assert 450 < server.redis.ttl(claim) <= 500
        server.redis.delete(claim)
    assert server.redis.llen(QUEUE) == 1
    own(ThreadWorker(server.url))
    assert own(Gateway(server.url)).job("acme", "put", key="k", disks=FIRST)["added"] == 1


def test_a_job_runs_once_whichever_reply_of_redis_is_lost(server, acme, own):
    own(ThreadWorker(server.url))
    acme.create()
    proxy = own(Proxy(server))
    http = own(Gateway(proxy.url))
    for number, word in enumerate((b"HSETNX", b"EXEC", b"XRANGE", b"RPUSH", b"XREAD"), 1):
        verdicts = ["after"]
        proxy.judge = lambda command, w=word, v=verdicts: v.pop() if v and command[0] == w else None
        reply = http.job("acme", "put", key=str(number), disks=[["a", number, 0, 1]])
        assert (verdicts, reply["unchanged"], reply["revision"]) == ([], 0, number)


def test_a_job_that_the_worker_refused_for_room_runs_when_it_is_sent_again(server, own):
    hasty, http = own(Gateway(server.url, timeout=0.05)), own(Gateway(server.url))
    hasty.job("acme", "put", 503, disks=[["z", 0, 0, 1]])
    path = hasty.job("acme", "put", 503, key="k", disks=FIRST)["result"]
    run("quota", "acme", "--max-backlog", 1, "--url", server.url)
    own(ThreadWorker(server.url))
    assert code_of(http.get(path)) == (503, "backlog_quota")
    wait_for(lambda: not server.redis.llen(QUEUE))
    reply = http.job("acme", "put", key="k", disks=FIRST)
    assert reply["added"] == 1
    assert http.job("acme", "put", key="k", disks=FIRST) == reply


def test_keys_hold_when_the_tenant_moves(server, acme, own):
    target = own(RedisServer())
    urls = server.url, target.url
    before, hasty = own(Gateway(*urls)), own(Gateway(*urls, timeout=0.05))
    with ThreadWorker(*urls):
        acme.create()
        reply = before.job("acme", "put", key="ran", disks=FIRST)
    hasty.job("acme", "put", 503, key="queued", disks=NEWER)
    run("move", "acme", "--url", server.url, "--to", target.url)
    own(ThreadWorker(*urls))
    for http in (before, own(Gateway(*urls))):
        assert http.job("acme", "put", key="queued", disks=NEWER)["moved"] == 1
        assert http.job("acme", "put", key="ran", disks=FIRST) == reply
        http.job("acme", "put", 422, key="ran", disks=NEWER)
        assert http.job("acme", "disk", id="a")["x"] == 5
