"""Jobs through the gateway: their results, their errors, and their batches."""

import base64
import json
import random
import socket
import zlib
from concurrent.futures import ThreadPoolExecutor

import jsonschema_rs
import pytest

from diskgraph_protocol.errors import DiskGraphError
from diskgraph_protocol.jobs import JOBS
from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.limits import MAX_ROWS, MIB
from diskgraph_protocol.schemas import RESULTS
from diskgraph_web.gateway import bodies
from tests.support.cli import run
from tests.support.gateway import Gateway, code_of
from tests.support.waiting import wait_for
from tests.support.workers import ThreadWorker

QUEUE = TenantKeys("acme").queue
ONE_OF_EACH = {
    "create": {"changes": True},
    "insert": {"disks": [["a", 0, 0, 1]]},
    "connected_since": {"a": "a", "b": "a"},
    "put": {"ids": ["b", 7], "xs": [2, 9.5], "ys": [0, 0.1], "rs": [1, 1], "expires_in": 900},
    "step": {"disks": [["c", 4, 0, 1]], "remove": ["z"], "at": [1.5, None]},
    "remove": {"ids": ["c"]},
    "connected": {"pairs": [["a", "b"], ["a", 7]]},
    "component": {"id": "b"},
    "largest": {},
    "probe": {"x": 5, "y": 0, "r": 4},
    "nearest": {"x": 9, "y": 0},
    "disk": {"id": "b"},
    "neighbors": {"id": "a"},
    "path": {"a": "a", "b": "b"},
    "within": {"bounds": [8, -1, 9, 1]},
    "raster": {"width": 8, "height": 4},
    "viewport": {"width": 8, "height": 4, "mark": "a", "anchors": ["a"]},
    "disks": {"ids": ["a", "z"]},
    "stats": {},
    "labels": {"geometry": True},
    "members": {"id": "a"},
    "groups": {},
}


def test_every_job_runs_and_answers_as_its_schema_says(http, tenant):
    assert {f"diskgraph.{name}" for name in RESULTS} == JOBS.keys()
    assert ONE_OF_EACH.keys() == RESULTS.keys()
    results = {name: http.job(tenant.name, name, **given) for name, given in ONE_OF_EACH.items()}
    for name, result in results.items():
        jsonschema_rs.validate(RESULTS[name], result)
        if isinstance(result, dict) and "properties" in RESULTS[name]:
            assert result.keys() <= RESULTS[name]["properties"].keys()
    assert results["connected"] == [True, False]
    assert (results["labels"]["xs"], results["within"]["ys"]) == ([0, 2, 9.5], [0.1])
    assert len(zlib.decompress(base64.b64decode(results["raster"]["pixels"]))) == 8 * 4
    assert dict(tenant.labels()) == {"a": "a", "b": "a", "7": "7"}
    assert tenant.name in http.get("/v1/tenants").json()


def test_text_and_large_integers_keep_their_meaning(http, tenant):
    odd = 'größer "[[[[[[[[[[\\'
    http.job(tenant.name, "put", disks=[[odd, 0, 0, 1], [10**30, 10**20, 0, 1]])
    assert tenant.disk(odd).r == 1
    assert tenant.disk(str(10**30)).x == 1e20
    assert http.job(tenant.name, "disk", id=10**30)["x"] == 1e20
    assert http.job(tenant.name, "put", 400, disks=[["a", 10**400, 0, 1]])["field"] == "x"
    assert http.post(f"/v1/tenants/{tenant.name}/stats").json()["disks"] == 2


