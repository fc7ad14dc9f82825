"""Strikes workers, servers and tenants, in a seeded order, while traffic runs."""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from tests.chaos.deployment import Deployment
from tests.chaos.faults import FAULTS


def run_chaos(servers, spare, folder, faults, seed):
    """Return how often each fault struck. Each round has every kind once.

    `servers` is a list of two, which afterwards holds those that have the data. The folder's
    `faults.log` says when each fault began.
    """
    struck = Counter()
    with ExitStack() as stack:
        log = stack.enter_context((folder / "faults.log").open("w", buffering=1))
        deployment = Deployment(servers, spare, folder, seed, stack)
        pool = stack.enter_context(ThreadPoolExecutor(len(deployment.traffic)))
        deployment.producers = [pool.submit(traffic.run) for traffic in deployment.traffic]
        choose = deployment.random
        try:
            deployment.wait_for_progress()
            while struck.total() < faults:
                for fault in choose.sample(FAULTS, min(len(FAULTS), faults - struck.total())):
                    print(f"{time.time():.3f} {fault.__name__}", file=log)
                    fault(deployment)
                    struck[fault.__name__] += 1
                    deployment.wait_for_progress(choose.choice([0, 1, 2]))
        finally:
            for traffic in deployment.traffic:
                traffic.is_over = True
        for producer in deployment.producers:
            producer.result()
    return struck
