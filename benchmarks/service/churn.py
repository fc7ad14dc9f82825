"""Moves, removals and expiry, against inserts and against the engine alone."""

import itertools
import time
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks import workloads
from benchmarks.service.jobs import REPEATS, Row
from benchmarks.service.rig import Rig, require, rig, wait_for
from benchmarks.timing import figure, in_turn, seconds, summarise
from benchmarks.workloads import Disks
from diskgraph import Batch, Tenant
from diskgraph_engine import DiskGraph
from diskgraph_protocol.keys import TenantKeys

_PER_ROUND_TRIP = 1000
_RECOVERIES = 3


class Fleet:
    """`critical` disks, of which some at random move by up to a radius at a time."""

    def __init__(self, count: int) -> None:
        self.disks = tuple(column.copy() for column in workloads.make("critical", count))
        self.ids = np.array([f"disk-{number}" for number in range(count)], object)
        self._rng = np.random.default_rng(1)

    def move(self, count: int) -> tuple[np.ndarray, Disks]:
        xs, ys, rs = self.disks
        sites = self._rng.choice(len(xs), count, replace=False)
        xs[sites] += self._rng.uniform(-1, 1, count) * rs[sites]
        ys[sites] += self._rng.uniform(-1, 1, count) * rs[sites]
        return sites, (xs[sites], ys[sites], rs[sites])

    def require_same(self, tenant: Tenant) -> None:
        graph = DiskGraph()
        graph.insert_many(*self.disks)
        require(tenant.stats().components == graph.component_count, "the components differ")


def rows(count: int, durable: bool) -> Iterator[Row]:
    with rig(durable=durable) as on:
        with on.worker():
            yield _backlog_row(on, count // 10, count // 100)
            yield _step_row(on, count, count // 100)
        yield from _recovery_rows(on, count // 10)


def _backlog_row(on: Rig, count: int, jobs: int) -> Row:
    fleet, moving = Fleet(count), on.client.tenant("moving")
    new = [column.tolist() for column in workloads.make("critical", jobs)]

    def rate(tenant: Tenant, write: Callable[..., object], columns: list[list]) -> float:
        disks = zip(*columns, strict=True)
        with on.held(tenant):
            while some := list(itertools.islice(disks, _PER_ROUND_TRIP)):
                with tenant.batch() as batch:
                    for disk in some:
                        write(batch, *disk)
        return jobs / seconds(tenant.stats)

    def moves() -> float:
        sites, moved = fleet.move(jobs)
        return rate(moving, Batch.put, [column.tolist() for column in (fleet.ids[sites], *moved)])

    def inserts() -> float:
        growing = on.client.tenant("growing")
        found = rate(growing, Batch.insert, [fleet.ids[:jobs].tolist(), *new])
        growing.drop()
        return found

    moving.insert_many(fleet.ids, *fleet.disks)
    ours, peer = map(summarise, in_turn(REPEATS, moves, inserts))
    fleet.require_same(moving)
    moving.drop()
    measure = f"backlog of one-disk moves among {count:,}, against inserts, jobs/s"
    return measure, ours, peer, ours.median / peer.median, "≥ 0.65"


def _step_row(on: Rig, count: int, moves: int) -> Row:
    fleet, tenant, graph = Fleet(count), on.client.tenant("fleet"), DiskGraph()
    tenant.insert_many(fleet.ids, *fleet.disks)
    graph.insert_many(*fleet.disks)

    def step() -> tuple[float, float]:
        sites, moved = fleet.move(moves)
        ids = fleet.ids[sites].tolist()
        alone = seconds(lambda: graph.move_many(sites, *moved))
        return seconds(lambda: tenant.put_many(ids, *moved)), alone

    step()  # the engine prepares for moves at the first
    ours, peer = map(summarise, zip(*(step() for _ in range(REPEATS)), strict=True))
    require(tenant.stats().components == graph.component_count, "the components differ")
    tenant.drop()
    measure = f"`put_many` of {moves:,} moves among {count:,}, against the engine, s"
    return measure, ours, peer, ours.median / peer.median, "≤ 3"


def _recovery_rows(on: Rig, count: int) -> Iterator[Row]:
    """The trials stop at different lengths of the log, after several snapshots."""
    fleet, tenant, fresh = Fleet(count), on.client.tenant("churn"), on.client.tenant("fresh")

    def churn(steps: int) -> None:
        for _ in range(steps):
            sites, moved = fleet.move(count // 10)
            tenant.remove_many(fleet.ids[sites[: len(sites) // 4]])
            tenant.put_many(fleet.ids[sites], *moved)

    def trial() -> tuple[float, float, float]:
        with on.worker():
            churn(3)
            inserting = seconds(lambda: fresh.insert_many(fleet.ids, *fleet.disks))
            fresh.drop()
        with on.worker():
            recovery = seconds(tenant.stats)
            fleet.require_same(tenant)
        return recovery, inserting, seconds(lambda: DiskGraph().insert_many(*fleet.disks))

    with on.worker():
        tenant.insert_many(fleet.ids, *fleet.disks)
        churn(20)
    ours, *peers = map(summarise, zip(*(trial() for _ in range(_RECOVERIES)), strict=True))
    for peer, name, target in zip(peers, ("a tenant", "the engine"), ("≤ 1", ""), strict=True):
        measure = f"recovery of {count:,} after churn, against inserting them into {name}, s"
        yield measure, ours, peer, ours.median / peer.median, target


def expiry_rows(count: int, durable: bool) -> Iterator[list[object]]:
    """All the disks of a tenant fall due while it has no worker, so they are due together."""
    with rig(durable=durable) as on:
        fleet, due, small = Fleet(count), on.client.tenant("due"), on.client.tenant("small")
        lifetime = 2 + count / 100_000
        with on.worker():
            small.insert_many(["a", "b"], [0, 1], [0, 0], 1)
            due.put_many(fleet.ids, *fleet.disks, expires_in=lifetime)
            last_deadline = time.monotonic() + lifetime
            require(due.stats().disks == count, "disks expired while they were being put")
        wait_for(lambda: time.monotonic() > last_deadline)
        with on.worker():
            began, trips = time.perf_counter(), [seconds(small.stats)]
            while int(on.redis.hget(TenantKeys(due.name).state, "disks")):
                trips.append(seconds(small.stats))
            took = time.perf_counter() - began
    yield [f"loading and expiring {count:,} disks that are due together", f"{figure(took)} s"]
    for name, percentile in (("median", 50), ("p99", 99), ("longest", 100)):
        trip = figure(1000 * np.percentile(trips, percentile))
        yield [f"a small tenant's {name} round trip meanwhile", f"{trip} ms"]
