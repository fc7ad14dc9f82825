"""Applies a run of queued jobs to a tenant in memory. Each job applies whole or not at all."""

import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray

from diskgraph_engine import DiskGraph
from diskgraph_protocol.errors import Code, DiskGraphError, error, no_changes, unknown_tenant
from diskgraph_protocol.jobs import JOBS, WRITES, Duration, Function, bind, pack_call
from diskgraph_protocol.limits import MAX_RESULT_BYTES, MIB
from diskgraph_protocol.results import encode_value
from diskgraph_worker.intake.arguments import (
    Disks,
    Floats,
    array,
    disks_from_rows,
    lifetimes,
    pack_ids,
    report_times,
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
from diskgraph_worker.tenant import steps, writes
from diskgraph_worker.tenant.queries import QUERIES, stats
from diskgraph_worker.tenant.state import TenantState

# Past these, a job or a recovery needs one of the threads for slow turns.
LARGE_TENANT_DISKS = 20_000
LARGE_JOB_BYTES = MIB

# A batch takes no more jobs past either of these, so that other tenants get their turn.
_QUANTUM_SECONDS = 0.02
_QUANTUM_RESULT_BYTES = 4 * MIB
# This much later, it leaves even jobs that it has decoded: disks may have expired meanwhile.
_OVERTIME_SECONDS = 0.2
_GROUP_ROWS = 10_000

_KEPT_DATA_BYTES = 1024  # a finished job keeps no larger arguments: the log has them


class _Write(NamedTuple):
    """An insert or a put that waits for the rest of its group."""

    job: QueuedJob
    rows: list[Any]
    lifetimes: Any  # this and the next are one number for all rows, or an array
    times: Any


class _OutOfTimeError(Exception):
    """Ends a batch. The jobs that have no outcome yet stay queued for the next."""


class BatchExecutor:
    """Runs one batch of a tenant's jobs, and collects their outcomes.

    After `apply`, `outcomes` covers the leading jobs, `tenant` exists if one of them created it,
    and its journal says what they changed. `now` and `now_seconds` are as in `TenantState`.
    """

    def __init__(
        self,
        name: str,
        tenant: TenantState | None,
        max_disks: int,
        now: int = 0,
        now_seconds: float | None = None,
    ) -> None:
        self.tenant = tenant
        self.outcomes: list[Outcome] = []
        self._name = name
        self._max_disks = max_disks
        self._now, self._now_seconds = now, now_seconds or now / 1000
        self._is_new = tenant is None
        self._result_bytes = 0
        self._stop_at = 0.0
        self._may_take_long = True
        self._pack = msgpack.Packer().pack
        # Small inserts in a row are checked and looked up together, and so are small puts.
        self._group: list[_Write] = []
        self._group_function = ""
        self._group_rows = 0

    @property
    def changed(self) -> bool:
        return self.tenant is not None and (self._is_new or bool(self.tenant.journal))

    def apply(self, jobs: Sequence[QueuedJob], *, may_take_long: bool = True) -> None:
        """Unless it `may_take_long`, the batch ends before any job that may."""
        self._may_take_long = may_take_long
        quantum_ends = time.monotonic() + _QUANTUM_SECONDS
        self._stop_at = quantum_ends + _OVERTIME_SECONDS
        with suppress(_OutOfTimeError):
            for job in jobs:
                try:
                    self._take(job)
                except DiskGraphError as failure:
                    self._flush()
                    self.outcomes.append(refuse(job, failure))
                if self._result_bytes > _QUANTUM_RESULT_BYTES or time.monotonic() > quantum_ends:
                    break
            self._flush()

    def _take(self, job: QueuedJob) -> None:
        if fault := job.fault or (job.after and self._fault_of_predecessor(job)):
            self._flush()
            self.outcomes.append(refuse_for_fault(job, fault))
            return
        if len(job.data) > LARGE_JOB_BYTES:
            self._begin_long_job()
        call = decode_call(job.data)
        function, arguments = call.function, bind(*call)
        duration = JOBS[function].duration
        if duration is Duration.LONG or (duration is Duration.GROWS_WITH_TENANT and self._is_large):
            self._begin_long_job()
        if function == Function.INSERT or function == Function.PUT:
            self._take_disks(job, function, arguments)
            return
        self._flush()
        if function == Function.CREATE:
            self.tenant = writes.create(self._name, self.tenant, **arguments)
            self._finish(job, stats(self.tenant, pin=False), function)
        elif function == Function.STEP:
            self._finish(job, self._step(arguments), function)
        elif self.tenant is None:
            raise unknown_tenant(self._name)
        elif function == Function.GROUPS and not self.tenant.has_feed:
            raise no_changes(self._name)
        elif function == Function.REMOVE:
            ids = pack_ids(array(arguments["ids"], "ids"), "id")
            times = self._times(arguments.get("at"), len(ids.lengths))
            self._finish(job, steps.remove(self._present_tenant(), ids, times), function)
        else:
            self._finish(job, QUERIES[function](self._present_tenant(), **arguments), function)

    def _present_tenant(self) -> TenantState:
        """The tenant with its clock set, or the one that a first write would create."""
        tenant = self.tenant or TenantState(DiskGraph())
        tenant.now, tenant.now_seconds = self._now, self._now_seconds
        return tenant

    def _times(self, at: object, rows: int) -> Floats | None:
        return None if at is None else np.full(rows, report_times(at, rows, self._now_seconds))

    def _step(self, arguments: dict[str, Any]) -> steps.Report:
        ids = pack_ids(array(arguments.pop("remove", []), "remove"), "remove")
        expires_in, at = arguments.pop("expires_in", None), arguments.pop("at", None)
        given = writes.given_disks(arguments) if arguments else []
        disks = given if isinstance(given, Disks) else disks_from_rows(given)
        rows, tenant = len(disks.xs), self._present_tenant()
        times = self._times(at, rows + len(ids.lengths))
        put_times, removal_times = (None, None) if times is None else (times[:rows], times[rows:])
        puts = steps.Puts(disks, np.full(rows, lifetimes(expires_in, rows)), put_times)
        report = steps.step(tenant, puts, ids, removal_times, self._max_disks)
        self.tenant = tenant
        return report

    @property
    def _is_large(self) -> bool:
        return self.tenant is not None and len(self.tenant.graph) > LARGE_TENANT_DISKS

    def _begin_long_job(self) -> None:
        if not self._may_take_long:
            self._flush()
            raise _OutOfTimeError

    def _take_disks(self, job: QueuedJob, function: str, arguments: dict[str, Any]) -> None:
        expires_in, at = arguments.pop("expires_in", None), arguments.pop("at", None)
        rows = writes.given_disks(arguments)
        size = len(rows.xs if isinstance(rows, Disks) else rows)
        life, times = lifetimes(expires_in, size), report_times(at, size, self._now_seconds)
        if function != self._group_function or isinstance(rows, Disks):
            self._flush()
            self._group_function = function
        if isinstance(rows, Disks):
            self._write([_Write(job, [], life, times)], [size], rows)
            return
        self._group.append(_Write(job, rows, life, times))
        self._group_rows += len(rows)
        is_own_step = function == Function.INSERT and self.tenant and self.tenant.has_feed
        if is_own_step or self._group_rows >= _GROUP_ROWS:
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
            self._write_group(group)

    def _write_group(self, group: list[_Write]) -> None:
        """A refused group changes nothing, so halving it finds the jobs at fault."""
        sizes = [len(write.rows) for write in group]
        try:
            disks = disks_from_rows(list(chain.from_iterable(write.rows for write in group)))
            is_put = self._group_function == Function.PUT
            must_halve = not is_put and not writes.can_report(self.tenant, sizes, disks)
            if not must_halve:
                self._write(group, sizes, disks)
        except DiskGraphError as failure:
            must_halve = len(group) > 1
            if not must_halve:
                self.outcomes.append(refuse(group[0].job, failure))
        if must_halve:
            self._write_group(group[: len(group) // 2])
            self._write_group(group[len(group) // 2 :])
        if time.monotonic() > self._stop_at:
            raise _OutOfTimeError

    def _write(self, group: list[_Write], sizes: list[int], disks: Disks) -> None:
        tenant, function = self._present_tenant(), self._group_function
        if function == Function.PUT:
            life = _by_row([write.lifetimes for write in group], sizes)
            times = _by_row([write.times for write in group], sizes)
            puts = steps.Puts(disks, life, None if np.isnan(times).all() else times)
            reports = steps.put(tenant, puts, sizes, self._max_disks, self._stop_at)
        else:
            inserted = tenant.insert(disks, self._max_disks)
            reports = list(writes.insert_reports(tenant, inserted, sizes))
        self.tenant = tenant
        for write, report in zip(group, reports, strict=False):
            self._finish(write.job, report, function)


def _by_row(values: list[Any], sizes: list[int]) -> NDArray[Any]:
    """One column, from a number or an array for each job."""
    if np.ndarray in set(map(type, values)):
        return np.concatenate(list(map(np.full, sizes, values)))
    return np.repeat(values, sizes)
