"""The page follows its tenant, through changes and outages."""

import re
from urllib.parse import urlsplit

from playwright.sync_api import expect

from diskgraph import Client
from diskgraph_web.access import Access
from diskgraph_web.map.server import serving_map
from tests.support.browser import PHONE
from tests.support.servers import RedisServer, free_port
from tests.support.waiting import wait_for
from tests.support.workers import Command, ThreadWorker


def test_a_merge_a_split_and_an_expiry_show_and_colours_follow_names(tenant, open_map):
    tenant.put_many(list("ab"), [-15, 15], [0, 0], 10)
    page = open_map(0, 0, 0.1)
    newest = page.find("#feed p").first
    wait_for(lambda: page.shows("a", -170, -30) and page.shows("b", 170, -30))
    assert not page.shows("a", 170, -30)

    tenant.put("bridge", 0, 0, 6)
    expect(newest).to_have_text("a absorbs b (now 3 disks)")
    expect(page.find("#count-components")).to_have_text("1")
    wait_for(lambda: page.shows("a", -170, -30) and page.shows("a", 170, -30))

    tenant.put("bridge", 0, 30, 6)
    expect(newest).to_have_text("a (1 disk) loses b (1 disk) and bridge (1 disk)")
    wait_for(lambda: page.shows("b", 170, -30) and page.shows("bridge", 20, 280))

    tenant.put("bridge", 0, 30, 6, expires_in=0.1)
    expect(newest).to_have_text("bridge has no disks left")
    expect(page.find("#count-disks")).to_have_text("2")
    wait_for(lambda: page.is_empty(20, 280))


def test_it_says_what_is_away_and_catches_up(own, open_page):
    server, port = own(RedisServer(durable=True)), free_port()
    tenant = own(Client(server.url)).tenant("acme")
    with serving_map([server.url], "acme", port=port) as address:
        with ThreadWorker(server.url):
            page = open_page(address)
            state, in_view = page.find("#state"), page.find("#in-view")
            expect(state).to_have_text("No tenant")
            tenant.put("a", 5000, 0, 10)
            expect(in_view).to_have_text("1 disk, 1 component")
        expect(state).to_have_text("Worker away")
        server.kill()
        expect(state).to_have_text("Server away")
        server.start()
        own(ThreadWorker(server.url))
        tenant.put("b", 5001, 0, 1)
        expect(in_view).to_have_text("2 disks, 1 component")
    expect(state).to_have_text("Disconnected")
    expect(page.find("#notice")).to_be_visible()
    tenant.remove("a")
    with serving_map([server.url], "acme", port=port):
        expect(page.find("#legend .id")).to_have_text(["b"])
        expect(state).to_have_text("Live")
        expect(page.find("#notice")).to_be_hidden()


def test_an_untouched_map_keeps_up_with_a_load(tenant, open_map):
    tenant.put("a", 0, 0, 1)
    page = open_map()
    tenant.put("b", 900, 900, 1)
    expect(page.find("#legend .id")).to_have_text(["a", "b"])


def test_a_plane_may_be_dropped_for_a_globe(tenant, open_map):
    tenant.put("a", 900, 900, 1)
    page = open_map(900, 900, 0.01)
    page.click(0, 0)
    expect(page.find("#card-title")).to_have_text("a")
    tenant.drop()
    tenant.create(sphere="mars")
    tenant.put("b", 10, 10, 500)
    expect(page.find("#surface")).to_have_text("disks on Mars")
    expect(page.find("#legend .id")).to_have_text(["b"])
    expect(page.find("#card")).to_be_hidden()


def test_the_card_catches_up_after_an_outage_whose_notice_a_phone_shows(own, open_page):
    server = own(RedisServer())
    tenant = own(Client(server.url)).tenant("acme")
    with serving_map([server.url], "acme", port=0) as address:
        with ThreadWorker(server.url):
            tenant.put_many(list("abc"), [0, 10, 20], [0] * 3, 6)
            page, other = open_page(f"{address}?disk=a&to=c", **PHONE), open_page(address)
            expect(page.find("#card-path")).to_contain_text("2 hops to c")
            expect(other.find("#legend .id")).to_have_text(["a"])
        page.find("#feed").scroll_into_view_if_needed()
        expect(page.find("#notice")).to_be_in_viewport(ratio=1)
        other.find("#legend .id").click()
        expect(other.find("#card")).to_contain_text("Waiting until the map is live")
        own(ThreadWorker(server.url))
        tenant.remove("b")
        expect(page.find("#card-path")).to_contain_text("No path to c")
        expect(page.find("#notice")).to_be_hidden()
        expect(other.find("#card")).to_contain_text("It touches no other disk.")
    expect(other.find("#state")).to_have_text("Disconnected")
    other.search("c")
    expect(other.find("#search-problem")).to_have_text("The search waits until the map is live.")
    with serving_map([server.url], "acme", port=urlsplit(address).port):
        expect(other.find("#card-title")).to_have_text("c")
        expect(other.find("#search-problem")).to_be_empty()


def test_a_refused_token_gets_a_page_that_takes_the_right_one(url, tenant, open_page):
    tenant.put("a", 0, 0, 1)
    access = Access(token="correct-horse-battery")
    with serving_map([url], tenant.name, port=0, access=access) as address:
        page = open_page(f"{address}-wrong")
        expect(page.find("h1")).to_have_text("This map needs a token")
        page.find("input").fill(access.token)
        page.find("button").click()
        expect(page.find("#legend .id")).to_have_text(["a"])


def test_the_address_with_its_token_opens_the_map(tenant, open_map):
    tenant.put("a", 0, 0, 1)
    page = open_map(access=Access(token="correct-horse-battery"))
    assert "token" not in page.page.url


def test_the_demo_shows_a_moving_fleet(open_page):
    with Command("demo", "--view", "--no-open", "--port", 0) as demo:
        demo.wait_for_log("http://")
        page = open_page(wait_for(lambda: re.search(r"(http://\S+)\n", demo.log))[1])
        for kind in ("merge", "split"):
            expect(page.find(f"#feed [data-kind={kind}]").first).to_be_attached()
        assert demo.stop() == 0
