"""Clicks, the search box, neighbours and paths."""

from playwright.sync_api import expect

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
