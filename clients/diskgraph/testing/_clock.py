"""Moves a fake server's clock, and waits for the worker to catch up with it."""

import time
from collections.abc import Callable
from datetime import timedelta
from typing import Any

from diskgraph._checks import duration
from diskgraph.testing._fake_redis import FakeServer
from diskgraph_protocol.errors import Code, error, invalid, short_repr
from diskgraph_protocol.keys import OWNERS, QUEUES, SUSPENDED, TenantKeys, tenant_of_queue
from diskgraph_protocol.results import decode_error
from diskgraph_worker.storage.held_jobs import release_due_jobs

MOST_SECONDS_AHEAD = 10**10

_POLL_SECONDS = 0.0005
_PATIENCE_SECONDS = 60.0
# A worker spaces out its looks for expired disks, so the next one may be later than a deadline.
_LOOK_NOW = """
local planned = tonumber(redis.pcall('HGET', KEYS[1], 'next_expiry'))
if not planned or planned > ARGV[1] + 1000 then return 0 end
redis.call('HSET', KEYS[1], 'next_expiry', math.min(planned, ARGV[1]))
return 1
"""


class Clock:
    """The time by which a fake service's disks expire and its scheduled jobs fall due."""

    def __init__(self, server: FakeServer) -> None:
        self._server = server
        self._redis: Any = server.connect(protocol=2)

    def advance(self, amount: float | timedelta, *, has_worker: bool) -> None:
        seconds = duration(amount, "seconds")
        if not 0 <= seconds <= MOST_SECONDS_AHEAD - self._server.seconds_ahead:
            message = f"must be 0 or more, and {MOST_SECONDS_AHEAD:,} at most in all"
            raise invalid("seconds", f"{message}; got {short_repr(amount)}")
        # A disk's life starts at its commit, so what was sent before the jump must run before it.
        if has_worker:
            self._run_queued_jobs()
        with self._server.lock:
            self._server.seconds_ahead += seconds
        if has_worker:
            self._run_what_is_due()

    def _run_what_is_due(self) -> None:
        self._expire_due_disks()
        while release_due_jobs(self._redis, [keys.name for keys in self._tenants()]):
            pass
        self._run_queued_jobs()

    def _tenants(self) -> list[TenantKeys]:
        names = {name.decode() for name in self._redis.hkeys(OWNERS)}
        names.update(map(tenant_of_queue, self._redis.smembers(QUEUES)))
        return [TenantKeys(name) for name in names if name]

    def _run_queued_jobs(self) -> None:
        """Only those queued by now, since other threads may never stop sending."""
        for keys in self._tenants():
            if (last := self._redis.lindex(keys.queue, -1)) is not None:
                self._wait_while(self._is_queued, keys, last)

    def _expire_due_disks(self) -> None:
        seconds, microseconds = self._redis.time()
        now_ms = seconds * 1000 + microseconds // 1000
        for keys in self._tenants():
            if self._redis.eval(_LOOK_NOW, 1, keys.state, now_ms):
                self._server.announce_change(keys.queue)
                self._wait_while(self._is_due, keys, now_ms)

    def _is_queued(self, keys: TenantKeys, job_id: bytes) -> bool:
        return self._redis.lpos(keys.queue, job_id, rank=-1) is not None

    def _is_due(self, keys: TenantKeys, now_ms: int) -> bool:
        next_look = self._redis.hget(keys.state, "next_expiry")
        return next_look is not None and int(next_look) <= now_ms

    def _wait_while(
        self, is_pending: Callable[[TenantKeys, Any], bool], keys: TenantKeys, argument: object
    ) -> None:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while is_pending(keys, argument):
            if problem := self._redis.hget(keys.control, "problem"):
                raise decode_error(problem)
            if self._redis.exists(SUSPENDED):
                message = f"tenant {keys.name} has work to do, but the worker is suspended"
                raise error(Code.TIMEOUT, message)
            if time.monotonic() > deadline:
                message = f"the worker did not catch up with tenant {keys.name}"
                raise error(Code.TIMEOUT, f"{message} within {_PATIENCE_SECONDS:g} s")
            time.sleep(_POLL_SECONDS)