@pytest.mark.parametrize(
    ("job", "body", "status", "code"),
    [
        ("put", b"{", 400, "invalid_argument"),
        ("put", b"[]", 400, "invalid_argument"),
        ("put", b'{"disks": [["a", NaN, 0, 1]]}', 400, "invalid_argument"),
        ("put", b'{"disks": [["\\ud800", 0, 0, 1]]}', 400, "invalid_argument"),
        ("put", '{"disks": []}'.encode("utf-16"), 400, "invalid_argument"),
        ("put", b'{"discs": []}', 400, "invalid_argument"),
        ("put", b'{"disks": [{"id": "a"}]}', 400, "invalid_argument"),
        ("put", b'{"disks": ' + b"[" * 100_000, 413, "too_large"),
        ("put", b'{"disks": [' + b"{}," * 1000, 400, "invalid_argument"),
        ("put", b'{"disks": [' + b"[]," * (MAX_ROWS + 200), 413, "too_large"),
        ("disk", b"{}", 400, "invalid_argument"),
        ("disk", b'{"id": "z"}', 404, "unknown_disk"),
        ("insert", b'{"disks": [["a", 5, 5, 5]]}', 409, "id_conflict"),
        ("drop", b"{}", 404, "unknown_function"),
        ("events", b"{}", 405, "wrong_method"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_request_at_fault_gets_a_problem(http, tenant, job, body, status, code):
    tenant.insert("a", 0, 0, 1)
    assert code_of(http.post(f"/v1/tenants/{tenant.name}/{job}", content=body)) == (status, code)
    assert tenant.stats().disks == 1


def test_problems_name_the_row_and_cover_every_route(http, tenant):
    problem = http.job(tenant.name, "put", 400, disks=[["a", 0, 0, 1], ["b", 0, 0, -1]])
    assert (problem["row"], problem["field"]) == (1, "r")
    assert code_of(http.post(f"/v1/tenants/{tenant.name}/stats")) == (404, "unknown_tenant")
    assert code_of(http.post("/v1/tenants/No%0Aname/stats")) == (400, "invalid_argument")
    assert code_of(http.get("/v2")) == (404, "unknown_route")
    assert code_of(http.delete("/v1/tenants")) == (405, "wrong_method")
    assert http.get("/v1/tenants/acme/put").headers["allow"] == "POST"
    assert code_of(http.get("/v1/tenants/acme/jobs/acme_0")) == (410, "job_missing")
    assert code_of(http.get("/v1/tenants/acme/jobs/other_0")) == (400, "invalid_argument")


def test_the_shape_of_a_body_is_the_same_wherever_it_is_cut():
    rng = random.Random(1)
    for _ in range(300):
        value, depth = "".join(rng.choices('\\"[]{},:x', k=12)), rng.randrange(7, 11)
        for _ in range(depth):
            value = ["".join(rng.choices('\\"[]{},:', k=rng.randrange(5))), value]
        text, size, shape = (
            json.dumps(value).encode(),
            rng.randrange(1, 9),
            bodies._Shape("diskgraph.put"),
        )
        try:
            for start in range(0, len(text), size):
                shape.check(text[start : start + size])
        except DiskGraphError:
            assert depth > 8
        else:
            assert depth <= 8


def test_a_large_body_is_asked_to_wait_while_others_are_in_hand(server, own, monkeypatch):
    monkeypatch.setattr(bodies, "_MOST_BYTES_IN_HAND", 3 * MIB)
    http, path, large = own(Gateway(server.url)), "/v1/tenants/acme/create", b"{}".ljust(2 * MIB)
    with ThreadPoolExecutor(2) as pool:
        taken = [pool.submit(http.post, path, content=large)]
        wait_for(lambda: server.redis.llen(QUEUE))
        assert code_of(http.post(path, content=large)) == (503, "gateway_busy")
        taken.append(pool.submit(http.post, path, content=b"{}".ljust(MIB)))
        wait_for(lambda: server.redis.llen(QUEUE) == 2)
        own(ThreadWorker(server.url))
    assert [each.result().status_code for each in taken] == [200, 200]
    assert http.post(path, content=large).status_code == 200


def test_a_body_that_stops_arriving_is_given_up(http, monkeypatch):
    monkeypatch.setattr(bodies, "_READ_SECONDS", 0.05)
    with socket.create_connection(("127.0.0.1", http.base_url.port), 60) as peer:
        peer.sendall(
            b"POST /v1/tenants/a/put HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{"
        )
        assert peer.recv(12) == b"HTTP/1.1 408"


def test_many_waiting_requests_are_all_queued_over_few_connections(server, own):
    http = own(Gateway(server.url))
    with ThreadPoolExecutor(40) as pool:

        def put(n):
            return http.job(
                "acme", "put", disks=[[n, 9 * n, 0, n % 5 - 0.5]], status=200 if n % 5 else 400
            )

        replies = pool.map(put, range(40))
        wait_for(lambda: server.redis.llen(QUEUE) == 40)
        assert len(server.redis.client_list()) <= 3
        own(ThreadWorker(server.url))
        components = [reply.get("component") for reply in replies]
    assert components == [str(n) if n % 5 else None for n in range(40)]


def test_a_backlog_quota_refuses_only_what_does_not_fit(server, own):
    run("quota", "acme", "--max-backlog", 5, "--url", server.url)
    http = own(Gateway(server.url))
    with ThreadPoolExecutor(20) as pool:
        path = "/v1/tenants/acme/put"
        sent = [pool.submit(http.post, path, json={"disks": [[n, 0, 0, 1]]}) for n in range(20)]
        wait_for(lambda: sum(each.done() for each in sent) >= 15)
        own(ThreadWorker(server.url))
    refused = [each.result() for each in sent if each.result().status_code != 200]
    assert {code_of(reply) for reply in refused} == {(503, "backlog_quota")}
    assert not any("result" in reply.json() for reply in refused)
    assert 15 <= len(refused) < 20
    assert http.job("acme", "stats")["disks"] == 20 - len(refused)


def test_a_request_that_times_out_says_how_to_get_its_result(server, own):
    hasty, patient = own(Gateway(server.url, timeout=0.1)), own(Gateway(server.url))
    reply = hasty.post("/v1/tenants/acme/put", json={"disks": [["a", 0, 0, 1]]})
    assert code_of(reply) == (503, "timeout")
    path = reply.json()["result"]
    assert "still queued" in reply.json()["detail"]
    assert path == reply.headers["location"]
    assert code_of(hasty.get(path)) == (503, "timeout")
    own(ThreadWorker(server.url))
    assert [patient.get(path).json()["added"] for _ in range(2)] == [1, 1]


def test_health_follows_the_server_and_requests_outlast_its_restart(server, own):
    http, hasty = own(Gateway(server.url)), own(Gateway(server.url, timeout=0.1))
    assert http.get("/readyz").status_code == 200
    server.kill()
    assert code_of(http.get("/readyz")) == (503, "unreachable")
    assert http.get("/livez").status_code == 200
    assert code_of(hasty.post("/v1/tenants/acme/stats")) == (503, "unreachable")
    with ThreadPoolExecutor(1) as pool:
        reply = pool.submit(http.job, "acme", "put", disks=[["a", 0, 0, 1]])
        server.start()
        own(ThreadWorker(server.url))
        assert reply.result()["added"] == 1
