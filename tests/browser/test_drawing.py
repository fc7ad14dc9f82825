"""Disks are where they belong, at their true size, however the map is moved."""

import io
import math
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from matplotlib.image import imread, imsave
from playwright.sync_api import expect

from diskgraph_engine.limits import SPHERES
from diskgraph_web.map.app import Tiles
from tests.support.browser import PHONE
from tests.support.waiting import wait_for

EARTH = SPHERES["earth"]
# The disks are drawn off screen, and what hovers over them on the page's own canvas.
COUNT_ARCS = """() => {
    const { arc } = CanvasRenderingContext2D.prototype;
    window.arcsOffScreen = 0;
    CanvasRenderingContext2D.prototype.arc = function (...given) {
        window.arcsOffScreen += !this.canvas.isConnected;
        arc.apply(this, given);
    };
}"""


def assert_disk_is_drawn(page, component, right, up, radius):
    wait_for(lambda: page.shows(component, right + radius / 3, up - radius / 3))
    for bearing in np.radians(np.arange(10, 360, 45)):
        inside, outside = (
            (right + reach * math.cos(bearing), up + reach * math.sin(bearing))
            for reach in (radius - 3, radius + 3)
        )
        assert not page.is_empty(*inside) and page.is_empty(*outside)


@pytest.mark.parametrize("unit", [1, 1e-90, 1e90])
def test_a_plane_has_true_sizes_and_a_true_scale_bar(tenant, open_map, unit):
    tenant.put_many(list("ab"), [0, 30 * unit], [0, 20 * unit], [10 * unit, 4 * unit])
    page = open_map(0, 0, unit / 10)
    assert_disk_is_drawn(page, "a", 0, 0, 100)
    assert_disk_is_drawn(page, "b", 300, 200, 40)
    length = float(page.find("#scale-length").inner_text())
    assert page.find("#scale-bar").bounding_box()["width"] == pytest.approx(10 * length / unit)


@pytest.mark.parametrize(
    ("camera", "centre", "pixel"),
    [
        ((180, 0), (-179.5, 0), (55.6, 0)),
        ((-179, 0), (179.9, 0), (-122.3, 0)),
        ((0, 90), (90, 89.5), (55.6, 0)),
        ((0, -89), (180, -89.5), (0, -166.8)),
    ],
    ids=["east of the antimeridian", "west of it", "north pole", "across the south pole"],
)
def test_a_globe_has_true_sizes_everywhere(tenant, open_map, camera, centre, pixel):
    tenant.create(sphere="earth")
    tenant.put("a", *centre, 120_000)
    page = open_map(*camera, 1000)
    assert_disk_is_drawn(page, "a", *pixel, 120)
    expect(page.find("#scale-length")).to_have_text("100 km")


@pytest.mark.parametrize(
    ("disk", "covered", "bare"),
    [
        ((90, 0, 30), [(265, 9), (290, 9)], [(254, 9), (312, 9)]),
        ((180, 0, 150), [(155, 9), (-9, 290)], [(9, 9), (144, 9)]),
        ((0, 0, 120), [(9, 9), (290, 9)], [(312, 9)]),
        ((180, 0, 60), [], [(9, 9), (290, 9)]),
    ],
    ids=["on the horizon", "all but the middle", "all that is in sight", "behind"],
)
def test_a_cap_may_reach_round_the_globe(tenant, open_map, disk, covered, bare):
    tenant.create(sphere="earth")
    tenant.put("a", *disk[:2], EARTH * math.radians(disk[2]))
    page = open_map(0, 0, EARTH / 300)
    wait_for(lambda: not any(page.is_empty(*pixel) for pixel in covered))
    assert all(page.is_empty(*pixel) for pixel in bare)


@pytest.mark.parametrize("sphere", [None, "earth"])
def test_the_rim_of_a_huge_disk_is_in_place(tenant, open_map, sphere):
    tenant.create(sphere=sphere)
    tenant.put("a", 10, 0, EARTH * math.radians(10) if sphere else 10)
    page = open_map(0, 0, 0.001 if sphere else 1e-9)
    wait_for(lambda: page.shows("a", 5, 300))
    assert page.is_empty(-5, 300) and page.is_empty(-5, -300) and page.shows("a", 5, -300)


def test_the_legend_lists_what_is_in_view_after_a_drag_a_zoom_and_a_fit(tenant, open_map):
    tenant.put_many(list("abc"), [0, 1, 70], [0] * 3, 3)
    page = open_map(0, 0, 0.1)
    names, mouse = page.find("#legend .id"), page.page.mouse
    expect(names).to_have_text(["a"])
    page.drag((300, -200), (-300, -200))
    expect(names).to_have_text(["c"])
    mouse.move(*page.position(100, 0))
    mouse.wheel(0, -250)
    wait_for(lambda: page.camera() == pytest.approx([65, 0, 0.05]))
    page.page.reload()
    assert_disk_is_drawn(page, "c", 100, 0, 60)
    page.find("#fit").click()
    expect(names).to_have_text(["a", "c"])
    expect(page.find("#in-view")).to_have_text("3 disks, 2 components")


