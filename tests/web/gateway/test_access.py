"""Tokens, logins, names and other sites. Every gateway here listens on loopback."""

from urllib.parse import urlsplit

import pytest

from diskgraph_web.access import Access
from tests.support.cli import json_lines, run
from tests.support.gateway import Gateway, code_of, messages
from tests.support.workers import ThreadWorker

TOKEN = "a-token-of-twenty-five-chr"
BEHIND_A_PROXY = Access(other_hosts=("api.example.org",), takes_logins=True)
DISKS = [["a", 0, 0, 1], ["b", 2, 0, 1], ["c", 9, 0, 1]]
CLOSED = ["/v1/tenants", "/openapi.json", "/v1/tenants/acme/events", "/v1/tenants/a/jobs/a_1", "/x"]


def logins(server):
    (urls,) = json_lines("grant", "acme", "--url", server.url)
    return [(parts.username, parts.password) for parts in map(urlsplit, urls.values())]


@pytest.mark.parametrize("access", [Access(token=TOKEN), BEHIND_A_PROXY], ids=["token", "logins"])
def test_every_route_but_health_needs_credentials(url, own, access):
    http = own(Gateway(url, access=access))
    for header in (None, "Bearer wrong", "Bearer", "Basic !", "Basic /w==", TOKEN):
        headers = {"Authorization": header} if header else {}
        replies = [http.get(path, headers=headers) for path in CLOSED]
        replies.append(http.post("/v1/tenants/acme/create", headers=headers))
        assert {code_of(reply) for reply in replies} == {(401, "unauthenticated")}
    # The server's default user takes any password.
    assert http.get("/v1/tenants", auth=("default", "x")).status_code == 401
    assert [http.get(path).status_code for path in ("/livez", "/readyz")] == [200, 200]
    with_token = http.get("/v1/tenants", headers={"Authorization": f"Bearer {TOKEN}"})
    assert with_token.status_code == (200 if access.token else 401)


def test_a_login_reaches_what_redis_lets_it(server, own):
    own(ThreadWorker(server.url))
    producer, subscriber = logins(server)
    http = own(Gateway(server.url, access=BEHIND_A_PROXY))
    http.job("acme", "create", auth=producer, changes=True)
    reply = http.job("acme", "put", key="k", auth=producer, disks=DISKS)
    assert http.job("acme", "put", key="k", auth=producer, disks=DISKS) == reply
    http.job("acme", "put", 422, key="k", auth=producer, disks=DISKS[:1])
    assert "result" not in http.job("other", "put", 403, auth=producer, disks=DISKS)
    http.job("acme", "put", 403, key="k", auth=subscriber, disks=DISKS)
    http.job("acme", "stats", 403, auth=subscriber)
    http.job("acme", "stats", 401, auth=(producer[0], subscriber[1]))

    http.auth = producer
    (snapshot,) = http.backlog("acme", "changes")
    http.job("acme", "put", disks=[["d", 5.5, 0, 3]])
    http.auth = subscriber
    assert [each["data"]["size"] for each in http.backlog("acme", "events")] == [4]
    assert len(http.backlog("acme", "changes", after=snapshot["id"])) == 1
    for path in ("/v1/tenants", "/v1/tenants/other/events", "/v1/tenants/acme/changes"):
        assert code_of(http.get(path)) == (403, "denied")
    assert server.keys("*other*") == []


def test_a_password_that_was_replaced_or_revoked_stops_working(server, acme, own):
    own(ThreadWorker(server.url))
    acme.put_many(["a", "b"], [0, 4], [0, 0], 1)
    old, _ = logins(server)
    http = own(Gateway(server.url))
    with http.stream("GET", "/v1/tenants/acme/events", auth=old) as stream:
        new, _ = logins(server)
        acme.put("d", 2, 0, 1)
        (last,) = messages(stream.iter_lines())
    assert (last["event"], last["data"]["status"]) == ("problem", 401)
    http.job("acme", "stats", 401, auth=old)
    http.job("acme", "stats", auth=new)
    run("grant", "acme", "--revoke", "--url", server.url)
    http.job("acme", "stats", 401, auth=new)


def test_other_sites_and_other_names_are_refused(http, tenant):
    path = f"/v1/tenants/{tenant.name}/create"
    for headers in (
        {"Origin": "https://x.example"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
    ):
        for reply in (http.post(path, headers=headers), http.get("/v1/tenants", headers=headers)):
            assert code_of(reply) == (403, "denied")
            assert "access-control-allow-origin" not in reply.headers
    assert code_of(http.post(path, headers={"Host": "x.example"})) == (421, "unknown_host")
    assert tenant.name not in http.get("/v1/tenants").json()


def test_a_named_site_may_write_and_read_even_its_errors(url, tenant, own):
    site = "https://app.example.org"
    http = own(Gateway(url, origins=[site], access=Access(token=TOKEN)))
    http.headers.update({"Origin": site, "Sec-Fetch-Site": "cross-site"})
    path = f"/v1/tenants/{tenant.name}/create"
    asked = {"Access-Control-Request-Headers": "authorization, idempotency-key"}
    replies = [
        http.options(path, headers=asked | {"Access-Control-Request-Method": "POST"}),
        http.post(path),
        http.post(path, headers={"Authorization": f"Bearer {TOKEN}"}),
    ]
    assert [reply.status_code for reply in replies] == [200, 401, 200]
    assert {reply.headers["access-control-allow-origin"] for reply in replies} == {site}
    assert http.post(path, headers={"Origin": f"{site}.x.example"}).status_code == 403


@pytest.mark.parametrize(("flag", "value"), [("--token", "sesame"), ("--allow-origin", "*")])
def test_an_option_that_would_open_too_much_is_refused(flag, value):
    told = run("gateway", flag, value, status=2).stderr
    assert flag in told
    assert "sesame" not in told
