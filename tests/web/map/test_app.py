"""What the page asks, and what it is told."""

import base64
import io
import re

import numpy as np
import pytest
from matplotlib.image import imread

from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.raster import LISTED_DISKS
from diskgraph_web.map import watch
from diskgraph_web.map.colours import colour_of
from diskgraph_web.map.server import serving_map
from tests.support.waiting import wait_for
from tests.support.web import ask, request

SIZE = {"width": 200, "height": 100}


@pytest.fixture
def address(url, tenant):
    tenant.insert_many(list("acbd"), [0, 4, 2, 50], [0] * 4, 1)
    with serving_map([url], tenant.name, port=0) as served:
        yield served


def status_after(address, seq):
    wait_for(lambda: ask(address, "status")["stats"]["events"] >= seq)
    return ask(address, "status")


def picture_of(frame):
    return imread(io.BytesIO(base64.b64decode(frame["picture"]["png"])))


def test_the_page_needs_nothing_but_its_own_files(address):
    waiting, served = {"/"}, set()
    while waiting:
        response = request(address, path := waiting.pop())
        text = response.body.decode()
        assert response.status == 200
        assert path.endswith(".js") == response.getheader("Content-Type").startswith("text/javas")
        assert not re.search(r"https?://(?!www.w3.org/2000/svg)", text)
        served.add(path)
        waiting |= {f"/static/{name}" for name in re.findall(r'"(?:static|\.)/(\S+)"', text)}
        waiting -= served
    assert {"/static/main.js", "/static/globe.js", "/static/style.css"} < served
    assert request(address, "/static/../app.py").status == 404


def test_the_status_follows_counts_and_events(address, tenant, monkeypatch):
    monkeypatch.setattr(watch, "_UNBROKEN_SECONDS", 3600)  # a stall must not start a new epoch
    before = status_after(address, 1)
    assert (before["state"], before["tenant"]) == ("live", tenant.name)
    assert [before["stats"][name] for name in ("disks", "components", "largest")] == [4, 2, 3]
    tenant.remove("b")
    after = status_after(address, 2)
    assert after["stats"]["revision"] > before["stats"]["revision"]
    assert [(each["kind"], each["other_count"]) for each in after["events"]] == [
        ("merge", 1),
        ("split", 2),
    ]
    kept, cut = after["events"][1]["others"]
    assert kept == {"id": "a", "colour": colour_of("a"), "size": 1, "is_cut_off": False}
    assert cut["is_cut_off"] and ask(address, "members", id="c")["members"][0]["x"] == 4
    assert ask(address, "status", epoch=after["epoch"], after=1)["events"] == after["events"][1:]


