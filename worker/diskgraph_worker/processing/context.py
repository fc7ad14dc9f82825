"""What the tenants of one worker process share, and what those of one server do."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from diskgraph_worker.config import WorkerConfig
from diskgraph_worker.monitoring.activity import Activity
from diskgraph_worker.monitoring.metrics import Metrics
from diskgraph_worker.processing.memory import MemoryBudget
from diskgraph_worker.processing.scheduler import Scheduler
from diskgraph_worker.servers import Server

_SNAPSHOT_THREADS = 2
_COMMIT_THREADS = 4


@dataclass
class WorkerContext:
    """A worker's name, settings and budgets, which are the same for all its servers."""

    name: str
    config: WorkerConfig
    servers: list[Server]
    memory: MemoryBudget
    on_failed_turn: Callable[[Exception], None] | None = None
    metrics: Metrics = field(default_factory=Metrics)
    stopping: threading.Event = field(default_factory=threading.Event)


class ServerContext(WorkerContext):
    """The worker's context, with the threads that it keeps for the tenants of one server.

    No thread or lock is shared between servers, so one that is frozen holds up only its own.
    """

    def __init__(self, worker: WorkerContext) -> None:
        super().__init__(**vars(worker))
        self.scheduler = Scheduler(self.on_failed_turn)
        self.activity = Activity()
        self.snapshots = ThreadPoolExecutor(_SNAPSHOT_THREADS, "snapshots")
        self.commits = ThreadPoolExecutor(_COMMIT_THREADS, "commits")
        self.placements = ThreadPoolExecutor(1, "placements")  # these wait on every server
        # Work that may have killed a worker runs alone, so that another crash blames only it.
        self.isolation_lock = threading.Lock()

    def start_threads(self) -> None:
        """All of them now: a pool that waited until it needed one might find no memory for it."""
        self.scheduler.start()
        pools = [self.snapshots] * _SNAPSHOT_THREADS + [self.commits] * _COMMIT_THREADS
        all_started = threading.Event()
        try:
            for pool in (*pools, self.placements):
                pool.submit(all_started.wait)
        finally:
            all_started.set()

    def finish_work(self) -> None:
        """Let the turns in progress end, and give up what runs in the background."""
        self.scheduler.stop()
        self.commits.shutdown()
        # A placement may be stuck on another server, if there is one.
        self.placements.shutdown(wait=len(self.servers) == 1, cancel_futures=True)
        self.snapshots.shutdown(cancel_futures=True)
