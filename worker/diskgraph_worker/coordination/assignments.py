"""Who owns which tenant on one server, and a worker's part in keeping that level.

Every worker works out the same plan from the same facts.
"""

import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from redis import Redis

from diskgraph_protocol.keys import (
    EPOCH,
    JOB_PREFIX,
    LEASES,
    LOAD_ATTEMPTS,
    OWNERS,
    PATTERNS,
    QUEUE_PREFIX,
    QUEUES,
    RQ_WORKER_PREFIX,
    TenantKeys,
    is_tenant_name,
    tenant_of_queue,
)
from diskgraph_protocol.round_trips import in_pieces
from diskgraph_worker.processing.memory import process_limit_bytes
from diskgraph_worker.storage.held_jobs import clean_groups, free_leaked_slots, release_due_jobs
from diskgraph_worker.storage.load_attempts import LoadAttempts, replace_record
from diskgraph_worker.storage.scripts import TENANTS_PER_CALL, run_script

Patterns = Mapping[str, Sequence[str]]  # of each live worker; none if it takes any tenant


class Backlog(NamedTuple):
    """The jobs that wait in one tenant's queue, and the age of the first."""

    tenant: str
    jobs: int
    age_seconds: float


class Assignments:
    """Reads and changes which worker owns each tenant of one server.

    One thread uses it; others may read `owners`.
    """

    def __init__(self, redis: Redis, worker: str) -> None:
        self.owners: dict[str, str] = {}
        self.reassigned: set[str] = set()  # between the last two refreshes, even to the same owner
        self._leases: dict[bytes, bytes] = {}
        self._redis = redis
        self._worker = worker
        self._workers: dict[str, list[str]] = {}
        self._loads: Counter[str] = Counter()

    def mine(self) -> set[str]:
        return {tenant for tenant, owner in self.owners.items() if owner == self._worker}

    def refresh(self) -> None:
        """Read the owners again, reassign dead workers' tenants, and give up any over our share."""
        pipeline: Any = self._redis.pipeline(transaction=False)
        pipeline.hgetall(LOAD_ATTEMPTS)  # before the owners, or a new record might seem orphaned
        records, live, patterns, entries = (
            pipeline.zrange(LEASES, 0, -1).hgetall(PATTERNS).hgetall(OWNERS).execute()
        )
        self._workers = {
            name.decode(): json.loads(patterns.get(name, "[]")) for name in sorted(live)
        }
        self.owners = {
            tenant.decode(): lease.partition(b" ")[0].decode() for tenant, lease in entries.items()
        }
        self.reassigned = {tenant.decode() for tenant, _ in entries.items() - self._leases.items()}
        self._leases = entries
        self._loads = Counter(self.owners.values())
        volunteers = self._review_load_attempts(records)
        self._give(
            (tenant, new_owner)
            for tenant, new_owner in plan(self.owners, self._workers, volunteers).items()
            if self.owners[tenant] == self._worker or self.owners[tenant] not in self._workers
            if is_tenant_name(tenant)
        )

    def adopt(self, tenants: Iterable[str]) -> None:
        """Find owners for tenants that may have none."""
        loads, moves = self._loads.copy(), []
        for tenant in tenants:
            if eligible := candidates(tenant, self._workers):
                # Never a handover: if it is ours already, it stays.
                is_ours = self.owners.get(tenant) == self._worker
                new_owner = self._worker if is_ours else least_loaded(eligible, loads)
                loads[new_owner] += not is_ours
                moves.append((tenant, new_owner))
        self._give(moves)

    def backlogs(self) -> list[Backlog]:
        """Of our tenants, and of queues that nobody owns."""
        found: list[Backlog] = []
        for tenants in in_pieces(self._mine_and_unowned(), TENANTS_PER_CALL):
            keys = {"queues": [QUEUE_PREFIX + tenant for tenant in tenants]}
            args = {"tenants": tenants, "job_prefix": JOB_PREFIX}
            reply = run_script(self._redis, "sweep", keys, args)
            names, ages = map(bytes.decode, reply["tenants"]), map(_age, reply["enqueued_at"])
            found += map(Backlog, names, reply["lengths"], ages)
        return found

    def release_held_jobs(self) -> bool:
        """Of the same queues as `backlogs`. Returns whether more jobs are due."""
        free_leaked_slots(self._redis)
        clean_groups(self._redis)
        chunks = in_pieces(self._mine_and_unowned(), TENANTS_PER_CALL)
        return sum(release_due_jobs(self._redis, tenants) for tenants in chunks) > 0

    def _review_load_attempts(self, records: dict[bytes, bytes]) -> dict[str, str]:
        """Volunteer for tenants that did not fit in another worker's memory, and may fit in ours.

        Deletes the records that no longer matter. Returns each tenant's live volunteer.
        """
        redis, workers, volunteers = self._redis, self._workers, {}
        for name, stored in records.items():
            tenant, record = name.decode(), LoadAttempts.decode(stored)
            smaller_workers = (workers.keys() & record.workers_then) - {record.volunteer}
            is_settled = record.fits and not smaller_workers and not record.loader
            if is_settled or tenant not in self.owners:
                replace_record(redis, tenant, stored, None)
            elif record.volunteer in workers:
                volunteers[tenant] = record.volunteer
            elif (
                record.has_failed
                and self._worker in candidates(tenant, workers)
                and record.may_volunteer(self._worker, process_limit_bytes(), redis.time()[0])
            ):
                record.volunteer, record.fits = self._worker, False
                if replace_record(redis, tenant, stored, record):
                    volunteers[tenant] = self._worker
        return volunteers

    def _mine_and_unowned(self) -> list[str]:
        queues: Any = self._redis.smembers(QUEUES)
        unowned = set(filter(None, map(tenant_of_queue, queues))) - self.owners.keys()
        return list(self.mine() | unowned)

    def _give(self, moves: Iterable[tuple[str, str]]) -> None:
        for some in in_pieces(list(moves), TENANTS_PER_CALL):
            tenants, new_owners = zip(*some, strict=True)
            of_each = list(map(TenantKeys, tenants))
            keys: dict[str, str | list[str]] = {
                "leases": LEASES,
                "owners": OWNERS,
                "epoch": EPOCH,
                "states": [each.state for each in of_each],
                "queues": [each.queue for each in of_each],
                "rq_workers": [each.rq_workers for each in of_each],
            }
            args = {
                "caller": self._worker,
                "rq_worker_prefix": RQ_WORKER_PREFIX,
                "tenants": tenants,
                "new_owners": new_owners,
            }
            owners = run_script(self._redis, "assign", keys, args)["owners"]
            for tenant, owner in zip(tenants, owners, strict=True):
                self._loads[self.owners.get(tenant, "")] -= 1
                if not owner:
                    self.owners.pop(tenant, None)
                else:
                    self.owners[tenant] = owner.decode()
                    self._loads[owner.decode()] += 1


