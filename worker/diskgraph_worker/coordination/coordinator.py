"""A worker's threads for one server: they keep the lease, and wake the tenants that have work."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import islice

from redis import RedisError, ResponseError

from diskgraph_protocol.errors import Code, DiskGraphError
from diskgraph_protocol.keys import TenantKeys, tenant_of_queue
from diskgraph_protocol.outages import explain, pauses, will_pass
from diskgraph_worker.coordination.assignments import Assignments, Backlog
from diskgraph_worker.coordination.heartbeat import Heartbeat
from diskgraph_worker.coordination.server_checks import check_server
from diskgraph_worker.coordination.watcher import QueueWatcher
from diskgraph_worker.processing.context import WorkerContext
from diskgraph_worker.processing.processor import TenantProcessor
from diskgraph_worker.servers import Server
from diskgraph_worker.storage.store import Store

logger = logging.getLogger(__name__)

_SWEEP_SECONDS = 2.0
_POLL_SECONDS = 0.02  # in its place, where the doorbell does not work
# Upkeep grows with the number of tenants, so each kind rests for a multiple of the time it took.
_SWEEP_REST, _POLL_REST, _REFRESH_REST = 100, 10, 10
_TROUBLE_SECONDS = 3.0  # for which a failed call keeps the worker unready, and the log quiet
_DOORBELL_RETRY_SECONDS = 30.0
_LISTED_QUEUES = 50


class ServerCoordinator:
    def __init__(self, server: Server, shared: WorkerContext) -> None:
        self.server = server
        self.owners: dict[str, TenantProcessor] = {}
        self.backlogs: list[Backlog] = []
        self.fatal: DiskGraphError | None = None
        self._shared = shared
        self._store = Store(server.redis, shared.name, shared.config)
        self._roster = Assignments(server.redis, shared.name)
        self._heartbeat = Heartbeat(server, shared, self._queue_names)
        self._doorbell = QueueWatcher(server.redis)
        self._joined = threading.Event()
        self._leaving = threading.Event()
        self._is_settled = False
        self._trouble: tuple[float, str] = (-_TROUBLE_SECONDS, "")

        # Requests to the upkeep thread.
        self._nudge = threading.Event()
        self._strangers: set[str] = set()
        self._retries: set[TenantProcessor] = set()
        self._wants_refresh = self._wants_sweep = False

        self.threads = [
            threading.Thread(target=self._keep_going, args=(job,), name=job.__name__, daemon=True)
            for job in (self._keep_lease, self._listen, self._keep_up)
        ]

    def start(self) -> None:
        for thread in self.threads:
            thread.start()

    def leave(self) -> None:
        self._leaving.set()
        self._joined.set()
        self._nudge.set()
        self._doorbell.interrupt()
        for thread in self.threads:
            thread.join(_TROUBLE_SECONDS)
        try:
            with suppress(RedisError):  # an idle connection may have died, and a new one will do
                return self._heartbeat.leave()
            self._heartbeat.leave()
        except RedisError as cause:
            logger.warning("tenants will move when the lease ends: %s", self._explain(cause))

    @property
    def problem(self) -> str | None:
        """Why this server cannot be served just now."""
        when, text = self._trouble
        if time.monotonic() - when < _TROUBLE_SECONDS:
            return text
        if not (self._heartbeat.holds_lease and self._is_settled):
            return f"no lease on {self.server.address}"
        return None

    def retry_later(self, owner: TenantProcessor, failure: DiskGraphError | None) -> None:
        if failure:
            self._report(failure)
        self._retries.add(owner)
        self._nudge.set()

    def find_owner(self, tenant: str) -> None:
        self._strangers.add(tenant)
        self._nudge.set()

    def _keep_going(self, job: Callable[[], None]) -> None:
        """Run `job` until the worker leaves, and again after each failure."""
        waits = pauses()
        while not self._leaving.is_set():
            began = time.monotonic()
            try:
                job()
            except RedisError as cause:
                if not self._leaving.is_set():
                    self._report(self._explain(cause))
                if time.monotonic() - began > _TROUBLE_SECONDS:
                    waits = pauses()
                self._leaving.wait(min(next(waits), self._heartbeat.interval_seconds))

    def _keep_lease(self) -> None:
        if not self._joined.is_set():
            try:
                check_server(self.server, allow_eviction=self._shared.config.allow_eviction)
            except DiskGraphError as failure:
                self.fatal = failure
                self._shared.stopping.set()
                self._leaving.wait()
                return
        while not self._leaving.is_set():
            try:
                self._heartbeat.beat()
            finally:
                if self._heartbeat.holds_lease:
                    self._joined.set()
            self._leaving.wait(self._heartbeat.interval_seconds)

    def _listen(self) -> None:
        self._joined.wait()
        if self._leaving.is_set():
            return
        try:
            for keys in self._doorbell.listen():
                if self._leaving.is_set():
                    return
                self._hear(keys)
        except ResponseError as cause:
            if will_pass(self._explain(cause)):
                raise
            logger.debug("polling %s, which has no client tracking", self.server.address)
            self._leaving.wait(_DOORBELL_RETRY_SECONDS)
        finally:
            self._nudge.set()

    def _hear(self, keys: list[bytes] | None) -> None:
        if keys is None:
            self._wants_refresh = self._wants_sweep = True
            self._nudge.set()
        for key in keys or ():
            tenant = tenant_of_queue(key)
            if tenant is None:
                self._wants_refresh = True
                self._nudge.set()
            elif owner := self.owners.get(tenant):
                self._shared.scheduler.wake(owner)
            elif tenant not in self._roster.owners:
                self.find_owner(tenant)

    def _keep_up(self) -> None:
        self._joined.wait()
        refresh_at = sweep_at = retry_at = 0.0
        retry_waits = pauses()
        while not self._leaving.is_set():
            self._nudge.clear()
            is_polling = not self._doorbell.is_ringing
            now = time.monotonic()
            if is_polling:
                sweep_at = min(sweep_at, max(refresh_at, now + _POLL_SECONDS))
            if now >= sweep_at or (self._wants_refresh and now >= refresh_at):
                swept = self._refresh(sweep=now >= sweep_at)
                took = time.monotonic() - now
                refresh_at = now + took * _REFRESH_REST
                if swept and is_polling:
                    sweep_at = now + max(_POLL_SECONDS, took * _POLL_REST)
                elif swept:
                    sweep_at = now + max(_SWEEP_SECONDS, took * _SWEEP_REST)
            if self._strangers:
                self._adopt([self._strangers.pop() for _ in range(len(self._strangers))])
            if self._retries and now >= retry_at:
                if now > retry_at + _TROUBLE_SECONDS:
                    retry_waits = pauses()
                retry_at = now + next(retry_waits)
                for _ in range(len(self._retries)):
                    self._shared.scheduler.wake(self._retries.pop())
            wake_at = min(
                sweep_at,
                refresh_at if self._wants_refresh else sweep_at,
                retry_at if self._retries else sweep_at,
            )
            self._nudge.wait(max(0.0, wake_at - time.monotonic()))

    def _refresh(self, *, sweep: bool) -> bool:
        """Bring `owners` up to date, and return whether the queues were swept too."""
        sweep, self._wants_refresh, self._wants_sweep = sweep or self._wants_sweep, False, False
        self._roster.refresh()
        mine = self._roster.mine()
        for tenant in self.owners.keys() - mine:
            self._shared.metrics.leases["lost"].inc()
            # Its last turn finds that it is lost, and frees its memory.
            self._shared.scheduler.wake(self.owners.pop(tenant))
        gained = mine - self.owners.keys()
        for tenant in gained:
            self._own(tenant)
        if sweep or gained:
            backlogs = self._roster.backlogs()
            self.backlogs = [backlog for backlog in backlogs if backlog.tenant in mine]
            self._adopt([backlog.tenant for backlog in backlogs if backlog.tenant not in mine])
            for backlog in self.backlogs:
                self._shared.scheduler.wake(self.owners[backlog.tenant])
        self._is_settled = True
        return sweep

    def _adopt(self, tenants: list[str]) -> None:
        self._roster.adopt(tenants)
        for tenant in tenants:
            if self._roster.owners.get(tenant) == self._shared.name:
                self._shared.scheduler.wake(self.owners.get(tenant) or self._own(tenant))

    def _own(self, tenant: str) -> TenantProcessor:
        self._shared.metrics.leases["gained"].inc()
        keys = TenantKeys(tenant)
        self.owners[tenant] = TenantProcessor(keys, self.server, self._store, self._shared, self)
        return self.owners[tenant]

    def _report(self, failure: DiskGraphError) -> None:
        self._shared.metrics.redis_errors.inc()
        if self.problem != str(failure):
            logger.warning("%s; trying again", failure)
        self._trouble = time.monotonic(), str(failure)
        if failure.code in (Code.DENIED, Code.UNSUPPORTED_SERVER) and not self._is_settled:
            self.fatal = failure
            self._shared.stopping.set()

    def _explain(self, cause: RedisError) -> DiskGraphError:
        return explain(cause, self.server.address)

    def _queue_names(self) -> str:
        owners = islice(self.owners.copy().values(), _LISTED_QUEUES)
        return ",".join(owner.keys.queue_name for owner in owners)
