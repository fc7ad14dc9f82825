"""Finds the disks that a queued put may yet renew, so that expiry does not overtake it."""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diskgraph_protocol.errors import DiskGraphError
from diskgraph_protocol.jobs import Function, bind
from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.limits import MAX_ID_BYTES, MIB
from diskgraph_worker.intake.arguments import PackedIds
from diskgraph_worker.intake.decoding import decode_call
from diskgraph_worker.intake.queued import QueuedJob
from diskgraph_worker.storage.store import Peek, Store
from diskgraph_worker.tenant.ids import ABSENT, IdColumns, Ints

_PAGE_BYTES = MIB // 2
# Jobs are numbered from 1 as they are read. A disk that was found due with `deadline` stays until
# the job `awaited_put` has left the queue.
_UNKNOWN_DISK = {"last_put": 0, "awaited_put": 0, "deadline": 0}


class QueuedPuts:
    """What the puts in one tenant's queue name. Each job is read once, however long it waits."""

    def __init__(self, keys: TenantKeys, store: Store) -> None:
        self._keys, self._store = keys, store
        self._clear()

    @property
    def jobs_read(self) -> int:
        """Of those that were queued at the last look."""
        return len(self._job_ids)

    def read_to_end(self, peek: Peek) -> bool:
        """Read up to the present end of the queue. False if its order changed meanwhile."""
        self._drop_jobs_that_left(peek)
        unread = None
        while unread is None or unread > 0:
            last = self._job_ids[-1] if self._job_ids else b""
            page = self._store.peek(
                self._keys, _PAGE_BYTES, may_shed=False, skip=self.jobs_read, last_skipped=last
            )
            if page.verdict != "work":
                return False
            self._add(page.jobs)
            unread = min(page.backlog, unread or page.backlog) - len(page.jobs)
        return True

    def awaited(self, ids: PackedIds, deadlines: Ints) -> NDArray[np.bool_]:
        """For each disk that is due: whether a put is queued that was so when it was found due."""
        disks = self._disks
        rows = disks.find(ids)
        is_named: NDArray[np.bool_] = rows != ABSENT
        rows, deadlines = rows[is_named], deadlines[is_named]
        newly_due = rows[disks["deadline"][rows] != deadlines]
        disks["awaited_put"][newly_due] = disks["last_put"][newly_due]
        disks["deadline"][rows] = deadlines
        is_named[is_named] = disks["awaited_put"][rows] > self._jobs_left
        return is_named

    def _clear(self) -> None:
        self._job_ids: deque[bytes] = deque()
        self._jobs_left = 0  # how many have left the queue
        self._disks = IdColumns(_UNKNOWN_DISK)

    def _drop_jobs_that_left(self, peek: Peek) -> None:
        """Start afresh unless the jobs that were read are still the head of the queue."""
        job_ids = self._job_ids
        redis: Any = self._store.redis
        place = redis.lpos(self._keys.queue, job_ids[-1], rank=-1) if job_ids else None
        if not peek.jobs or (place is not None and place >= len(job_ids)):
            return self._clear()
        if place is None and not {job.id for job in peek.jobs}.isdisjoint(job_ids):
            return self._clear()
        for _ in range(len(job_ids) - (0 if place is None else place + 1)):
            job_ids.popleft()
            self._jobs_left += 1
        if job_ids and job_ids[0] != peek.jobs[0].id:
            return self._clear()
        if self._disks.has_doubled:
            self._disks.keep(self._disks["last_put"] > self._jobs_left)
        return None

    def _add(self, jobs: Sequence[QueuedJob]) -> None:
        texts: list[bytes] = []
        numbers: list[int] = []
        for job in jobs:
            self._job_ids.append(job.id)
            texts += _ids_put_by(job)
            numbers += [self._jobs_left + self.jobs_read] * (len(texts) - len(numbers))
        rows = self._disks.add(PackedIds(b"".join(texts), np.array([*map(len, texts)], np.int64)))
        self._disks["last_put"][rows] = numbers


def _ids_put_by(job: QueuedJob) -> list[bytes]:
    """Little is checked: a put that will be refused only keeps its disks until then."""
    with suppress(DiskGraphError, TypeError, LookupError):
        call = decode_call(job.data)
        if call.function in (Function.PUT, Function.STEP):
            arguments = bind(*call)
            ids = arguments.get("ids") or [row[0] for row in arguments["disks"]]
            texts = (str(id).encode() for id in ids if type(id) in (str, int))
            return [text for text in texts if len(text) <= MAX_ID_BYTES]
    return []
