"""A worker process, from its start to its clean stop."""

import logging
import os
import re
import secrets
import socket
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from diskgraph_protocol.limits import MIB
from diskgraph_worker.config import WorkerConfig
from diskgraph_worker.coordination.assignments import Backlog
from diskgraph_worker.coordination.coordinator import ServerCoordinator
from diskgraph_worker.monitoring.http import serve_monitoring
from diskgraph_worker.processing.context import WorkerContext
from diskgraph_worker.processing.memory import MemoryBudget, process_limit_bytes
from diskgraph_worker.processing.processor import TenantProcessor
from diskgraph_worker.servers import Server
from diskgraph_worker.tenant.warm_up import warm_up

logger = logging.getLogger(__name__)

STUCK_SECONDS = 600.0
COMPILING = "compiling the engine: this takes up to a minute, and only once"
_SIGNAL_CHECK_SECONDS = 0.25


class Worker:
    """Serves its share of the tenants on each of its servers, until it is stopped.

    `servers` take the place of the config's URLs. `on_failed_turn` is given each unexpected
    exception of a turn, which the worker itself only logs and tries again.
    """

    def __init__(
        self,
        config: WorkerConfig,
        *,
        servers: Sequence[Server] = (),
        on_failed_turn: Callable[[Exception], None] | None = None,
    ) -> None:
        host = re.sub(r"[^A-Za-z0-9.-]", "-", socket.gethostname())[:40]
        budget = process_limit_bytes() // 2
        if config.memory_mib is not None:
            budget = config.memory_mib * MIB
        self.context = WorkerContext(
            name=f"{host}-{os.getpid()}-{secrets.token_hex(3)}",
            config=config,
            servers=list(servers or map(Server, config.urls)),
            memory=MemoryBudget(budget),
            on_failed_turn=on_failed_turn,
        )
        self._coordinators = [
            ServerCoordinator(server, self.context) for server in self.context.servers
        ]
        self._is_running = False
        self._connect_gauges()

    def stop(self) -> None:
        """Safe in a signal handler and in any thread."""
        self.context.stopping.set()

    def run(self) -> None:
        """Serve until stopped. The batches in progress are committed first."""
        context, config = self.context, self.context.config
        with ExitStack() as cleanup:
            if config.metrics_port is not None:
                checks = {"/livez": self.why_not_alive, "/readyz": self.why_not_ready}
                monitor = serve_monitoring(
                    config.metrics_host, config.metrics_port, context.metrics.registry, checks
                )
                cleanup.callback(monitor.server_close)
                cleanup.callback(monitor.shutdown)
                logger.info("metrics on http://%s:%s/metrics", *monitor.server_address[:2])
            # Before any lease is taken, so that no tenant waits for the compiler.
            warm_up(lambda: logger.warning(COMPILING))
            for coordinator in self._coordinators:
                coordinator.start()
            cleanup.callback(self._leave_servers)
            self._is_running = True
            addresses = ", ".join(server.address for server in context.servers)
            logger.info("worker %s is serving %s", context.name, addresses)
            # A signal may reach any thread, but its handler runs only once this one wakes.
            while not context.stopping.wait(_SIGNAL_CHECK_SECONDS):
                pass
            self._is_running = False
        for coordinator in self._coordinators:
            if coordinator.health.fatal:
                raise coordinator.health.fatal
        logger.info("worker %s has stopped", context.name)

    def why_not_alive(self) -> str | None:
        """What only a restart would mend. An outage of Redis is not that."""
        if not self._is_running:
            return None
        if not all(coordinator.threads_alive for coordinator in self._coordinators):
            return "a thread has died"
        if any(each.scheduler.longest_turn_seconds > STUCK_SECONDS for each in self._coordinators):
            return f"a tenant's turn has taken more than {STUCK_SECONDS:g} s"
        return None

    def why_not_ready(self) -> str | None:
        if not self._is_running:
            return "stopping" if self.context.stopping.is_set() else "starting"
        problems = [
            self.why_not_alive(),
            *(coordinator.problem for coordinator in self._coordinators),
        ]
        return next(filter(None, problems), None)

    def _leave_servers(self) -> None:
        self.stop()
        for coordinator in self._coordinators:
            coordinator.join()

    def _connect_gauges(self) -> None:
        metrics, memory = self.context.metrics, self.context.memory
        dispatchers = [coordinator.dispatcher for coordinator in self._coordinators]

        def processors() -> list[TenantProcessor]:
            return [each for one in dispatchers for each in one.processors.copy().values()]

        def backlogs() -> list[Backlog]:
            return [each for one in dispatchers for each in one.backlogs]

        metrics.queue_depth.set_function(lambda: sum(each.jobs for each in backlogs()))
        metrics.queue_age.set_function(
            lambda: max((each.age_seconds for each in backlogs()), default=0.0)
        )
        metrics.tenants_owned.set_function(lambda: len(processors()))
        metrics.tenants_stopped.set_function(lambda: sum(each.is_stopped for each in processors()))
        metrics.tenants_loaded.set_function(lambda: len(memory))
        metrics.tenant_bytes.set_function(lambda: memory.used_bytes)
