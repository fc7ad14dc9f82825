"""The list of events leads to what happened; groups and anchors say what it meant."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.waiting import wait_for

CUT_OFF = ["van", *(f"walker-{number}" for number in range(1, 35))]
PAST = [255, 195, 92]


def put_base_and_35_behind_a_relay(tenant):
    tenant.put_many(["base", "relay", *CUT_OFF], [0, 10, *range(20, 55)], [0] * 37, 6)


def test_a_split_gives_its_sizes_and_leads_to_its_place_and_those_cut_off(tenant, open_map):
    put_base_and_35_behind_a_relay(tenant)
    page = open_map(0, 0, 0.1)
    tenant.remove("relay")
    row = page.find("#feed [data-kind=split]")
    expect(row.locator("p")).to_have_text("base (1 disk) loses van (35 disks)")
    expect(row.locator("time")).to_have_text(re.compile(r"\d\d:\d\d:\d\d$"))
    tenant.put("van", 20, 900, 6)  # so that the present no longer says who was cut off
    expect(row).to_have_count(2)
    page.page.evaluate("location.hash = '9000,0,0.1'")
    expect(page.find("#signpost")).to_be_visible()

    row.last.locator(".event").click()
    expect(page.find("#card-event h3")).to_have_text("35 disks cut off with van")
    expect(page.find("#card-event .chips .id")).to_have_text(CUT_OFF)
    x, _, scale = wait_for(lambda: (camera := page.camera())[0] < 100 and camera)
    wait_for(lambda: page.pixel((10 - x) / scale, 0) == PAST)


def test_an_event_from_before_the_page_says_that_it_shows_the_present(tenant, open_map):
    put_base_and_35_behind_a_relay(tenant)
    tenant.remove("relay")
    page = open_map()
    page.find("#feed [data-kind=split] .event").press("Enter")
    expect(page.find("#card-event")).to_contain_text("relay, which is gone.")
    expect(page.find("#card-event h3")).to_contain_text("Connected to it now:")
    expect(page.find("#card-event .chips .id")).to_have_text(CUT_OFF)


@pytest.mark.parametrize("hold", ["hover", "focus"])
def test_rows_hold_still_under_the_pointer_or_the_focus(tenant, open_map, hold):
    put_base_and_35_behind_a_relay(tenant)
    tenant.remove("relay")
    page = open_map()
    rows = page.find("#feed li")
    getattr(rows.first.locator(".id").first, hold)()
    tenant.put("relay", 10, 0, 6)
    expect(page.find("#events")).to_have_class("is-paused")
    expect(rows).to_have_count(1)
    if hold == "hover":
        rows.first.locator(".id").last.click()
        expect(page.find("#card-title")).to_have_text("van")
    getattr(page.find("#search-id"), hold)()
    expect(rows).to_have_count(2)


@pytest.mark.parametrize("crowd", [0, 4000], ids=["drawn", "painted"])
def test_disks_that_lose_every_anchor_stand_out_and_are_listed(tenant, open_map, crowd):
    put_base_and_35_behind_a_relay(tenant)
    tenant.put_many(range(crowd), [0] * crowd, [0] * crowd, 1)
    page = open_map(0, 0, 0.2, anchors=["base", "spare"])

    def is_red():
        red, green, blue = page.pixel(180, -15)
        return red > 2 * max(green, blue)

    expect(page.find("#count-unlinked")).to_have_text("0 disks")
    tenant.remove("relay")
    expect(page.find("#unlinked .id")).to_have_text(CUT_OFF)
    wait_for(is_red)
    page.find("#unlinked .id").first.click()
    expect(page.find("#card-facts")).to_contain_text("none is connected")
    tenant.put("spare", 60, 0, 1)
    expect(page.find("#count-unlinked")).to_have_text("0 disks")
    wait_for(lambda: not is_red())


@pytest.mark.parametrize("crowd", [0, 4000], ids=["drawn", "painted"])
def test_with_the_change_feed_a_colour_outlasts_the_oldest_disk(tenant, open_map, crowd):
    put_base_and_35_behind_a_relay(tenant)
    tenant.put_many(range(crowd), [50] * crowd, [0] * crowd, 1)
    page = open_map(0, 0, 0.2)
    wait_for(lambda: page.shows("base", 180, -15))
    tenant.create(changes=True)
    wait_for(lambda: page.shows("base", 180, -15, group=1))
    tenant.put("base", -50, 0, 6)
    expect(page.find("#legend .id")).to_have_text(["relay", "base"])
    wait_for(lambda: page.shows("base", -260, -15, group=2))
    assert page.shows("relay", 180, -15, group=1) and not page.shows("relay", 180, -15)
