"""Finds the job that kills its worker.

A worker marks, in Redis, the first batch that it tries after loading a tenant; a commit clears the
mark. So a mark left by another worker means that it died on that batch. Its jobs are then tried one
at a time, each under a mark, and one that has had several workers to itself is failed.
"""

import hashlib
import json
from contextlib import suppress

from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_worker.intake.queued import QueuedJob

DEATHS_ALLOWED = 3


class CrashTracker:
    """Reads and makes one tenant's crash marks, and counts the workers that a job has killed."""

    def __init__(self, worker: str) -> None:
        self._jobs_to_isolate = 0  # still to be tried one at a time
        self._deaths = 0  # that the job at the head has caused alone
        self._worker = worker
        self._has_committed = False

    @property
    def is_isolating(self) -> bool:
        return self._jobs_to_isolate > 0

    @property
    def needs_mark(self) -> bool:
        return self.is_isolating or not self._has_committed

    def isolate(self, jobs: int) -> None:
        self._jobs_to_isolate = max(self._jobs_to_isolate, jobs)

    def read_mark(self, mark: bytes, head: QueuedJob) -> DiskGraphError | None:
        """Why the job at the head must fail, if it has killed too many workers."""
        self._deaths = 0
        if not mark:
            return None
        with suppress(ValueError, TypeError):  # a mark is only advice
            job, worker, size, left, deaths = json.loads(mark)
            if job == _digest(head):
                died = worker != self._worker
                self.isolate(max(int(left), int(size) * died))
                self._deaths = int(deaths) + (died and size == 1)
        if self._deaths < DEATHS_ALLOWED:
            return None
        message = f"{DEATHS_ALLOWED} workers died while running it; see their logs and memory"
        return error(Code.WORKER_CRASHED, message)

    def mark(self, jobs: list[QueuedJob]) -> bytes:
        mark = [_digest(jobs[0]), self._worker, len(jobs), self._jobs_to_isolate, self._deaths]
        return json.dumps(mark).encode()

    def record_success(self, jobs: int) -> None:
        self._jobs_to_isolate = max(0, self._jobs_to_isolate - jobs)
        self._has_committed |= jobs > 0


def _digest(job: QueuedJob) -> str:
    return hashlib.sha256(job.id).hexdigest()[:16]
