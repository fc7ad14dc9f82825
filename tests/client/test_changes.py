"""Puts, removals, expiry, and the questions that came with them."""

import asyncio
import random
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import numpy as np
import pytest

from diskgraph import (
    BulkPut,
    ConflictError,
    Disk,
    Event,
    InvalidRequestError,
    Part,
    PartsEvent,
    Put,
    Removal,
    UnknownDiskError,
)
from diskgraph._events import waiting
from diskgraph_protocol.limits import CHUNK_ROWS, PAGE_ROWS
from tests.support.disks import scatter
from tests.support.tenant_model import TenantModel
from tests.support.waiting import wait_for


@pytest.fixture
def four(tenant):
    tenant.insert_many(list("abcd"), [0, 4, 99, 2], [0] * 4, 1)
    return tenant


def test_each_kind_of_event(four):
    assert four.put("d", 2.0, 0, 1.5) == Put("a", added=False, moved=True, events=0)
    assert four.put("d", 97, 0, 1) == Put("c", added=False, moved=True, events=2)
    assert four.remove("c") == Removal(1, 0, 1)
    assert four.remove_many(["a", "b", "nobody"]) == Removal(2, 1, 2)
    assert list(four.events(after=1)) == [
        PartsEvent(2, "d", "a", [], 3, "split", [Part("a", 1), Part("b", 1), Part("d", 1)]),
        Event(3, "d", "c", ["d"], 2),
        PartsEvent(4, "c", "c", [], 1, "rename", [Part("d", 1)]),
        PartsEvent(5, "a", "a", [], 0, "end", []),
        PartsEvent(6, "b", "b", [], 0, "end", []),
    ]
    assert list(four.consume("g", follow=False)) == list(four.events())
    with pytest.raises(ConflictError, match=r"^no_history"):
        four.connected_since("d", "d")


def test_the_questions(four):
    assert four.disk("b") == Disk("b", 4, 0, 1, "a", None, None)
    assert (four.neighbors("d"), four.neighbors("c")) == (["a", "b"], [])
    assert (four.path("b", "a"), four.path("a", "a"), four.path("a", "c")) == (
        ["b", "d", "a"],
        ["a"],
        None,
    )
    first = four.within((2.5, -1, 98, 1), 2)
    assert (first.ids, first.components, first.xs.tolist()) == (["b", "c"], ["a", "c"], [4, 99])
    rest = four.within(np.array([2.5, -1, 98, 1]), cursor=first.cursor)
    assert (first.total, first.revision, rest.ids, rest.cursor) == (3, 4, ["d"], None)


@pytest.mark.parametrize("bad", [(0, 0, 1), "0011", None, (0, 0, 1, "1"), (0, 1, 1, 0)])
def test_bad_bounds_are_refused(four, bad):
    with pytest.raises(InvalidRequestError, match="field bounds"):
        four.within(bad)


@pytest.mark.parametrize("bad", [0, -1, np.nan, "5", True, timedelta(0)])
def test_a_bad_expiry_is_refused(tenant, bad):
    with pytest.raises(InvalidRequestError, match="field expires_in"):
        tenant.put("a", 0, 0, 1, expires_in=bad)
    with pytest.raises(InvalidRequestError, match="field expires_in"):
        tenant.put_many(["a"], [0], [0], 1, expires_in=bad)


def test_each_put_sets_or_clears_the_expiry(four):
    assert four.put("a", 0, 0, 1, expires_in=timedelta(hours=1)) == Put("a", False, False, 0)
    assert 3000 < four.disk("a").expires_in <= 3600
    assert four.put_many(["a"], [0], [0], 1) == BulkPut(0, 0, 1, 0)
    assert four.disk("a").expires_at is None


def test_random_steps_in_batches_match_the_model(tenant):
    model, chance = TenantModel(), random.Random(1)
    jobs, results = [], []
    with tenant.batch() as batch:
        for step in range(120):
            ids = [f"d{chance.randrange(40)}" for _ in range(chance.choice([2, 9]))]
            if step % 3 == 2:
                jobs.append(batch.remove_many(ids))
                results.append(Removal(*list(model.remove(ids).values())[:3]))
            else:
                rows = [(id, chance.uniform(0, 9), chance.uniform(0, 9), 0.9) for id in ids]
                jobs.append(batch.put_many(*zip(*rows, strict=True)))
                results.append(BulkPut(*list(model.put(rows).values())[:4]))
    assert [job.result() for job in jobs] == results
    assert list(tenant.events()) == model.events
    assert list(tenant.labels()) == list(model.labels.items())
    assert tenant.stats(pin=False).revision == model.revision


