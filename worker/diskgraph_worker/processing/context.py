"""What all the tenants of one worker process share."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from diskgraph_worker.config import WorkerConfig
from diskgraph_worker.monitoring.metrics import Metrics
from diskgraph_worker.processing.memory import MemoryBudget
from diskgraph_worker.processing.scheduler import Scheduler
from diskgraph_worker.servers import Server


@dataclass
class WorkerContext:
    """The settings, threads and budgets that one worker's processors and coordinators all use."""

    name: str
    config: WorkerConfig
    servers: list[Server]
    memory: MemoryBudget
    metrics: Metrics = field(default_factory=Metrics)
    scheduler: Scheduler = field(default_factory=Scheduler)
    snapshots: ThreadPoolExecutor = field(
        default_factory=lambda: ThreadPoolExecutor(2, "snapshots")
    )
    commits: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(4, "commits"))
    stopping: threading.Event = field(default_factory=threading.Event)
    # Jobs that may have killed a worker run one at a time, so that a crash blames only one.
    isolation_lock: threading.Lock = field(default_factory=threading.Lock)