def test_many_disks_are_a_picture_that_can_be_clicked_and_zoomed_into(tenant, open_map):
    xs, ys = np.mgrid[0:100, 0:60].reshape(2, -1)
    tenant.insert_many(range(6000), xs + 5 * (xs >= 50), ys, 0.6)
    page = open_map(52, 30, 0.125)
    wait_for(lambda: page.shows("0", -96, 0) and page.shows("3000", 104, 0))
    expect(page.find("#legend .size")).to_have_text(["3,000", "3,000"])
    page.click(-96, 0)
    expect(page.find("#card-title")).to_have_text("2430")
    page.find("#pick-path").click()
    page.search("30")
    expect(page.find("#card-path")).to_contain_text("40 hops to 30")
    wait_for(lambda: page.pixel(160, 0) == [255] * 3)  # in the middle of what the card leaves
    wait_for(lambda: page.camera()[2] < 0.125)
    page.page.evaluate("location.hash = '52,30,0.125'")
    expect(page.find("#legend .size")).to_have_text(["3,000", "3,000"])
    page.search("5999")
    expect(page.find("#in-view")).to_have_text(re.compile(r"^\d+ disks, 1 component"))
    wait_for(lambda: page.pixel(0, 0) == [255] * 3)


@pytest.mark.filterwarnings("ignore::diskgraph.DegreesWarning")
def test_towers_show_under_disks_that_cover_the_view_and_can_be_clicked(tenant, open_map):
    tenant.put_many(range(4001), [3000] * 4001, np.linspace(-50, 50, 4001), 5000)
    tenant.put_many(["tower", "other"], [100, 140], [0, 0], 900)
    page = open_map(0, 0, 1)
    wait_for(lambda: sum(page.pixel(100, 0)) > 2 * sum(page.pixel(70, 30)))
    page.page.evaluate(COUNT_ARCS)
    page.page.mouse.move(*page.position(110, 5), steps=5)
    expect(page.find("#map")).to_have_class("is-over-disk")
    further_frames = sum("/frame?" in url for url in page.requests) - 1
    assert page.page.evaluate("arcsOffScreen") <= 2 * further_frames
    page.click(110, 5)
    expect(page.find("#card-title")).to_have_text("tower")

    tenant.put_many(range(4001), [300] * 4001, np.linspace(-50, 50, 4001), 5000)
    wait_for(lambda: sum(page.pixel(300, 20)) > 2 * sum(page.pixel(270, 30)))
    page.click(135, 5)
    expect(page.find("#card-title")).to_have_text("other")


@pytest.mark.parametrize("latitude", [-90, -87, 60])
def test_the_point_under_the_pointer_stays_there(tenant, open_map, latitude):
    tenant.create(sphere="moon")
    tenant.put("a", 155, latitude, 100)
    page = open_map(155, latitude, 1229, query="?disk=a")

    def disk_is_at(right, up):
        return wait_for(lambda: page.pixel(right, up) == [255] * 3)

    disk_is_at(0, 0)
    page.drag((0, 0), (300, 200))
    disk_is_at(300, 200)
    page.page.mouse.wheel(0, -250)
    wait_for(lambda: page.camera()[2] == pytest.approx(1229 / 2))
    disk_is_at(300, 200)
    page.drag((300, 200), (-100, -300))
    disk_is_at(-100, -300)
    if latitude == 60:
        assert len(page.camera()) == 3  # north is still up
    else:
        page.find("#north-up").click()
        wait_for(lambda: len(page.camera()) == 3)


def test_a_map_that_shows_nothing_leads_to_the_nearest_disk(tenant, open_map):
    tenant.put_many(["near", "far"], [0, 0], [506, 9000], 6)
    page = open_map(0, 0, 0.1)
    expect(page.find("#signpost-distance")).to_have_text("500")
    assert page.find("#signpost-arrow").evaluate("arrow => arrow.style.rotate").startswith("-1.57")
    page.find("#signpost").click()
    expect(page.find("#legend .id")).to_have_text(["near"])
    expect(page.find("#signpost")).to_be_hidden()


def test_a_phone_shows_everything_and_takes_taps_and_pinches(tenant, open_map):
    tenant.put_many(["a" * 256, "b"], [0, 8], [0, 0], 5)
    page = open_map(0, 0, 0.1, screen=PHONE)
    page.page.touchscreen.tap(*page.position(-10, 0))
    expect(page.find("#card-neighbours")).to_contain_text("1 neighbour")
    assert page.page.evaluate("document.documentElement.scrollWidth") == 390
    touch = page.page.context.new_cdp_session(page.page)
    for kind, spread in (("touchStart", [-50, 50]), ("touchMove", [-100, 100]), ("touchEnd", [])):
        fingers = [dict(zip("xy", page.position(at, 0), strict=True)) for at in spread]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    wait_for(lambda: page.camera()[2] == pytest.approx(0.05))


class _HemisphereTiles(BaseHTTPRequestHandler):
    """Red in the north-east quarter of the world, and blue elsewhere."""

    def do_GET(self):
        z, x, y = map(int, re.findall(r"\d+", self.path))
        is_red = x >= 2 ** (z - 1) > y
        imsave(png := io.BytesIO(), np.full((256, 256, 3), (is_red, 0, not is_red), float))
        self.send_response(200)
        self.end_headers()
        self.wfile.write(png.getvalue())

    def log_message(self, *arguments):
        pass


def test_tiles_are_loaded_only_when_asked_for(tenant, open_map):
    tenant.create(sphere="earth")
    tenant.put("a", -1, -1, 30_000)
    plain = open_map(0, 0, 1000)
    assert len({url.split("/")[2] for url in plain.requests}) == 1
    with ThreadingHTTPServer(("127.0.0.1", 0), _HemisphereTiles) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        template = f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}.png"
        page = open_map(0, 0, 1000, tiles=Tiles(template, "© the test"))

        def strong_channels():
            """From a screenshot, as a canvas with another site's images cannot be read."""
            around = imread(io.BytesIO(page.page.screenshot()))[392:409:16, 492:509:16, :3]
            return [np.flatnonzero(pixel > 0.35).tolist() for row in around for pixel in row]

        wait_for(lambda: strong_channels() == [[2], [0], [2], [2]])
        expect(page.find("#credit")).to_have_text("© the test")
        server.shutdown()