def test_each_chunk_is_a_step_and_an_error_says_which_are_in(tenant):
    rows = np.arange(2 * CHUNK_ROWS + 5)
    with pytest.raises(InvalidRequestError) as caught:
        tenant.put_many(rows, rows, rows, np.where(rows == CHUNK_ROWS + 3, -1, 0))
    assert (caught.value.row, caught.value.rows_in) == (CHUNK_ROWS + 3, CHUNK_ROWS)
    assert tenant.put_many(rows, rows, rows, 0) == BulkPut(CHUNK_ROWS + 5, 0, CHUNK_ROWS, 0)
    with pytest.raises(InvalidRequestError) as caught:
        tenant.remove_many([*range(CHUNK_ROWS + 1), ""])
    assert (caught.value.row, caught.value.rows_in) == (CHUNK_ROWS + 1, CHUNK_ROWS)
    left = CHUNK_ROWS + 5
    assert tenant.submit.remove_many(set(rows)).result() == Removal(left, CHUNK_ROWS, left)
    assert tenant.remove_many([]) == Removal(0, 0, 0)
    with pytest.raises(InvalidRequestError, match="field ids"):
        tenant.remove_many("ab")


def test_readers_get_one_moment_while_disks_move_and_go(tenant):
    ids, xs, ys, _ = scatter(PAGE_ROWS + 500)
    tenant.insert_many(ids, xs, ys, 1.5)
    before, start = list(tenant.labels()), tenant.stats()
    assert start.components == 1
    labels, members = tenant.labels(), tenant.members(ids[-1])
    pages, boxed = tenant.pages(), tenant.pages(bounds=(0, 0, 999, 999))
    label, member, page, boxed_page = map(next, (labels, members, pages, boxed))
    tenant.remove_many([ids[0], ids[-1]])
    tenant.put_many(ids[-99:-1], np.arange(98) * 9, np.full(98, -99), 1)
    assert [label, *labels] == before == list(tenant.labels(as_of=start))
    assert sorted([member, *members]) == sorted(ids)
    for first, rest in ((page, pages), (boxed_page, boxed)):
        assert np.array_equal(np.concatenate([first.xs, *(each.xs for each in rest)]), xs)


def test_a_moment_that_was_not_pinned_is_an_error_once_it_has_passed(four):
    four.put("a", 0, 0, 2)
    start = four.stats(pin=False)
    four.remove("d")
    with pytest.raises((ConflictError, InvalidRequestError), match=r"tenant_changed|as_of"):
        list(four.labels(as_of=start))


@pytest.fixture
def begin(monkeypatch):
    """Starts a wait in a thread, and returns its future once it is following the events."""
    wait_for_change, began = waiting._wait_for_change, []

    def spy(*arguments):
        began.append(arguments)
        return wait_for_change(*arguments)

    def start(call, *arguments):
        future = pool.submit(call, *arguments)
        wait_for(lambda: began or future.done())
        return future

    monkeypatch.setattr(waiting, "_wait_for_change", spy)
    with ThreadPoolExecutor(1) as pool:
        yield start


def test_wait_connected_does_not_take_an_old_name_for_a_link(four, begin):
    wait = begin(four.wait_connected, "b", "c", 0.5)
    four.remove("d")  # b leaves component a
    four.put("a", 97, 0, 1)  # which then takes in c
    assert wait.result() is False


def test_wait_connected_follows_a_disk_out_of_its_component(four, begin):
    wait = begin(four.wait_connected, "b", "c", 20)
    four.remove("d")
    four.put("b", 97, 0, 1)
    assert wait.result(15) is True


def test_wait_disconnected(four):
    assert four.wait_disconnected("a", "c") is True
    assert four.wait_disconnected("a", "b", timeout=0.01) is False
    with pytest.raises(UnknownDiskError):
        four.wait_disconnected("a", "nobody")


@pytest.mark.parametrize("gone", ["d", "b"], ids=["the link", "one of the two, with no event"])
def test_wait_disconnected_sees_an_expiry(four, begin, gone):
    wait = begin(four.wait_disconnected, "a", "b", 20)
    four.put(gone, four.disk(gone).x, 0, 1, expires_in=0.01)
    assert wait.result(15) is True


def test_wait_connected_does_not_wait_for_ever_for_a_disk_that_has_gone(four, begin):
    wait = begin(four.wait_connected, "b", "c", 20)
    four.remove("b")
    with pytest.raises(UnknownDiskError):
        wait.result(15)


def test_the_asyncio_client_has_them_all(service, four):
    async def main():
        async with service.async_client() as client:
            tenant = client.tenant(four.name)
            apart = asyncio.create_task(tenant.wait_disconnected("a", "b", 60))
            assert await tenant.path("a", "b") == ["a", "d", "b"]
            assert (await tenant.put("d", 97, 0, 1, expires_in=999)).component == "c"
            assert await apart
            async with tenant.batch() as batch:
                jobs = batch.put_many(["e"], [6], [0], 1), batch.neighbors("b"), batch.remove("e")
            results = [await job.result() for job in jobs]
            assert results == [BulkPut(1, 0, 0, 0), ["e"], Removal(1, 0, 0)]
            assert (await (await tenant.submit.remove_many(["a"])).result()).removed == 1
            assert (await tenant.disk("d")).expires_in > 0
            assert (await tenant.within((90, 0, 99, 0))).ids == ["c", "d"]
            assert [page.ids async for page in tenant.pages(bounds=(0, 0, 9, 0))] == [["b"]]

    asyncio.run(main())
