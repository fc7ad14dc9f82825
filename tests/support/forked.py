"""Worker processes that start at once, and may have a fault planted in them."""

import importlib
import itertools
import logging
import multiprocessing
import os
import signal

from diskgraph_worker.config import WorkerConfig
from diskgraph_worker.storage import store
from diskgraph_worker.storage.rebuilding import Rebuilder
from diskgraph_worker.storage.store import Store
from diskgraph_worker.supervisor import run_worker
from diskgraph_worker.tenant.state import TenantState
from tests.support.workers import name_on

FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(["tests.support.warm", __name__])

PLACES = {
    "peek": (Store, "peek", "after"),
    "apply": (TenantState, "insert", "after"),
    "commit": (Store, "commit", "before"),
    "committed": (Store, "commit", "after"),
    "draft": (Store, "draft", "before"),
    "publish": (Store, "publish", "before"),
    "published": (Store, "publish", "after"),
    "recovery": (Rebuilder, "add", "after"),
}


def plant(place, strike, setter=setattr):
    """Have `strike` called with the method's arguments whenever the worker comes to `place`."""
    kind, method, when = PLACES[place]
    original = getattr(kind, method)

    def planted(*args, **kwargs):
        if when == "before":
            strike(*args)
        result = original(*args, **kwargs)
        if when == "after":
            strike(*args)
        return result

    setter(kind, method, planted)


class ForkedWorker:
    """`fault` is (signal, place, n), for the nth time it comes there; or "poison", which kills it
    whenever it inserts a disk of that name."""

    def __init__(self, *urls, fault=None, log=None, most_jobs=None, **settings):
        self._strikes, report = FORKS.Pipe(duplex=False)
        config = WorkerConfig(urls=urls, **{"lease_seconds": 0.5} | settings)
        arguments = config, fault, report, log, most_jobs
        self.process = FORKS.Process(target=_run, args=arguments, daemon=True)
        self.process.start()
        report.close()

    def name_on(self, server):
        return name_on(server, self.process.pid)

    def wait_for_fault(self):
        assert self._strikes.poll(60), "the worker never came to its fault"
        self._strikes.recv()

    def signal(self, number):
        if self.process.is_alive():
            os.kill(self.process.pid, number)

    def stop(self):
        self.signal(signal.SIGTERM)
        self.process.join(60)
        return self.process.exitcode

    def close(self):
        self.process.kill()
        self.process.join()
        self._strikes.close()


def _run(config, fault, report, log, most_jobs):
    importlib.import_module("tests.support.warm")
    logging.basicConfig(filename=log, format="%(asctime)s %(process)d %(message)s", force=True)
    store.MOST_JOBS = most_jobs or store.MOST_JOBS
    visits = itertools.count(1)

    def strike(number):
        report.send(number)
        os.kill(os.getpid(), number)

    if fault == "poison":
        plant("apply", lambda _, disks, __: b"poison" in disks.ids.text and strike(signal.SIGKILL))
    elif fault:
        number, place, nth = fault
        plant(place, lambda *_: next(visits) == nth and strike(number))
    run_worker(config, until=multiprocessing.parent_process().join)
