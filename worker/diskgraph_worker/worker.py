"""A worker process, from its start to its clean stop."""

import logging
import os
import re
import secrets
import socket
from contextlib import ExitStack

from diskgraph_protocol.limits import MIB
from diskgraph_worker.config import WorkerConfig
from diskgraph_worker.coordination.coordinator import ServerCoordinator
from diskgraph_worker.monitoring.http import serve_monitoring
from diskgraph_worker.processing.context import WorkerContext
from diskgraph_worker.processing.memory import MemoryBudget, available_bytes
from diskgraph_worker.processing.processor import TenantProcessor
from diskgraph_worker.servers import Server
from diskgraph_worker.tenant.warm_up import warm_up

logger = logging.getLogger(__name__)

STUCK_SECONDS = 600.0
COMPILING = "compiling the engine: this takes up to a minute, and only once"


class Worker:
    def __init__(self, config: WorkerConfig) -> None:
        host = re.sub(r"[^A-Za-z0-9.-]", "-", socket.gethostname())[:40]
        budget = available_bytes() // 2 if config.memory_mib is None else config.memory_mib * MIB
        self.shared = WorkerContext(
            name=f"{host}-{os.getpid()}-{secrets.token_hex(3)}",
            config=config,
            servers=[Server(url) for url in config.urls],
            memory=MemoryBudget(budget),
        )
        self._stations = [ServerCoordinator(server, self.shared) for server in self.shared.servers]
        self._is_running = False
        self._connect_gauges()

    def stop(self) -> None:
        """Safe in a signal handler and in any thread."""
        self.shared.stopping.set()

    def run(self) -> None:
        """Serve until stopped. The batches in progress are committed first."""
        shared, config = self.shared, self.shared.config
        with ExitStack() as cleanup:
            if config.metrics_port is not None:
                checks = {"/livez": self.why_not_alive, "/readyz": self.why_not_ready}
                monitor = serve_monitoring(
                    config.metrics_host, config.metrics_port, shared.metrics.registry, checks
                )
                cleanup.callback(monitor.server_close)
                cleanup.callback(monitor.shutdown)
                logger.info("metrics on http://%s:%s/metrics", *monitor.server_address[:2])
            # Before any lease is taken, so that no tenant waits for the compiler.
            warm_up(lambda: logger.warning(COMPILING))
            for station in self._stations:
                cleanup.callback(station.server.redis.close)
                cleanup.callback(station.leave)
                station.start()
            cleanup.callback(shared.snapshots.shutdown, cancel_futures=True)
            cleanup.callback(shared.commits.shutdown)
            cleanup.callback(shared.scheduler.stop)
            shared.scheduler.start()
            self._is_running = True
            addresses = ", ".join(server.address for server in shared.servers)
            logger.info("worker %s is serving %s", shared.name, addresses)
            shared.stopping.wait()
            self._is_running = False
        for station in self._stations:
            if station.fatal:
                raise station.fatal
        logger.info("worker %s has stopped", shared.name)

    def why_not_alive(self) -> str | None:
        """What only a restart would mend. An outage of Redis is not that."""
        if not self._is_running:
            return None
        threads = [thread for station in self._stations for thread in station.threads]
        if not (self.shared.scheduler.threads_alive and all(each.is_alive() for each in threads)):
            return "a thread has died"
        if self.shared.scheduler.longest_turn_seconds > STUCK_SECONDS:
            return f"a tenant's turn has taken more than {STUCK_SECONDS:g} s"
        return None

    def why_not_ready(self) -> str | None:
        if not self._is_running:
            return "stopping" if self.shared.stopping.is_set() else "starting"
        problems = [self.why_not_alive(), *(station.problem for station in self._stations)]
        return next(filter(None, problems), None)

    def _connect_gauges(self) -> None:
        metrics, memory, stations = self.shared.metrics, self.shared.memory, self._stations

        def owners() -> list[TenantProcessor]:
            return [owner for station in stations for owner in station.owners.copy().values()]

        metrics.queue_depth.set_function(
            lambda: sum(backlog.jobs for station in stations for backlog in station.backlogs)
        )
        metrics.queue_age.set_function(
            lambda: max((each.age_seconds for s in stations for each in s.backlogs), default=0.0)
        )
        metrics.tenants_owned.set_function(lambda: len(owners()))
        metrics.tenants_stopped.set_function(lambda: sum(owner.is_stopped for owner in owners()))
        metrics.tenants_loaded.set_function(lambda: len(memory))
        metrics.tenant_bytes.set_function(lambda: memory.used_bytes)
