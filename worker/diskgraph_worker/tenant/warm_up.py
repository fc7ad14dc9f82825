"""Compiles or loads every kernel, so that no job waits for the compiler."""

from collections.abc import Callable

from diskgraph_engine.warm_up import warm_up as warm_up_engine
from diskgraph_protocol.jobs import Function, pack_call
from diskgraph_worker.intake.queued import QueuedJob
from diskgraph_worker.tenant.batch import BatchExecutor
from diskgraph_worker.tenant.packing import EventTable, pack_changes, pack_events
from diskgraph_worker.tenant.raster.job import warm_up_painting


def warm_up(on_compile: Callable[[], None]) -> None:
    warm_up_engine(on_compile)
    chain = [[f"disk {x}", 2 * x, 0, 1] for x in (*range(0, 40, 2), *range(1, 40, 2))]
    conflict = [["new", 0, 0, 1], ["new", 1, 0, 1]]
    calls = [pack_call(Function.INSERT, {"disks": disks}) for disks in (chain[:1], chain, conflict)]
    calls.append(pack_call(Function.CREATE, {"changes": True}))
    calls.append(pack_call(Function.REMOVE, {"ids": ["disk 9"], "at": 0}))
    batch = BatchExecutor("warm-up", None, max_disks=0)
    for call in calls:
        batch.apply([QueuedJob(b"", b"", b"", call)])
    assert batch.tenant is not None
    warm_up_painting(batch.tenant)
    pack_events(batch.tenant.ids, EventTable.of(batch.tenant.journal.events), 1)
    pack_changes(batch.tenant.ids, batch.tenant.journal.records, 1, 0)
