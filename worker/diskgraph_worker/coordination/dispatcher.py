"""Gives each of a worker's tenants on one server a processor, and a turn when it has jobs."""

import threading
import time
from collections import deque
from collections.abc import Callable

from diskgraph_protocol.errors import DiskGraphError
from diskgraph_protocol.keys import TenantKeys, tenant_of_queue
from diskgraph_protocol.outages import pauses
from diskgraph_worker.coordination.assignments import Assignments, Backlog
from diskgraph_worker.coordination.health import TROUBLE_SECONDS, ServerHealth
from diskgraph_worker.processing.context import ServerContext
from diskgraph_worker.processing.expiry import HORIZON_SECONDS, Timers, seconds_until_loading
from diskgraph_worker.processing.processor import TenantProcessor
from diskgraph_worker.servers import Server
from diskgraph_worker.storage.store import Store

_SWEEP_SECONDS = 2.0  # between looks at every queue, in case a notification was missed
_RELEASE_SECONDS = 1.0  # between looks at the jobs that RQ holds back
_POLL_SECONDS = 0.02  # between sweeps, where the server sends no notifications
# The cost of each grows with the number of tenants, so it rests for a multiple of the time it took.
_SWEEP_REST, _POLL_REST, _REFRESH_REST, _RELEASE_REST = 100, 10, 10, 300
_RUNS_TIMED = 4


class _Cost:
    """How long a chore takes: the least of its last few runs.

    One run that met a frozen server or a pause of this process must not earn a rest of hours.
    """

    def __init__(self) -> None:
        self._seconds = deque([0.0], maxlen=_RUNS_TIMED)

    def after_run(self, began: float) -> float:
        self._seconds.append(time.monotonic() - began)
        return min(self._seconds)


