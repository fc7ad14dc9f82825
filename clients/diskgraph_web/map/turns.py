"""Keeps open pages from taking the worker away from the tenant's producers."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Hashable
from typing import Any

_FORGOTTEN_SECONDS = 3.0  # a page that has not asked for this long is closed or hidden
_POLLS_PER_SECOND = 25  # of all pages together
_SHORTEST_POLL_SECONDS, _LONGEST_POLL_SECONDS = 0.15, 1.0
_LONGEST_REST = 9


class Audience:
    """The pages that are open. The more they are, the slower each is kept up to date."""

    def __init__(self) -> None:
        self._seen_at: dict[str, float] = {}

    def note(self, page: str) -> None:
        now = time.monotonic()
        recent = {name: at for name, at in self._seen_at.items() if now - at < _FORGOTTEN_SECONDS}
        self._seen_at = recent | {page: now}

    @property
    def poll_seconds(self) -> float:
        """How long a page waits between two requests for the status."""
        seconds = len(self._seen_at) / _POLLS_PER_SECOND
        return min(max(seconds, _SHORTEST_POLL_SECONDS), _LONGEST_POLL_SECONDS)

    @property
    def rest(self) -> int:
        """After a question, the worker is left in peace for this many times as long as it took."""
        return min(max(2 * len(self._seen_at) - 1, 1), _LONGEST_REST)


class Turns:
    """Runs questions one at a time, with a rest after each. Equal questions share a turn."""

    def __init__(self, audience: Audience) -> None:
        self._audience, self._lock = audience, asyncio.Lock()
        self._waiting: dict[Hashable, asyncio.Task[Any]] = {}
        self._rests_until = 0.0
        self._costs = deque([0.05], maxlen=50)

    async def ask(self, key: Hashable, question: Callable[[], Awaitable[Any]]) -> Any:
        """Return an answer that is of a moment after this call."""
        if key not in self._waiting:
            self._waiting[key] = asyncio.create_task(self._take_turn(key, question))
        return await self._waiting[key]

    async def _take_turn(self, key: Hashable, question: Callable[[], Awaitable[Any]]) -> Any:
        async with self._lock:
            await asyncio.sleep(self._rests_until - time.monotonic())
            del self._waiting[key]
            began = time.monotonic()
            answer = await question()
            # One slow answer may have waited out an outage, so a cost is believed only by degrees.
            cost = min(time.monotonic() - began, 2 * max(self._costs))
            self._costs.append(cost)
            self._rests_until = time.monotonic() + self._audience.rest * cost
            return answer
