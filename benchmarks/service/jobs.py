"""Small jobs, against RQ's own worker and producer."""

import itertools
import signal
import statistics
from collections.abc import Callable, Iterator

import msgpack
from rq import Queue
from rq.job import Job

from benchmarks import workloads
from benchmarks.service import stock_worker
from benchmarks.service.rig import Rig, require, running
from benchmarks.timing import Summary, in_turn, seconds, summarise
from diskgraph import Tenant
from diskgraph_engine import DiskGraph

Row = tuple[str, Summary, Summary, float, str]  # measure, ours, peer, ratio, target
REPEATS = 5
_PER_ROUND_TRIP = 1000


def rows(rig: Rig, count: int) -> Iterator[Row]:
    disks = workloads.make("critical", count)
    singles = [
        [[i, *disk]] for i, disk in enumerate(zip(*(c.tolist() for c in disks), strict=True))
    ]
    graph = DiskGraph()
    graph.insert_many(*disks)
    names = (f"jobs-{number}" for number in itertools.count())
    peer_queue = Queue(stock_worker.QUEUE, rig.redis, serializer=msgpack)

    def queue_of(tenant: Tenant) -> Queue:
        return Queue(f"diskgraph.{tenant.name}", rig.redis, serializer=msgpack)

    def enqueue_many(queue: Queue, function: str, jobs: list[list[list[float]]]) -> Job:
        for start in range(0, len(jobs), _PER_ROUND_TRIP):
            part = jobs[start : start + _PER_ROUND_TRIP]
            sent = queue.enqueue_many(
                [Queue.prepare_data(function, (), {"disks": d}) for d in part]
            )
        return sent[-1]

    def our_backlog() -> float:
        tenant = rig.client.tenant(next(names))
        with rig.held(tenant):
            sending = seconds(lambda: enqueue_many(queue_of(tenant), "diskgraph.insert", singles))
            stock_sending.append(count / sending)
        took = seconds(tenant.stats)
        require(tenant.stats().components == graph.component_count, "the components differ")
        tenant.drop()
        return count / took

    def peer_backlog() -> float:
        jobs = singles[: count // 50]
        peer.send_signal(signal.SIGSTOP)
        last = enqueue_many(peer_queue, stock_worker.JOB, jobs)
        peer.send_signal(signal.SIGCONT)
        return len(jobs) / seconds(lambda: _wait(last))

    def our_sending() -> float:
        tenant = rig.client.tenant(next(names))

        def send() -> None:
            for start in range(0, count, _PER_ROUND_TRIP):
                with tenant.batch() as batch:
                    for (disk,) in singles[start : start + _PER_ROUND_TRIP]:
                        batch.insert(*disk)

        with rig.held(tenant):
            took = seconds(send)
        require(tenant.stats().components == graph.component_count, "the components differ")
        tenant.drop()
        return count / took

    with rig.worker(), running("-m", stock_worker.__name__, rig.url) as peer:
        _wait(peer_queue.enqueue(stock_worker.JOB))
        stock_sending: list[float] = []
        ours, theirs = _summaries(our_backlog, peer_backlog)
        yield "backlog of one-disk jobs, jobs/s", ours, theirs, ours.median / theirs.median, "≥ 50"

        tenant = rig.client.tenant(next(names))
        tenant.insert_many(range(count), *disks)
        queue, trips = queue_of(tenant), max(20, count // 100)
        *forms, theirs = _summaries(
            lambda: _median_ms(lambda: tenant.connected(0, 1), trips),
            lambda: _median_ms(
                lambda: _wait(queue.enqueue("diskgraph.connected", a=0, b=1)), trips
            ),
            lambda: _median_ms(
                lambda: _wait(peer_queue.enqueue(stock_worker.JOB, a=0, b=1)), trips
            ),
        )
        for producer, ours in zip(("our client", "stock RQ"), forms, strict=True):
            ratio = ours.median / theirs.median
            yield f"query round trip from {producer}, ms", ours, theirs, ratio, "≤ 0.5"

        (ours,), theirs = _summaries(our_sending), summarise(stock_sending)
        yield "pipelined submission, jobs/s", ours, theirs, ours.median / theirs.median, "≥ 3"


def _wait(job: Job) -> None:
    result = job.latest_result(timeout=50)
    require(result and result.type == result.Type.SUCCESSFUL, "a job failed")


def _median_ms(action: Callable[[], object], count: int) -> float:
    return 1000 * statistics.median(seconds(action) for _ in range(count))


def _summaries(*trials: Callable[[], float]) -> list[Summary]:
    return list(map(summarise, in_turn(REPEATS, *trials)))
