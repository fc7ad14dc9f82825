"""Applies a run of queued jobs to a tenant in memory. Each job applies whole or not at all."""

import time
from collections.abc import Sequence
from itertools import chain
from typing import Any

import msgpack

from diskgraph_engine import DiskGraph, Merges
from diskgraph_protocol.errors import Code, DiskGraphError, error, unknown_tenant
from diskgraph_protocol.jobs import WRITES, Function, pack_call
from diskgraph_protocol.limits import MAX_RESULT_BYTES, MIB
from diskgraph_protocol.results import encode_value
from diskgraph_worker.intake.arguments import (
    Disks,
    disks_from_rows,
)
from diskgraph_worker.intake.decoding import decode_call
from diskgraph_worker.intake.queued import (
    EARLIER_FAILED,
    JobStatus,
    Outcome,
    QueuedJob,
    refuse,
    refuse_for_fault,
)
from diskgraph_worker.tenant import writes
from diskgraph_worker.tenant.dispatch import bind
from diskgraph_worker.tenant.queries import QUERIES, stats
from diskgraph_worker.tenant.state import TenantState

# A batch ends early past any of these, so that other tenants get their turn.
_QUANTUM_SECONDS = 0.02
_QUANTUM_RESULT_BYTES = 4 * MIB
_GROUP_ROWS = 10_000

_KEPT_DATA_BYTES = 1024  # a finished job keeps no larger arguments: the log has them


class BatchExecutor:
    """Runs one batch of a tenant's jobs, and collects what the commit needs.

    After `apply`, `outcomes` covers the leading jobs, and `tenant` exists if one created it.
    """

    def __init__(self, name: str, tenant: TenantState | None, max_disks: int) -> None:
        self.tenant = tenant
        self.outcomes: list[Outcome] = []
        self.merges: list[Merges] = []  # of each insertion that added disks
        self.changed = False
        self._name = name
        self._max_disks = max_disks
        self._result_bytes = 0
        self._pack = msgpack.Packer().pack
        # Inserts in a row go to the engine as one.
        self._group: list[tuple[QueuedJob, list[Any]]] = []
        self._group_rows = 0

    def apply(self, jobs: Sequence[QueuedJob]) -> None:
        deadline = time.monotonic() + _QUANTUM_SECONDS
        for job in jobs:
            try:
                self._take(job)
            except DiskGraphError as failure:
                self._flush()
                self.outcomes.append(refuse(job, failure))
            if self._result_bytes > _QUANTUM_RESULT_BYTES or time.monotonic() > deadline:
                break
        self._flush()

    def _take(self, job: QueuedJob) -> None:
        if fault := job.fault or (job.after and self._fault_of_predecessor(job)):
            self._flush()
            self.outcomes.append(refuse_for_fault(job, fault))
            return
        call = decode_call(job.data)
        arguments = bind(call)
        if call.function == Function.INSERT:
            self._take_insert(job, arguments)
            return
        self._flush()
        if call.function == Function.CREATE:
            tenant = writes.create(self._name, self.tenant, **arguments)
            self.changed = self.changed or self.tenant is None
            self.tenant = tenant
            self._finish(job, stats(tenant), call.function)
        elif self.tenant is None:
            raise unknown_tenant(self._name)
        elif call.function not in QUERIES:
            raise error(Code.UNKNOWN_FUNCTION, f"this worker cannot run {call.function} yet")
        else:
            answer = QUERIES[call.function](self.tenant, **arguments)
            self._finish(job, answer, call.function)

    def _take_insert(self, job: QueuedJob, arguments: dict[str, Any]) -> None:
        rows = writes.given_disks(arguments)
        if isinstance(rows, Disks):
            self._flush()
            self._insert([job], [len(rows.xs)], rows)
            return
        self._group.append((job, rows))
        self._group_rows += len(rows)
        if self._group_rows >= _GROUP_ROWS:
            self._flush()

    def _fault_of_predecessor(self, job: QueuedJob) -> bytes:
        self._flush()
        for earlier in reversed(self.outcomes):
            if earlier.id == job.after and earlier.ending != JobStatus.SKIPPED:
                return EARLIER_FAILED if earlier.ending >= JobStatus.FAILED else b""
        return b""

    def _finish(self, job: QueuedJob, value: object, function: str) -> None:
        packed = self._pack(value)
        if len(packed) > MAX_RESULT_BYTES and function not in WRITES:
            raise error(
                Code.TOO_LARGE, f"the answer is over {MAX_RESULT_BYTES // MIB} MiB; ask for less"
            )
        self._result_bytes += len(packed)
        stub = pack_call(function, {}) if len(job.data) > _KEPT_DATA_BYTES else b""
        self.outcomes.append(Outcome(job.id, JobStatus.FINISHED, encode_value(packed), stub))

    def _flush(self) -> None:
        if self._group:
            group, self._group, self._group_rows = self._group, [], 0
            self._insert_group(group)

    def _insert_group(self, group: list[tuple[QueuedJob, list[Any]]]) -> None:
        """A refused insertion changes nothing, so halving the group finds the jobs at fault."""
        jobs, rows = zip(*group, strict=True)
        try:
            self._insert(jobs, list(map(len, rows)), disks_from_rows(list(chain(*rows))))
        except DiskGraphError as failure:
            if len(group) == 1:
                self.outcomes.append(refuse(jobs[0], failure))
            else:
                self._insert_group(group[: len(group) // 2])
                self._insert_group(group[len(group) // 2 :])

    def _insert(self, jobs: Sequence[QueuedJob], sizes: list[int], disks: Disks) -> None:
        tenant = self.tenant or TenantState(DiskGraph())
        inserted = tenant.insert(disks, self._max_disks)
        if len(tenant.graph) > inserted.first_site:
            self.merges.append(inserted.merges)
        self.changed = self.changed or self.tenant is None or bool(self.merges)
        self.tenant = tenant
        for job, report in zip(jobs, writes.insert_reports(tenant, inserted, sizes), strict=True):
            self._finish(job, report, Function.INSERT)
