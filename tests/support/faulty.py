"""Runs the command line with one fault planted: python -m tests.support.faulty FAULT ARGS...

FAULT is SIGNAL:PLACE:N, which sends this process KILL or STOP the Nth time it comes to PLACE; or
`poison`, which kills it whenever it inserts a disk of that name.
"""

import itertools
import os
import signal
import sys

from diskgraph_cli.main import main
from diskgraph_worker.storage.segments import Rebuilder
from diskgraph_worker.storage.store import Store
from diskgraph_worker.tenant.state import Tenant

PLACES = {
    "apply": (Tenant, "insert", "after"),
    "commit": (Store, "commit", "before"),
    "committed": (Store, "commit", "after"),
    "draft": (Store, "draft", "before"),
    "publish": (Store, "publish", "before"),
    "published": (Store, "publish", "after"),
    "recovery": (Rebuilder, "add", "after"),
}


def plant(kind, method, when, strike):
    original = getattr(kind, method)

    def planted(*args, **kwargs):
        if when == "before":
            strike(*args)
        result = original(*args, **kwargs)
        if when == "after":
            strike(*args)
        return result

    setattr(kind, method, planted)


def plant_poison():
    def strike(tenant, disks, quota):
        if b"poison" in disks.ids.text:
            os.kill(os.getpid(), signal.SIGKILL)

    plant(Tenant, "insert", "before", strike)


def plant_signal(name, place, nth):
    visits = itertools.count(1)

    def strike(*args):
        if next(visits) == int(nth):
            os.kill(os.getpid(), getattr(signal, f"SIG{name}"))

    plant(*PLACES[place], strike)


if __name__ == "__main__":
    from diskgraph_worker.runtime import worker
    from diskgraph_worker.tenant.warm_up import warm_up

    warm_up(lambda: None)  # its insertions are not visits
    worker.warm_up = lambda on_compile: None
    if sys.argv[1] == "poison":
        plant_poison()
    else:
        plant_signal(*sys.argv[1].split(":"))
    main(sys.argv[2:], prog_name="diskgraph")
