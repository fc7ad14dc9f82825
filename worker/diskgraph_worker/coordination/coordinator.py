"""A worker's threads for one server: they keep the lease, and wake the tenants that have work."""

import logging
import threading
import time
from collections.abc import Callable
from itertools import islice

from redis import ConnectionError, RedisError, ResponseError

from diskgraph_protocol.errors import DiskGraphError
from diskgraph_protocol.outages import pauses, will_pass
from diskgraph_worker.coordination.dispatcher import TenantDispatcher
from diskgraph_worker.coordination.health import TROUBLE_SECONDS, ServerHealth, check_server
from diskgraph_worker.coordination.heartbeat import Heartbeat
from diskgraph_worker.coordination.watcher import QueueWatcher
from diskgraph_worker.processing.context import ServerContext, WorkerContext
from diskgraph_worker.servers import Server

logger = logging.getLogger(__name__)

_WATCHER_RETRY_SECONDS = 30.0
_LISTED_QUEUES = 50


class ServerCoordinator:
    """Runs a worker's heartbeat, queue watcher and dispatcher for one server, each in a thread."""

    def __init__(self, server: Server, worker: WorkerContext) -> None:
        context = ServerContext(worker)
        self.server, self.scheduler = server, context.scheduler
        self.health = ServerHealth(server.address, context)
        self.dispatcher = TenantDispatcher(server, context, self.health)
        self._context = context
        self._heartbeat = Heartbeat(server, context, self._queue_names)
        self._watcher = QueueWatcher(server)
        self._joined = threading.Event()
        self._leaving = threading.Event()
        self._has_passed_checks = False  # until then, the database may be another deployment's
        tasks = {
            "heartbeat": self._keep_lease,
            "queue-watcher": self._watch_queues,
            "dispatcher": self._dispatch,
        }
        self._threads = [
            threading.Thread(target=self._run_with_retries, args=(task,), name=name, daemon=True)
            for name, task in tasks.items()
        ]
        # Of its own, so that a frozen server does not delay the handover on the others.
        self._leaver = threading.Thread(
            target=self._leave_when_stopping, name="leaver", daemon=True
        )

    def start(self) -> None:
        self._context.start_threads()
        for thread in (*self._threads, self._leaver):
            thread.start()

    def join(self) -> None:
        """Wait until the worker, once told to stop, has left this server."""
        self._leaver.join()

    def _leave_when_stopping(self) -> None:
        """Finish the batches in hand and end the lease, so that others take over at once."""
        self._context.stopping.wait()
        self._context.finish_work()
        self._leaving.set()
        self._joined.set()
        self.dispatcher.interrupt_wait()
        self._watcher.interrupt()
        for thread in self._threads:
            thread.join(TROUBLE_SECONDS)
        if self._has_passed_checks:
            self._end_lease()
        self.server.redis.close()

    def _end_lease(self) -> None:
        try:
            try:
                self._heartbeat.leave()
            except ConnectionError:  # an idle connection may have died, and a new one will do
                self._heartbeat.leave()
        except RedisError as cause:
            logger.warning("tenants will move when the lease ends: %s", self.health.explain(cause))

    @property
    def threads_alive(self) -> bool:
        return all(thread.is_alive() for thread in self._threads) and self.scheduler.threads_alive

    @property
    def problem(self) -> str | None:
        """Why this server cannot be served just now."""
        if failure := self.health.recent_failure:
            return failure
        if not (self._heartbeat.holds_lease and self.health.has_served):
            return f"no lease on {self.server.address}"
        return None

    def _run_with_retries(self, task: Callable[[], None]) -> None:
        """Run `task` until the worker leaves, and again after each failure."""
        waits = pauses()
        while not self._leaving.is_set():
            began = time.monotonic()
            try:
                task()
            except MemoryError:  # a tenant has taken it all, and is about to be unloaded
                self._leaving.wait(min(next(waits), self._heartbeat.interval_seconds))
            except RedisError as cause:
                if not self._leaving.is_set():
                    self.health.report(self.health.explain(cause))
                if time.monotonic() - began > TROUBLE_SECONDS:
                    waits = pauses()
                self._leaving.wait(min(next(waits), self._heartbeat.interval_seconds))

    def _keep_lease(self) -> None:
        if not self._joined.is_set():
            try:
                check_server(self.server, allow_eviction=self._context.config.allow_eviction)
            except DiskGraphError as failure:
                self.health.stop_worker(failure)
                self._leaving.wait()
                return
            self._has_passed_checks = True
        while not self._leaving.is_set():
            try:
                self._heartbeat.beat()
            finally:
                if self._heartbeat.holds_lease:
                    self._joined.set()
            self._leaving.wait(self._heartbeat.interval_seconds)

    def _watch_queues(self) -> None:
        self._joined.wait()
        if self._leaving.is_set():
            return
        try:
            for keys in self._watcher.listen():
                if self._leaving.is_set():
                    return
                self.dispatcher.on_keys_changed(keys)
        except ResponseError as cause:
            if will_pass(self.health.explain(cause)):
                raise
            logger.debug("polling %s, which has no client tracking", self.server.address)
            self._leaving.wait(_WATCHER_RETRY_SECONDS)
        finally:
            self.dispatcher.interrupt_wait()

    def _dispatch(self) -> None:
        self._joined.wait()
        self.dispatcher.run(self._leaving.is_set, lambda: self._watcher.is_listening)

    def _queue_names(self) -> str:
        processors = islice(self.dispatcher.processors.copy().values(), _LISTED_QUEUES)
        return ",".join(processor.keys.queue_name for processor in processors)
