"""Pages share the worker's time, by a clock that the tests move."""

import asyncio
from types import SimpleNamespace

import pytest

from diskgraph_web.map import turns
from diskgraph_web.map.turns import Audience, Turns


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)

    async def sleep(seconds):
        clock.now += max(seconds, 0)

    monkeypatch.setattr(turns, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(turns, "asyncio", SimpleNamespace(**vars(asyncio) | {"sleep": sleep}))
    return clock


def starts_of(clock, questions, pages):
    """When each of the (key, seconds), all asked at once, is run."""
    audience, starts = Audience(), []
    for page in range(pages):
        audience.note(str(page))
    queue = Turns(audience)

    def ask(key, seconds):
        async def answer():
            starts.append(clock.now)
            clock.now += seconds
            return key

        return queue.ask(key, answer)

    async def ask_all():
        return await asyncio.gather(*(ask(*question) for question in questions))

    assert asyncio.run(ask_all()) == [key for key, _ in questions]
    return starts


def test_equal_questions_share_a_turn_and_twenty_pages_take_a_tenth_of_the_time(clock):
    questions = [(page % 3, 0.05) for page in range(20)]
    assert starts_of(clock, questions, pages=20) == pytest.approx([0, 0.5, 1])


def test_an_outage_is_not_taken_for_the_cost_of_a_question(clock):
    assert starts_of(clock, [("a", 12), ("b", 0)], pages=1) == pytest.approx([0, 12.1])


def test_a_cost_that_lasts_is_believed(clock):
    starts = starts_of(clock, [(number, 1) for number in range(8)], pages=1)
    assert starts[-1] - starts[-2] == pytest.approx(2)


def test_pages_that_have_gone_slow_no_other(clock):
    audience = Audience()
    for page in range(20):
        audience.note(str(page))
    assert audience.poll_seconds == 0.8
    clock.now += 4
    audience.note("0")
    assert (audience.poll_seconds, audience.rest) == (0.15, 1)
