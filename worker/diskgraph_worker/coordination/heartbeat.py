"""Keeps a worker's lease on one server, and its entry in `rq info`.

One lease covers all of a worker's tenants. It has a thread to itself, and all long work releases
the GIL or yields it, so no batch, recovery or snapshot can cost the lease.
"""

import json
import logging
import os
import platform
import socket
import time
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from diskgraph_protocol.jobs import timestamp
from diskgraph_protocol.keys import (
    CLOCK,
    EPOCH,
    LEASES,
    PATTERNS,
    RQ_WORKER_PREFIX,
    RQ_WORKERS,
    SUSPENDED,
)
from diskgraph_worker.monitoring.activity import ACTIVITY_FIELD
from diskgraph_worker.processing.context import ServerContext
from diskgraph_worker.servers import Server
from diskgraph_worker.storage.scripts import run_script

logger = logging.getLogger(__name__)

_LONGEST_INTERVAL_SECONDS = 1.0
_LISTED_GRACE_SECONDS = 5
_KEYS = {
    "leases": LEASES,
    "clock": CLOCK,
    "patterns": PATTERNS,
    "epoch": EPOCH,
    "rq_workers": RQ_WORKERS,
    "suspended": SUSPENDED,
}


class Heartbeat:
    """Renews a worker's lease on one server, and evicts the workers that stopped renewing."""

    def __init__(self, server: Server, context: ServerContext, queues: Callable[[], str]) -> None:
        self.interval_seconds = min(context.config.lease_seconds / 5, _LONGEST_INTERVAL_SECONDS)
        self._redis, self._address = server.redis, server.address
        self._is_suspended = False
        self._context = context
        self._queues = queues
        self._key = RQ_WORKER_PREFIX + context.name
        self._good_until = 0.0
        self._overdue: list[bytes] = []
        self._identity = {
            "birth": timestamp(),
            "hostname": socket.gethostname(),
            "pid": os.getpid(),
            "version": f"diskgraph {version('diskgraph')}",
            "python_version": platform.python_version(),
        }

    @property
    def holds_lease(self) -> bool:
        return time.monotonic() < self._good_until

    def beat(self) -> None:
        """A peer is evicted once two beats in a row find it overdue.

        After the server itself was down or busy, every worker is overdue, and has that long to
        show that it is alive before its tenants are moved and reloaded.
        """
        config, began = self._context.config, time.monotonic()
        overdue, self._overdue = self._overdue, []
        args = {
            "worker": self._context.name,
            "lease_ms": int(config.lease_seconds * 1000),
            "patterns": json.dumps(config.tenants),
            "rq_worker_prefix": RQ_WORKER_PREFIX,
            "overdue": overdue,
        }
        reply = run_script(self._redis, "heartbeat", _KEYS, args)
        is_suspended, self._overdue = reply["is_suspended"], reply["overdue"]
        self._good_until = began + config.lease_seconds
        if is_suspended and not self._is_suspended:
            logger.warning("`rq suspend` was run on %s: jobs wait for `rq resume`", self._address)
        self._is_suspended = bool(is_suspended)
        self._show_in_rq()

    def leave(self) -> None:
        """End the lease now, so that the other workers take over at once."""
        self._good_until = 0.0
        keys = _KEYS | {"rq_worker": self._key}
        run_script(self._redis, "leave", keys, {"worker": self._context.name})

    def _show_in_rq(self) -> None:
        context = self._context
        state = "busy" if context.scheduler.longest_turn_seconds else "idle"
        listing = self._identity | {
            "last_heartbeat": timestamp(),
            "state": "suspended" if self._is_suspended else state,
            "queues": self._queues(),
            "successful_job_count": context.metrics.total("jobs", "finished"),
            "failed_job_count": context.metrics.total("jobs", "failed"),
            ACTIVITY_FIELD: json.dumps(context.activity.report()),
        }
        pipeline: Any = self._redis.pipeline(transaction=False)
        pipeline.hset(self._key, mapping=listing)
        pipeline.expire(self._key, int(context.config.lease_seconds) + _LISTED_GRACE_SECONDS)
        pipeline.sadd(RQ_WORKERS, self._key).execute()
