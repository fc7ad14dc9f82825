"""Who is answered. Every server here listens on loopback."""

import pytest

from diskgraph_web.access import Access
from diskgraph_web.map.app import Tiles
from diskgraph_web.map.guard import tile_origin
from diskgraph_web.map.server import serving_map
from tests.support.servers import free_port
from tests.support.web import request

TOKEN = "correct-horse-battery"
PATHS = ("/", "/static/main.js", "/api/status")


@pytest.fixture(scope="module")
def address(shared_server):
    with serving_map([shared_server.url], "watched", port=0) as served:
        yield served


def test_it_listens_on_loopback_with_no_token(address):
    assert address.startswith("http://127.0.0.1:") and address.endswith("/")
    for host in ("localhost:1", "127.0.0.1", "[::1]:80", "LOCALHOST"):
        assert request(address, "/", Host=host).status == 200


@pytest.mark.parametrize(
    "host",
    ["other.example", "localhost.example", "127.0.0.1.example", "a@localhost", "192.0.2.1", ""],
)
def test_an_unknown_host_is_refused(address, host):
    assert {request(address, path, Host=host).status for path in PATHS} == {421}


def test_it_is_read_only(address):
    assert {request(address, "/api/disk", verb).status for verb in ("POST", "PUT", "DELETE")} == {
        405
    }


def test_other_sites_may_link_to_it_and_no_more(address):
    statuses = [request(address, path, Sec_Fetch_Site="cross-site").status for path in PATHS]
    assert statuses == [200, 403, 403]


def test_every_answer_has_a_strict_policy(address):
    for path in (*PATHS, "/nothing"):
        policy = request(address, path).getheader("Content-Security-Policy")
        assert "default-src 'none'; script-src 'self';" in policy
        assert "unsafe" not in policy and "http" not in policy


def test_tiles_add_their_origin_to_the_policy_and_nothing_else(url):
    tiles = Tiles("https://tiles.example/{z}/{x}/{y}.png?key=1")
    with serving_map([url], "watched", port=0, tiles=tiles) as address:
        policy = request(address, "/").getheader("Content-Security-Policy")
    assert "img-src 'self' https://tiles.example;" in policy and policy.count("http") == 1


@pytest.mark.parametrize(
    "template",
    [
        "https://tiles.example/{z}/{x}.png",
        "file:///{z}/{x}/{y}",
        "https://{s}.tiles.example/{z}/{x}/{y}",
        "https://tiles.example; script-src */{z}/{x}/{y}",
    ],
)
def test_what_is_no_tile_url_is_refused(template):
    with pytest.raises(ValueError, match="URL with"):
        tile_origin(template)


def test_a_token_guards_every_path(url):
    access = Access(token=TOKEN, other_hosts=("Map.example",))
    with serving_map([url], "watched", port=0, access=access) as address:
        assert address.endswith(f"/?token={TOKEN}")
        entry = request(address, f"/?token={TOKEN}", Host="map.example:443")
        assert (entry.status, entry.getheader("Location")) == (303, "./")
        cookie, _, attributes = entry.getheader("Set-Cookie").partition(";")
        assert "HttpOnly" in attributes
        for path in PATHS:
            assert request(address, path).status == 401
            assert request(address, f"{path}?token=%C3%A9{TOKEN}").status == 401
            assert request(address, path, Cookie=cookie[:-1]).status == 401
            assert request(address, path, Cookie=cookie).status == 200
            assert request(address, path, Authorization=f"Bearer {TOKEN}").status == 200


def test_maps_that_a_browser_knows_by_one_name_keep_their_own_cookies(url):
    """Both listen on one port, as two machines behind one proxy or tunnel may."""
    port, names = free_port(), set()
    for token in (TOKEN, TOKEN[::-1]):
        with serving_map([url], "watched", port=port, access=Access(token=token)) as address:
            entry = request(address, f"/?disk=a+b&token={token}")
        assert entry.getheader("Location") == "./?disk=a+b"
        names.add(entry.getheader("Set-Cookie").partition("=")[0])
    assert len(names) == 2


@pytest.mark.parametrize(
    "settings",
    [{"host": "0.0.0.0"}, {"host": "::"}, {"host": ""}, {"other_hosts": ("map.example",)}],
)
def test_other_machines_need_a_token(settings):
    with pytest.raises(ValueError, match="needs a token"):
        Access(**settings)


def test_on_every_address_any_address_is_a_known_host_but_no_name_is():
    everywhere = Access("0.0.0.0", TOKEN)
    assert everywhere.knows_host("192.0.2.1:8642") and not everywhere.knows_host("other.example")
