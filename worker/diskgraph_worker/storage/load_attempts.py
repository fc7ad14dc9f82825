"""What workers tell each other about a tenant that may not fit in their memory."""

import json
from collections.abc import Collection
from contextlib import suppress
from dataclasses import asdict, dataclass, field

from redis import Redis

from diskgraph_protocol.keys import EPOCH, LOAD_ATTEMPTS
from diskgraph_worker.storage.scripts import run_script

LOAD_DEATHS_ALLOWED = 2  # the first may have had any cause

# A try may kill a worker, so each death makes the next one wait four times as long.
_NEW_WORKER_PAUSE_SECONDS = 15
_SAME_WORKER_PAUSE_SECONDS = 600
_LONGEST_PAUSE_SECONDS = 24 * 3600
_CLEARLY_MORE_MEMORY = 1.1


@dataclass
class LoadAttempts:
    """One tenant's record. It exists while a large tenant is being loaded, or if it did not fit.

    A worker's limit is the most memory that it knows it may use. It can be killed below that, so
    a worker that was started after the failure also gets a try.
    """

    incarnation: str = ""
    loader: str = ""  # the worker that is loading it now, unless that one has died
    loader_limit: int = 0
    deaths: int = 0
    failed_limit: int = 0  # the highest limit of a worker that it did not fit in
    failed_at: float = 0.0  # by the server's clock
    workers_then: list[str] = field(default_factory=list)  # those alive at that time
    volunteer: str = ""  # a worker that may have room, to which the tenant is given
    fits: bool = False  # in the volunteer

    @classmethod
    def decode(cls, stored: bytes | None) -> "LoadAttempts":
        with suppress(ValueError, TypeError):  # a record is only advice
            return cls(**json.loads(stored or b"{}"))
        return cls()

    @property
    def has_failed(self) -> bool:
        return self.failed_at > 0

    def record_failure(self, limit: int, workers: Collection[str], now: float) -> None:
        self.failed_limit = max(self.failed_limit, limit)
        self.failed_at, self.workers_then = now, sorted(workers)
        self.volunteer, self.fits = "", False

    def may_volunteer(self, worker: str, limit: int, now: float) -> bool:
        """Whether there is reason to think that the tenant fits in this worker."""
        if limit > _CLEARLY_MORE_MEMORY * self.failed_limit:
            return True
        is_new = worker not in self.workers_then and limit >= self.failed_limit
        further_deaths = self.deaths - LOAD_DEATHS_ALLOWED
        pause = _pause(_NEW_WORKER_PAUSE_SECONDS, further_deaths - 1) if further_deaths > 0 else 0
        return is_new and now >= self.failed_at + pause

    def may_try(self, worker: str, limit: int, now: float) -> bool:
        """Whether the tenant's owner may load it."""
        if self.deaths < LOAD_DEATHS_ALLOWED or worker == self.volunteer:
            return True
        pause = _pause(_SAME_WORKER_PAUSE_SECONDS, self.deaths - LOAD_DEATHS_ALLOWED)
        return self.may_volunteer(worker, limit, now) or now >= self.failed_at + pause


def replace_record(redis: Redis, tenant: str, stored: bytes, new: LoadAttempts | None) -> bool:
    """Write `new`, or delete the record if it is None, unless that is no longer `stored`."""
    encoded = json.dumps(asdict(new)).encode() if new else b""
    if encoded == stored:
        return True
    args = {
        "tenant": tenant,
        "read": stored,
        "record": encoded,
        "alerts_workers": bool(new and new.has_failed),
    }
    keys = {"records": LOAD_ATTEMPTS, "epoch": EPOCH}
    return "done" in run_script(redis, "load_attempts", keys, args)


def _pause(first_seconds: int, repeats: int) -> int:
    return min(first_seconds << 2 * repeats, _LONGEST_PAUSE_SECONDS)
