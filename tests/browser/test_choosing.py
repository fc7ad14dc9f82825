"""Clicks, the search box, neighbours and paths."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE
from tests.support.waiting import wait_for

WHITE = [255] * 3
MARKUP = '<img src=x onerror="alert(1)"></script><b>&amp;#?%'


def test_a_click_shows_a_disk_and_follows_it(tenant, open_map):
    tenant.put_many(list("abcd"), [0, 10, 20, 40], [0] * 4, 6)
    page = open_map(0, 0, 0.1)
    page.click(110, 20)
    expect(page.find("#card-facts dd")).to_have_text(["a", "3 disks", "x 10, y 0", "6"])
    expect(page.find("#card-neighbours .id")).to_have_text(["a", "c"])
    tenant.remove("a")
    expect(page.find("#card-facts dd").first).to_have_text("b")
    page.find("#card-neighbours .id").click()
    expect(page.find("#card-title")).to_have_text("c")
    tenant.remove("c")
    expect(page.find("#card")).to_contain_text("This disk is gone")
    page.click(0, -300)
    expect(page.find("#card")).to_be_hidden()


def test_two_disks_show_the_path_between_them_while_there_is_one(tenant, open_map):
    tenant.put_many(list("abc"), [0, 10, 20], [0] * 3, 6)
    page = open_map(0, 0, 0.1)
    page.click(0, 0)
    page.find("#pick-path").click()
    page.click(200, 0)
    expect(page.find("#card-path .id")).to_have_text(["a", "b", "c"])
    wait_for(lambda: page.pixel(150, 0) == WHITE)
    tenant.put("b", 10, 30, 6)
    expect(page.find("#card-path")).to_contain_text("No path to c")
    wait_for(lambda: page.pixel(150, 0) != WHITE)


def test_a_search_goes_to_the_disk_or_says_that_there_is_none(tenant, open_map):
    tenant.put_many(["a", "far"], [0, 9000], [0, 0], 6)
    page = open_map(0, 0, 0.1)
    page.search("nobody")
    expect(page.find("#search-problem")).to_have_text("There is no disk “nobody”.")
    page.search("far")
    expect(page.find("#legend .id")).to_have_text(["far"])
    expect(page.find("#card")).to_contain_text("It touches no other disk.")


def test_an_id_made_of_html_is_text(tenant, open_map):
    tenant.insert_many([MARKUP, "far", "__proto__"], [0, 20, 10], [0] * 3, 6)
    page = open_map(0, 0, 0.1)
    page.search(MARKUP)
    for place in ("#card-title", "#card-facts .id", "#legend .id", "#feed .id >> nth=0"):
        expect(page.find(place)).to_have_text(MARKUP)
    page.find("#card-neighbours .id").click()
    page.find("#pick-path").click()
    page.click(-20, 0)
    expect(page.find("#card-path h3")).to_have_text(f"1 hop to {MARKUP}")
    expect(page.find("b, img[onerror]")).to_have_count(0)


def test_the_card_follows_disks_that_go_and_come_back_and_an_expiry(tenant, open_map):
    tenant.put_many(list("ab"), [0, 10], [0, 0], 6)
    page = open_map(0, 0, 0.1, query="?disk=a&to=b")
    card = page.find("#card")
    for id, x, absence in (("a", 0, "This disk is gone"), ("b", 10, "There is no disk b.")):
        expect(card).to_contain_text("1 hop to b")
        tenant.remove(id)
        expect(card).to_contain_text(absence)
        tenant.put(id, x, 0, 6)
    expect(card).to_contain_text("1 hop to b")
    tenant.put("a", 0, 0, 6, expires_in=600)
    expect(card).to_contain_text("expires")
    tenant.put("a", 0, 0, 6)
    expect(card).not_to_contain_text("expires")


def test_a_click_may_wobble_and_a_double_click_keeps_the_choice(tenant, open_map):
    tenant.put_many(list("ab"), [0, 20], [0, 0], 6)
    page = open_map(0, 0, 0.1)
    mouse = page.page.mouse
    page.drag((0, 0), (3, 2))
    expect(page.find("#card-title")).to_have_text("a")
    mouse.dblclick(*page.position(0, -200))
    wait_for(lambda: page.camera() == pytest.approx([0, -10, 0.05]))
    expect(page.find("#card-title")).to_have_text("a")

    mouse.click(*page.position(400, 200))  # the first half of a slow one
    expect(page.find("#card-title")).to_have_text("b")
    mouse.down(click_count=2)
    mouse.up(click_count=2)
    expect(page.find("#card-title")).to_have_text("a")


@pytest.mark.parametrize(
    ("sphere", "place"),
    [(None, (-40, 30)), (None, (52, 0)), ("earth", (180, 0))],
    ids=["under the card", "with its rim in view", "behind the globe"],
)
def test_a_found_disk_comes_into_sight(tenant, open_map, sphere, place):
    tenant.create(sphere=sphere)
    tenant.put("a", *place, 500_000 if sphere else 6)
    page = open_map(0, 0, 20_000 if sphere else 0.1)
    page.search("  a ")
    wait_for(lambda: page.pixel(0, 0) == WHITE)
    expect(page.find("#card-title")).to_have_text("a")


def test_a_path_is_framed_beside_the_card_and_the_address_keeps_it(tenant, open_map):
    tenant.put_many(range(100), range(0, 1000, 10), [0] * 100, 6)
    page = open_map(0, 0, 0.1)
    page.click(0, 0)
    page.find("#pick-path").click()
    page.search("99")
    expect(page.find("#in-view")).to_have_text("100 disks, 1 component")
    x, _, scale = wait_for(lambda: (camera := page.camera())[2] > 1 and camera)
    assert 320 < 500 - x / scale < 500 + (990 - x) / scale < 1000
    page.page.reload()
    expect(page.find("#card-path h3")).to_have_text("99 hops to 99")


def test_a_followed_disk_stays_in_sight_until_the_map_is_dragged(tenant, open_map):
    tenant.put_many(list("ab"), [0, 5000], [0, 20], 6)
    page = open_map(0, 0, 0.1, query="?disk=a")
    page.find("#follow").click()
    tenant.put("a", 5000, 0, 6)
    expect(page.find("#legend .id")).to_have_text(["a", "b"])
    wait_for(lambda: page.pixel(159, 0) == WHITE)
    page.drag((0, -200), (50, -200))
    expect(page.find("#follow")).to_have_attribute("aria-pressed", "false")


def test_the_keys_work_from_the_start_and_the_focus_is_never_lost(tenant, open_map):
    tenant.put_many(list("abc"), [0, 10, 20], [0] * 3, 6)
    page = open_map(0, 0, 0.1, query="?disk=a")
    keyboard = page.page.keyboard
    keyboard.press("ArrowRight")
    wait_for(lambda: page.camera() == pytest.approx([8, 0, 0.1]))
    page.find("#card-neighbours .id").press("Enter")
    expect(page.find("#card-title")).to_have_text("b")
    expect(page.find("#card")).to_be_focused()
    page.find("#pick-path").press("Enter")
    keyboard.press("Escape")
    expect(page.find("#pick-path")).to_have_attribute("aria-pressed", "false")
    expect(page.find("#card-title")).to_have_text("b")
    tenant.remove("b")
    expect(page.find("#card")).to_be_focused()
    keyboard.press("Escape")
    expect(page.find("#map")).to_be_focused()


def test_on_a_phone_every_button_fits_a_finger(tenant, open_map):
    tenant.insert_many(list("acbd"), [0, 20, 10, 90], [0] * 4, 6)
    page = open_map(screen=PHONE, query="?disk=a&to=c", anchors=["a"])
    expect(page.find("#card-path .id")).to_have_count(3)
    boxes = [each.bounding_box() for each in page.find("button:visible, input").all()]
    assert len(boxes) > 15 and min(min(box["width"], box["height"]) for box in boxes) >= 44
