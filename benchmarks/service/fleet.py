"""Several workers, and many tenants."""

import statistics
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack

from benchmarks import workloads
from benchmarks.service.rig import Rig, require, rig, wait_for
from benchmarks.timing import figure, seconds, summarise
from diskgraph import Tenant
from diskgraph_protocol.keys import OWNERS

_TENANTS_PER_IDLE_SECOND = 250  # sweeps of more tenants are rarer, and several must be seen


def _tenants(on: Rig, prefix: str, count: int, workers: int) -> list[Tenant]:
    """With two disks each, and shared out evenly."""
    tenants = [on.client.tenant(f"{prefix}-{number}") for number in range(count)]
    for job in [each.submit.insert_many(["a", "b"], [-9, -8], [0, 0], 1) for each in tenants]:
        job.result()

    def is_level() -> bool:
        shares = Counter(lease.split()[0] for lease in on.redis.hvals(OWNERS)).values()
        return len(shares) == workers and max(shares) - min(shares) <= 1

    wait_for(is_level)
    return tenants


def _ask_all(tenants: list[Tenant]) -> None:
    jobs = [tenant.submit.connected("a", "b") for tenant in tenants]
    require(all(job.result() for job in jobs), "an answer is wrong")


def _drain_rates(workers: int, durable: bool, count: int) -> Iterator[list[float]]:
    """Disks a second, from backlogs of bulk jobs and then of small ones, of eight tenants."""
    with rig(durable=durable) as on, ExitStack() as running:
        for _ in range(workers):
            running.enter_context(on.worker())
        for size, per_job in ((count, count), (count // 40, 1)):
            disks, rates = workloads.make("critical", size), []
            for _ in range(3):
                tenants = _tenants(on, "t", 8, workers)
                with on.held(*tenants):
                    for tenant in tenants:
                        with tenant.batch() as batch:
                            for at in range(0, size, per_job):
                                columns = (column[at : at + per_job] for column in disks)
                                batch.insert_many(range(at, at + per_job), *columns)
                rates.append(8 * size / seconds(lambda tenants=tenants: _ask_all(tenants)))
                for tenant in tenants:
                    require(tenant.stats().disks == size + 2, "disks are missing")
                    tenant.drop()
            yield rates


def worker_rows(count: int, durable: bool) -> Iterator[list[object]]:
    one, two = (list(map(summarise, _drain_rates(n, durable, count))) for n in (1, 2))
    for name, alone, both in zip(("bulk jobs", "one-disk jobs"), one, two, strict=True):
        yield [name, alone, both, both.median / alone.median]


def tenant_rows(count: int, durable: bool) -> Iterator[list[object]]:
    with rig(durable=durable) as on, on.worker() as worker:
        before = worker.memory_info().rss
        yield ["worker memory, with no tenant", f"{figure(before / 1e6)} MB"]
        began = time.perf_counter()
        tenants = _tenants(on, "t", count, 1)
        yield [f"making {count:,} tenants", f"{figure(time.perf_counter() - began)} s"]
        grown = worker.memory_info().rss - before
        yield ["worker memory, all loaded", f"{figure(grown / count / 1000)} kB a tenant"]
        trips = [seconds(lambda t=tenant: t.connected("a", "b")) for tenant in tenants[::10]]
        yield ["query round trip", f"{figure(1000 * statistics.median(trips))} ms"]

        def cpu_seconds() -> list[float]:
            server = on.redis.info("cpu")
            return [sum(worker.cpu_times()[:2]), server["used_cpu_sys"] + server["used_cpu_user"]]

        def idle_rows(note: str) -> Iterator[list[object]]:
            start, idle_seconds = cpu_seconds(), count / _TENANTS_PER_IDLE_SECOND
            time.sleep(idle_seconds)
            for who, then, now in zip(("worker", "server"), start, cpu_seconds(), strict=True):
                yield [f"idle {who}{note}", f"{(now - then) / idle_seconds:.1%} of a core"]

        yield from idle_rows("")
        for job in [each.submit.put("a", -9, 0, 1, expires_in=3600) for each in tenants]:
            job.result()
        yield from idle_rows(", with a deadline in each tenant")
        yield ["connections, the benchmark's included", len(on.redis.client_list())]

    with rig(durable=durable) as on, ExitStack() as running:
        workers = [running.enter_context(on.worker("--lease-seconds", "2")) for _ in range(3)]
        tenants = _tenants(on, "t", 200, 3)
        workers[0].kill()
        took = figure(seconds(lambda: _ask_all(tenants)))
        yield [
            "200 tenants all served after `kill -9` of one worker in three, 2 s lease",
            f"{took} s",
        ]
