"""Compiles or loads every kernel, so that no job waits for the compiler."""

from collections.abc import Callable

from diskgraph_engine.warm_up import warm_up as warm_up_engine
from diskgraph_protocol.jobs import Function, pack_call
from diskgraph_worker.intake.queued import QueuedJob
from diskgraph_worker.tenant.batch import BatchExecutor
from diskgraph_worker.tenant.packing import pack_events


def warm_up(on_compile: Callable[[], None]) -> None:
    warm_up_engine(on_compile)
    chain = [[f"disk {x}", 2 * x, 0, 1] for x in (*range(0, 40, 2), *range(1, 40, 2))]
    conflict = [["new", 0, 0, 1], ["new", 1, 0, 1]]
    batch = BatchExecutor("warm-up", None, max_disks=0)
    for disks in (chain[:1], chain, conflict):
        batch.apply([QueuedJob(b"", b"", b"", pack_call(Function.INSERT, {"disks": disks}))])
    assert batch.tenant is not None
    pack_events(batch.tenant.ids, batch.merges[-1], 1)
