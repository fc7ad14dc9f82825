"""Chromium, and the map's page in it as a user sees it: by its text and its pixels."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from diskgraph_web.map.colours import colour_of

LAPTOP = {"viewport": {"width": 1350, "height": 800}}  # which leaves the map 1000 by 800
PHONE = {
    "viewport": {"width": 390, "height": 844},
    "device_scale_factor": 2,
    "is_mobile": True,
    "has_touch": True,
}

_READ_PIXEL = """([right, up]) => {
    const canvas = document.getElementById("map");
    const [x, y] = [right, -up].map((offset) => offset * devicePixelRatio);
    const at = [canvas.width / 2 + x, canvas.height / 2 + y];
    return [...canvas.getContext("2d").getImageData(...at, 1, 1).data.slice(0, 3)];
}"""
_GROUND = (11, 19, 34)
_GRID_BRIGHTNESS = 75  # over the ground's, of two grid lines that cross


def find_chromium():
    names = (os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def chromium():
    if not (program := find_chromium()):
        raise RuntimeError("install Chromium, or set CHROMIUM to its path")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program, args=["--disable-gpu", "--disable-quic"]
        )
        yield browser
        browser.close()


class MapPage:
    """Places on the map are in pixels right and up from its middle."""

    def __init__(self, page, address):
        self.page, self.find, self.problems, self.requests = page, page.locator, [], []
        page.on("pageerror", self.problems.append)
        page.on("dialog", lambda dialog: (self.problems.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda line: "Policy" in line.text and self.problems.append(line.text))
        page.on("request", lambda request: self.requests.append(request.url))
        page.goto(address)

    def position(self, right, up):
        box = self.find("#map").bounding_box()
        return box["x"] + box["width"] / 2 + right, box["y"] + box["height"] / 2 - up

    def click(self, right, up):
        self.page.mouse.click(*self.position(right, up))

    def drag(self, start, end):
        self.page.mouse.move(*self.position(*start))
        self.page.mouse.down()
        self.page.mouse.move(*self.position(*end), steps=8)
        self.page.mouse.up()

    def camera(self):
        """The x, y, scale and any roll in the page's address."""
        saved = self.page.evaluate("location.hash").removeprefix("#")
        return [float(each) for each in saved.split(",") if each]

    def search(self, id):
        self.find("#search-id").fill(id)
        self.find("#search-id").press("Enter")

    def pixel(self, right, up):
        return self.page.evaluate(_READ_PIXEL, [right, up])

    def is_empty(self, right, up):
        return sum(self.pixel(right, up)) - sum(_GROUND) < _GRID_BRIGHTNESS

    def shows(self, component, right, up, group=None):
        """Whether a pixel has a component's hue, at any strength."""
        paint = [
            (value - ground) / (255 - ground)
            for value, ground in zip(self.pixel(right, up), _GROUND, strict=True)
        ]
        colour = bytes.fromhex(colour_of(component, group)[1:])
        return max(paint) > 0.1 and all(
            abs(share / max(paint) - wanted / max(colour)) < 0.12
            for share, wanted in zip(paint, colour, strict=True)
        )
