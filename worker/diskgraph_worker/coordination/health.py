"""Whether a server can keep the promise and is answering, and what a worker does when it is not."""

import logging
import time
from contextlib import suppress
from typing import Any

from redis import ConnectionError, RedisError, ResponseError
from redis.exceptions import NoScriptError

from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.outages import explain, will_pass
from diskgraph_protocol.urls import cluster_refusal
from diskgraph_worker.processing.context import WorkerContext
from diskgraph_worker.servers import Server

logger = logging.getLogger(__name__)

TROUBLE_SECONDS = 3.0  # for which a failed call keeps the worker unready, and the log quiet
_OLDEST_MAJOR_VERSION = 7  # for scripts that are refused whole when memory is full


class ServerHealth:
    """Logs one server's failures without repeating them, and stops a worker that it will not serve.

    A refusal is fatal only at the start. Later the worker has tenants, and keeps trying.
    """

    def __init__(self, address: str, context: WorkerContext) -> None:
        self.fatal: DiskGraphError | None = None
        self.has_served = False
        self._address, self._context = address, context
        self._latest: tuple[float, str] = (-TROUBLE_SECONDS, "")

    @property
    def recent_failure(self) -> str | None:
        when, text = self._latest
        return text if time.monotonic() - when < TROUBLE_SECONDS else None

    def explain(self, cause: RedisError) -> DiskGraphError:
        return explain(cause, self._address)

    def report(self, failure: DiskGraphError) -> None:
        self._context.metrics.redis_errors.inc()
        if self.recent_failure != str(failure):
            logger.warning("%s; trying again", failure)
        self._latest = time.monotonic(), str(failure)
        if failure.code in (Code.DENIED, Code.UNSUPPORTED_SERVER) and not self.has_served:
            self.stop_worker(failure)

    def stop_worker(self, failure: DiskGraphError) -> None:
        self.fatal = failure
        self._context.stopping.set()


def check_server(server: Server, *, allow_eviction: bool) -> None:
    """Raise if the server is unfit, and warn of what it may lose.

    INFO says enough, so CONFIG may be forbidden.
    """
    address = server.address
    facts = _ask(server, "CONFIG GET", "appendfsync") | _ask(server, "INFO")
    if facts.get("cluster_enabled"):
        raise cluster_refusal(address)
    if "sentinel" in (facts.get("redis_mode"), facts.get("server_mode")):
        message = f"{address} is a Sentinel: use redis+sentinel://host:port/service"
        raise error(Code.UNSUPPORTED_SERVER, message)
    _check_scripts(server)
    _claim_database(server)
    if "redis_version" not in facts:
        logger.warning("%s refuses INFO, so its persistence and eviction are unchecked", address)
        return
    if int(str(facts["redis_version"]).partition(".")[0]) < _OLDEST_MAJOR_VERSION:
        message = f"{address} is Redis {facts['redis_version']}; use Redis 7 or later, or Valkey"
        raise error(Code.UNSUPPORTED_SERVER, message)

    policy = facts.get("maxmemory_policy", "noeviction")
    if policy != "noeviction":
        risk = f"{address} has maxmemory-policy {policy}, which can evict tenants, jobs and results"
        if not allow_eviction:
            message = f"{risk}; set it to noeviction, or pass --allow-eviction"
            raise error(Code.UNSUPPORTED_SERVER, message)
        logger.warning("%s", risk)
    if not facts.get("aof_enabled"):
        logger.warning(
            "persistence is off on %s (appendonly no): a restart of it loses accepted jobs", address
        )
    elif facts.get("appendfsync", "always") != "always":
        logger.warning(
            "%s has appendfsync %s: a crash of its machine can lose the last accepted jobs",
            address,
            facts["appendfsync"],
        )


def _check_scripts(server: Server) -> None:
    try:
        server.redis.eval("return 1", 0)
        with suppress(NoScriptError):
            server.redis.evalsha("0" * 40, 0)
    except ResponseError as cause:
        if will_pass(explain(cause, server.address)):
            raise
        message = f"{server.address} refuses scripts, and workers need EVAL and EVALSHA: {cause}"
        raise error(Code.UNSUPPORTED_SERVER, message) from None


def _claim_database(server: Server) -> None:
    try:
        server.check_prefix(claim=True)
    except DiskGraphError as failure:
        if will_pass(failure):
            raise ConnectionError(failure.message) from None  # so that the caller tries again
        raise


def _ask(server: Server, *command: str) -> dict[str, Any]:
    try:
        return dict(server.redis.execute_command(*command))
    except ResponseError as cause:
        if will_pass(explain(cause, server.address)):
            raise
        return {}
