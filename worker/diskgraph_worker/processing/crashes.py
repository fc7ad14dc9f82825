"""Finds the job that kills its worker.

A worker marks, in Redis, the first batch that it tries after loading a tenant; a commit clears the
mark. So a mark left by another worker means that it died on that batch. Its jobs are then tried one
at a time, each under a mark, and one that has had several workers to itself is failed.
"""

import hashlib
import json
from contextlib import suppress

from diskgraph_worker.intake.queued import QueuedJob

DEATHS_ALLOWED = 3


class CrashTracker:
    def __init__(self, worker: str) -> None:
        self.left = 0  # jobs still to be tried alone
        self.deaths = 0  # that the job at the head has caused alone
        self._worker = worker
        self._proven = False

    @property
    def needs_mark(self) -> bool:
        return self.left > 0 or not self._proven

    def read(self, mark: bytes, head: QueuedJob) -> None:
        self.deaths = 0
        if not mark:
            return
        with suppress(ValueError, TypeError):  # a mark is only advice
            job, worker, size, left, deaths = json.loads(mark)
            if job == _digest(head):
                died = worker != self._worker
                self.left = max(self.left, int(left), int(size) * died)
                self.deaths = int(deaths) + (died and size == 1)

    def mark(self, jobs: list[QueuedJob]) -> bytes:
        mark = [_digest(jobs[0]), self._worker, len(jobs), self.left, self.deaths]
        return json.dumps(mark).encode()

    def record_success(self, jobs: int) -> None:
        self.left = max(0, self.left - jobs)
        self._proven = True


def _digest(job: QueuedJob) -> str:
    return hashlib.sha256(job.id).hexdigest()[:16]
