"""Whether one server is answering a worker, and what the worker does when it is not."""

import logging
import time

from redis import RedisError

from diskgraph_protocol.errors import Code, DiskGraphError
from diskgraph_protocol.outages import explain
from diskgraph_worker.processing.context import WorkerContext

logger = logging.getLogger(__name__)

TROUBLE_SECONDS = 3.0  # for which a failed call keeps the worker unready, and the log quiet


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