def _age(enqueued_at: bytes) -> float:
    with suppress(ValueError, TypeError):
        since = datetime.fromisoformat(enqueued_at.decode())
        return max(0.0, (datetime.now(UTC) - since).total_seconds())
    return 0.0


def candidates(tenant: str, workers: Patterns) -> tuple[str, ...]:
    """The workers dedicated to the tenant or, if there are none, those that take any."""
    dedicated = tuple(
        name
        for name, patterns in workers.items()
        if patterns and any(fnmatchcase(tenant, pattern) for pattern in patterns)
    )
    return dedicated or tuple(name for name, patterns in workers.items() if not patterns)


def least_loaded(workers: Sequence[str], loads: Mapping[str, int]) -> str:
    return min(workers, key=lambda name: (loads.get(name, 0), name))


def plan(
    owners: Mapping[str, str], workers: Patterns, volunteers: Mapping[str, str] | None = None
) -> dict[str, str]:
    """The fewest changes of owner that leave tenants' numbers level among their candidates.

    A tenant in `volunteers` goes to the worker named there, whatever that one's load.
    """
    if volunteers:
        rest = {tenant: owner for tenant, owner in owners.items() if tenant not in volunteers}
        pinned = {tenant: name for tenant, name in volunteers.items() if owners[tenant] != name}
        return plan(rest, workers) | pinned
    groups: dict[tuple[str, ...], list[str]] = defaultdict(list)
    if any(workers.values()):
        for tenant in owners:
            groups[candidates(tenant, workers)].append(tenant)
    else:
        groups[tuple(workers)] = list(owners)
    moves: dict[str, str] = {}
    for eligible, tenants in groups.items():
        if eligible:
            moves |= _level({tenant: owners[tenant] for tenant in tenants}, eligible)
    return moves


def _level(owners: dict[str, str], workers: tuple[str, ...]) -> dict[str, str]:
    loads = Counter(owners.values())
    share, spare = divmod(len(owners), len(workers))
    fullest_first = sorted(workers, key=lambda name: (-loads[name], name))
    room = {name: share + (rank < spare) for rank, name in enumerate(fullest_first)}
    if all(loads[name] == room[name] for name in workers):
        return {}
    to_move = []
    # By hash, so that tenants with like names, and perhaps like loads, do not move together.
    for tenant in sorted(owners, key=lambda name: hashlib.sha256(name.encode()).digest()):
        if room.get(owners[tenant], 0) > 0:
            room[owners[tenant]] -= 1
        else:
            to_move.append(tenant)
    new_owners = (name for name in fullest_first for _ in range(room[name]))
    return dict(zip(to_move, new_owners, strict=True))
