"""Bulk loads: their rate, their memory, recovery, and what a neighbour feels."""

import multiprocessing
import time
from collections.abc import Iterator
from functools import partial
from multiprocessing.connection import Connection
from typing import NamedTuple

import numpy as np

from benchmarks import workloads
from benchmarks.engine.trials import BATCH
from benchmarks.service.jobs import Row
from benchmarks.service.rig import Rig, require, rig
from benchmarks.timing import Summary, in_turn, seconds, summarise
from benchmarks.workloads import Disks
from diskgraph import Client, Tenant
from diskgraph_engine import DiskGraph

_REPEATS = 3


class Load(NamedTuple):
    engine_seconds: float
    seconds: float
    recovery_seconds: float
    worker_bytes: float
    redis_bytes: float


def _load(disks: Disks, durable: bool, has_neighbour: bool) -> Load:
    """On a new server and worker. A restarted worker must then give the engine's labels.

    A neighbour is another tenant that has just had a turn, which makes the worker's batches small.
    """
    count, graph = len(disks[0]), DiskGraph()
    batches = [[column[at : at + BATCH] for column in disks] for at in range(0, count, BATCH)]
    alone = seconds(lambda: [graph.insert_many(*batch) for batch in batches])
    ids = [f"disk-{number}" for number in range(count)]
    with rig(durable=durable) as on:
        tenant = on.client.tenant("bulk")
        with on.worker() as worker:
            tenant.create()
            if has_neighbour:
                on.client.tenant("neighbour").create()
            before = worker.memory_info().rss, on.redis.info("memory")["used_memory"]
            took = seconds(lambda: tenant.insert_many(ids, *disks))
            after = worker.memory_info().rss, on.redis.info("memory")["used_memory"]
        with on.worker():
            recovery = seconds(tenant.stats)
            _require_same(tenant, graph, ids)
    return Load(alone, took, recovery, after[0] - before[0], after[1] - before[1])


def _require_same(tenant: Tenant, graph: DiskGraph, ids: list[str]) -> None:
    require(tenant.stats().events == graph.merge_count, "the events differ in number")
    pairs = zip(tenant.labels(), graph.labels().tolist(), strict=True)
    require(all(name == ids[label] for (_, name), label in pairs), "the labels differ")


def _loads(
    durable: bool, *inputs: Disks, has_neighbour: bool = False
) -> Iterator[dict[str, Summary]]:
    trials = (partial(_load, disks, durable, has_neighbour) for disks in inputs)
    for runs in in_turn(_REPEATS, *trials):
        yield dict(zip(Load._fields, map(summarise, zip(*runs, strict=True)), strict=True))


def rows(count: int, durable: bool) -> Iterator[Row]:
    for name, target in (("critical", "≤ 2.5"), ("dense", "≤ 2")):
        (load,) = _loads(durable, workloads.make(name, count))
        alone, took, recovery = (load[field] for field in Load._fields[:3])
        yield f"bulk load of `{name}`, s", took, alone, took.median / alone.median, target
        yield f"recovery of `{name}`, s", recovery, alone, recovery.median / alone.median, "< 1"
        (load,) = _loads(durable, workloads.make(name, count), has_neighbour=True)
        alone, took = load["engine_seconds"], load["seconds"]
        measure = f"bulk load of `{name}` beside a neighbour, s"
        yield measure, took, alone, took.median / alone.median, "≤ 3"


def size_rows(count: int, durable: bool) -> Iterator[list[object]]:
    small, large = _loads(durable, *(workloads.make("critical", n) for n in (count, 10 * count)))
    for disks, load in ((count, small), (10 * count, large)):
        times = [load[field] for field in Load._fields[:3]]
        sizes = [load[field].scaled(1 / disks) for field in ("worker_bytes", "redis_bytes")]
        yield [f"{disks:,}", *times, *sizes]
    yield ["ratio of totals", *(large[f].median / small[f].median for f in Load._fields)]


def neighbour_row(on: Rig, count: int) -> Row:
    small, context = on.client.tenant("small"), multiprocessing.get_context("spawn")
    idle, busy = [], []
    with on.worker():
        small.insert_many(["a", "b"], [0, 1], [0, 0], 1)
        for _ in range(_REPEATS):
            ours, its = context.Pipe()
            loader = context.Process(target=_load_when_told, args=(on.url, count, its))
            loader.start()
            ours.recv()
            idle.append(np.median([_round_trip_ms(small) for _ in range(300)]))
            ours.send("go")
            trips = [_round_trip_ms(small)]
            while not ours.poll():
                trips.append(_round_trip_ms(small))
            busy.append(np.percentile(trips, 99))
            loader.join()
            on.client.tenant("flood").drop()
    p99, calm = summarise(busy), summarise(idle)
    return "small tenant's p99 beside a bulk load, ms", p99, calm, p99.median / calm.median, "≤ 20"


def _round_trip_ms(tenant: Tenant) -> float:
    began = time.perf_counter()
    require(tenant.connected("a", "b"), "the answer is wrong")
    return 1000 * (time.perf_counter() - began)


def _load_when_told(url: str, count: int, parent: Connection) -> None:
    disks, ids = workloads.make("critical", count), [f"disk-{n}" for n in range(count)]
    parent.send("ready")
    parent.recv()
    with Client(url) as client:
        client.tenant("flood").insert_many(ids, *disks)
    parent.send("done")
