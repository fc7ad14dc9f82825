"""Keeps a tenant that is too large for a worker's memory from killing one worker after another.

A worker records, in Redis, that it is loading a large tenant, and takes that back once the tenant
has been seen to work. So a record left by a worker that is gone means that it died of the tenant.
After two such deaths, or when an allocation fails, the tenant stops. coordination/assignments.py
then looks for a worker with room.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

from redis import Redis

from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.keys import LEASES, LOAD_ATTEMPTS, TenantKeys
from diskgraph_worker.processing.context import ServerContext
from diskgraph_worker.processing.memory import process_limit_bytes
from diskgraph_worker.storage.load_attempts import (
    LOAD_DEATHS_ALLOWED,
    LoadAttempts,
    replace_record,
)


class _Facts(NamedTuple):
    """The live workers and the server's time, as of reading a record."""

    workers: set[str]
    now: float


_Change = Callable[[LoadAttempts, _Facts], LoadAttempts | None]


class MemoryGuard:
    """Decides whether this worker may load one tenant, and records how that went."""

    def __init__(self, keys: TenantKeys, redis: Redis, context: ServerContext) -> None:
        self._is_in_doubt = False  # whether a failure may be on record, which a commit disproves
        self._keys, self._redis, self._context = keys, redis, context
        self._has_made_room = False
        self._is_recorded_as_loading = False

    @contextmanager
    def loading(self, *, until_commit: bool) -> Iterator[None]:
        """Surrounds the load of a large tenant. Raises in its place if it has killed too many.

        With `until_commit`, a death in the next batch also counts against the tenant: it may just
        fit, and have no room to grow. Leave it off if that batch is large enough to be the cause.
        """
        record = self._update(self._count_death)
        with self._context.isolation_lock if record and record.deaths else nullcontext():
            record = self._update(self._begin)
            assert record is not None
            if record.loader != self._context.name:
                raise self._failure(f"{record.deaths} workers died loading or running it")
            if record.deaths:
                self._context.memory.unload_idle()
            self._is_in_doubt |= record.has_failed
            self._is_recorded_as_loading, is_loaded = True, False
            try:
                yield
                is_loaded = True
            finally:
                if not (is_loaded and until_commit):
                    self._end_loading()

    def on_memory_error(self) -> DiskGraphError | None:
        """Why the tenant must stop; or None if others were unloaded, and it should try again."""
        if not self._has_made_room and self._context.memory.unload_idle():
            self._has_made_room = True
            return None
        self._has_made_room, self._is_in_doubt = False, True
        self._context.memory.free_reserve()
        self._update(self._fail)
        return self._failure("its worker ran out of memory")

    def on_resuming(self) -> None:
        """The tenant was stopped, perhaps for lack of memory in another worker."""
        self._is_in_doubt = True

    def on_commit(self) -> None:
        self._has_made_room = False
        self._end_loading()
        if self._is_in_doubt:
            self._update(self._succeed)
            self._is_in_doubt = False

    def _end_loading(self) -> None:
        if self._is_recorded_as_loading:
            self._update(self._end)
            self._is_recorded_as_loading = False

    def _count_death(self, record: LoadAttempts, facts: _Facts) -> LoadAttempts | None:
        if record.loader and record.loader not in facts.workers | {self._context.name}:
            record.loader, record.deaths = "", record.deaths + 1
            if record.deaths >= LOAD_DEATHS_ALLOWED:
                record.record_failure(record.loader_limit, facts.workers, facts.now)
        return record if record.deaths or record.has_failed else None

    def _begin(self, record: LoadAttempts, facts: _Facts) -> LoadAttempts:
        name, limit = self._context.name, process_limit_bytes()
        if record.may_try(name, limit, facts.now):
            record.loader, record.loader_limit = name, limit
        elif record.loader == name:
            record.loader = ""
        return record

    def _end(self, record: LoadAttempts, facts: _Facts) -> LoadAttempts | None:
        if record.loader != self._context.name:  # the tenant was handed over meanwhile
            return record if record.loader or record.has_failed else None
        record.loader = ""
        return record if record.has_failed else None

    def _fail(self, record: LoadAttempts, facts: _Facts) -> LoadAttempts:
        record.loader = ""
        record.record_failure(process_limit_bytes(), facts.workers, facts.now)
        return record

    def _succeed(self, record: LoadAttempts, facts: _Facts) -> LoadAttempts | None:
        """The record stays, to keep the tenant here, only if this worker has more room."""
        name = self._context.name
        is_chosen = name == record.volunteer or name not in record.workers_then
        if not (record.has_failed and is_chosen):
            return None
        record.volunteer, record.fits = name, True
        return record

    def _update(self, change: _Change) -> LoadAttempts | None:
        """Apply `change` to the stored record, again if another worker came between."""
        name = self._keys.name
        while True:
            pipeline: Any = self._redis.pipeline(transaction=False)
            pipeline.hget(LOAD_ATTEMPTS, name).hget(self._keys.state, "incarnation")
            stored, incarnation, workers, (now, _) = pipeline.zrange(LEASES, 0, -1).time().execute()
            record, incarnation = LoadAttempts.decode(stored), (incarnation or b"").hex()
            if record.incarnation != incarnation:
                record = LoadAttempts(incarnation)
            changed = change(record, _Facts({each.decode() for each in workers}, now))
            if replace_record(self._redis, name, stored or b"", changed):
                return changed

    def _failure(self, reason: str) -> DiskGraphError:
        return error(
            Code.WORKER_OUT_OF_MEMORY,
            f"tenant {self._keys.name!r} does not fit in a worker's memory: {reason}. Start a "
            "worker with more memory, which will take it over",
        )