class TenantDispatcher:
    """Keeps a processor for each tenant that the worker owns, and wakes those that have work.

    One thread calls `run`, which does all the talking to Redis. The other methods only leave it
    requests, so any thread may call them.
    """

    def __init__(self, server: Server, context: ServerContext, health: ServerHealth) -> None:
        self.processors: dict[str, TenantProcessor] = {}
        self.backlogs: list[Backlog] = []
        self._server, self._context, self._health = server, context, health
        self._store = Store(server.redis, context.name, context.config)
        self._assignments = Assignments(server.redis, context.name)
        self._has_requests = threading.Event()
        self._unowned: set[str] = set()
        self._retries: set[TenantProcessor] = set()
        self._timers: Timers[TenantProcessor] = Timers()
        self._wants_refresh = self._wants_sweep = False
        self._refresh_cost, self._sweep_cost, self._release_cost = _Cost(), _Cost(), _Cost()

    def interrupt_wait(self) -> None:
        self._has_requests.set()

    def retry_later(self, processor: TenantProcessor, failure: DiskGraphError | None) -> None:
        if failure:
            self._health.report(failure)
        self._retries.add(processor)
        self._has_requests.set()

    def wake_later(self, processor: TenantProcessor, seconds: float) -> None:
        if self._timers.set(processor, seconds):
            self._has_requests.set()

    def find_owner(self, tenant: str) -> None:
        self._unowned.add(tenant)
        self._has_requests.set()

    def on_keys_changed(self, keys: list[bytes] | None) -> None:
        """Each key is a queue or the epoch. None means that any of them may have changed."""
        if keys is None:
            self._wants_refresh = self._wants_sweep = True
            self._has_requests.set()
        for key in keys or ():
            tenant = tenant_of_queue(key)
            if tenant is None:
                self._wants_refresh = True
                self._has_requests.set()
            elif processor := self.processors.get(tenant):
                self._context.scheduler.wake(processor)
            elif tenant not in self._assignments.owners:
                self.find_owner(tenant)

    def run(self, should_stop: Callable[[], bool], is_notified: Callable[[], bool]) -> None:
        """Until `should_stop`. It polls the queues whenever it is not notified of their changes."""
        refresh_at = sweep_at = retry_at = release_at = 0.0
        retry_waits = pauses()
        while not should_stop():
            self._has_requests.clear()
            is_polling = not is_notified()
            now = time.monotonic()
            if is_polling:
                sweep_at = min(sweep_at, max(refresh_at, now + _POLL_SECONDS))
            if now >= sweep_at or (self._wants_refresh and now >= refresh_at):
                swept = self._refresh(sweep=now >= sweep_at)
                took = (self._sweep_cost if swept else self._refresh_cost).after_run(now)
                refresh_at = now + took * _REFRESH_REST
                if swept and is_polling:
                    sweep_at = now + max(_POLL_SECONDS, took * _POLL_REST)
                elif swept:
                    sweep_at = now + max(_SWEEP_SECONDS, took * _SWEEP_REST)
            if self._unowned:
                self._adopt([self._unowned.pop() for _ in range(len(self._unowned))])
            if self._retries and now >= retry_at:
                if now > retry_at + TROUBLE_SECONDS:
                    retry_waits = pauses()
                retry_at = now + next(retry_waits)
                for _ in range(len(self._retries)):
                    self._context.scheduler.wake(self._retries.pop())
            if now >= release_at:
                release_at = self._release_held_jobs()
            for processor in self._timers.take_due():
                self._context.scheduler.wake(processor)
            wake_at = min(
                self._timers.next_time,
                sweep_at,
                release_at,
                refresh_at if self._wants_refresh else sweep_at,
                retry_at if self._retries else sweep_at,
            )
            self._has_requests.wait(max(0.0, wake_at - time.monotonic()))

    def _release_held_jobs(self) -> float:
        """Returns when to do so again."""
        began = time.monotonic()
        has_more = self._assignments.release_held_jobs()
        rest = max(_RELEASE_SECONDS, self._release_cost.after_run(began) * _RELEASE_REST)
        return time.monotonic() + (0 if has_more else rest)

    def _refresh(self, *, sweep: bool) -> bool:
        """Bring `processors` up to date, and return whether the queues were swept too."""
        sweep, self._wants_refresh, self._wants_sweep = sweep or self._wants_sweep, False, False
        self._assignments.refresh()
        mine = self._assignments.mine()
        for tenant in self.processors.keys() - mine:
            self._context.metrics.leases["lost"].inc()
            # Its last turn finds that it is lost, and frees its memory.
            self._context.scheduler.wake(self.processors.pop(tenant))
        gained = mine - self.processors.keys()
        for tenant in gained:
            self._add_processor(tenant)
        # Jobs may have come while a tenant was on hold, and the end of a hold reassigns it.
        if sweep or gained or mine & self._assignments.reassigned:
            backlogs = self._assignments.backlogs()
            self.backlogs = [backlog for backlog in backlogs if backlog.tenant in mine]
            self._adopt([backlog.tenant for backlog in backlogs if backlog.tenant not in mine])
            for backlog in self.backlogs:
                self._context.scheduler.wake(self.processors[backlog.tenant])
        # At every refresh, since a restore changes a tenant's deadlines and may leave it ours.
        owned = [processor.keys for processor in self.processors.values()]
        for tenant, due_in_ms, disks in self._store.expiries(owned, HORIZON_SECONDS):
            self._timers.set(self.processors[tenant], seconds_until_loading(due_in_ms, disks))
        self._health.has_served = True
        return sweep

    def _adopt(self, tenants: list[str]) -> None:
        self._assignments.adopt(tenants)
        for tenant in tenants:
            if self._assignments.owners.get(tenant) == self._context.name:
                processor = self.processors.get(tenant) or self._add_processor(tenant)
                self._context.scheduler.wake(processor)

    def _add_processor(self, tenant: str) -> TenantProcessor:
        self._context.metrics.leases["gained"].inc()
        keys = TenantKeys(tenant)
        processor = TenantProcessor(keys, self._server, self._store, self._context, self)
        self.processors[tenant] = processor
        return processor