def test_the_feed_keeps_the_latest_events_and_a_few_names_of_each(address, tenant):
    tenant.insert_many(range(300), 100 + 5 * (np.arange(300) // 3), [0, 4, 2] * 100, 1)
    tenant.insert("all", 0, 0, 1e4)
    events = status_after(address, 102)["events"]
    assert [each["seq"] for each in events] == list(range(53, 103))
    assert (len(events[-1]["others"]), events[-1]["other_count"]) == (4, 101)


def test_a_near_frame_holds_only_the_disks_in_view(address):
    frame = ask(address, "frame", **SIZE, x=13, y=0, scale=0.105)
    assert frame["disks"] == {
        "ids": ["c", "b"],
        "xs": [4, 2],
        "ys": [0, 0],
        "rs": [1, 1],
        "components": [0, 0],
    }
    assert frame["components"] == [{"id": "a", "colour": colour_of("a"), "is_unlinked": False}]
    fitted = ask(address, "frame", **SIZE)
    assert (fitted["camera"][:2], fitted["disks"]["ids"]) == ([25, 0], list("acbd"))


def test_a_far_frame_is_a_picture_in_the_same_colours(address, tenant):
    tenant.insert_many(
        range(LISTED_DISKS), np.linspace(-40, 40, LISTED_DISKS), [20] * LISTED_DISKS, 2
    )
    wait_for(lambda: ask(address, "status")["stats"]["disks"] > LISTED_DISKS)
    camera = {"x": 0, "y": 0, "scale": 0.5}
    for hint in ({}, {"urgent": 1}, {"mark": "nobody"}):
        frame = ask(address, "frame", **SIZE, **camera, **hint)
        picture = picture_of(frame)
        assert frame["disks"]["ids"] == [] and picture.shape == (100, 200, 4)
        for name, pixel in {"0": picture[10, 100], "a": picture[50, 104]}.items():
            assert f"#{bytes(np.rint(255 * pixel[:3]).astype('u1')).hex()}" == colour_of(name)
        assert picture[90, 100, 3] == 0
    largest = frame["legend"]["largest"][0]
    assert (largest["id"], largest["colour"], largest["disks"]) == ("0", colour_of("0"), 4000)

    marked = picture_of(ask(address, "frame", **SIZE, **camera, mark="b"))
    assert np.array_equal(marked[50, 104], picture[50, 104])
    assert marked[10, 100, 3] < picture[10, 100, 3] / 2

    wide = ask(address, "frame", width=4096, height=200, x=0, y=0, scale=0.5)
    assert (wide["camera"], wide["picture"]["coarseness"]) == ([0, 0, 0.5], 2)
    assert picture_of(wide)[30, 1024, 3] > 0
    assert ask(address, "frame", **SIZE, x=50, y=0, scale=0.1)["disks"]["ids"] == ["d"]


def test_a_disk_comes_with_its_component_and_neighbours(address):
    disk = ask(address, "disk", id=ask(address, "nearest", x=2.1, y=0, scale=0.01)["id"])
    assert (disk["id"], disk["x"], disk["neighbors"]) == ("b", 2, ["a", "c"])
    assert (disk["component"]["id"], disk["component"]["size"]) == ("a", 3)
    assert ask(address, "disk", 404, id="<b>")["code"] == "unknown_disk"


def test_a_path_comes_with_its_places(address):
    path = ask(address, "path", a="c", b="a")
    assert (path["hops"], path["ids"]) == (2, list("cba"))
    located = path["waypoints"]
    assert [(each["place"], each["x"]) for each in located] == [(0, 4), (1, 2), (2, 0)]
    assert ask(address, "path", a="a", b="d")["hops"] is None


def test_cards_leave_no_failed_job_and_only_the_neighbours_shown(address, tenant, shared_server):
    tenant.insert_many(range(10_000), np.linspace(49.5, 50.5, 10_000), [0] * 10_000, 0)
    keys, redis = TenantKeys(tenant.name), shared_server.redis
    results = set(redis.scan_iter("rq:results:*"))
    card = ask(address, "disk", id="d")
    assert (len(card["neighbors"]), card["neighbor_count"]) == (200, 10_000)
    added = set(redis.scan_iter("rq:results:*")) - results
    assert 0 < sum(len(str(redis.xrange(key))) for key in added) < 10_000
    for question, ids in (
        ("disk", {"id": "x"}),
        ("members", {"id": "x"}),
        ("path", {"a": "a", "b": "x"}),
    ):
        assert ask(address, question, 404, **ids)["code"] == "unknown_disk"
    assert "picture" in ask(address, "frame", **SIZE, mark="x")
    assert redis.zcard(keys.failed) == 0


def test_bad_parameters_are_named(address):
    for question, parameters, field in [
        ("frame", {"width": 10}, "height"),
        ("frame", {"width": 1e9, "height": 1}, "width"),
        ("frame", SIZE | {"x": 0, "y": "nan", "scale": 1}, "y"),
        ("frame", SIZE | {"x": 0, "y": 0, "scale": 0}, "scale"),
        ("nearest", {"x": "east", "y": 0}, "x"),
        ("disk", {"id": ""}, "id"),
        ("path", {"a": "a"}, "b"),
    ]:
        assert f"{field}: " in ask(address, question, 400, **parameters)["message"]
