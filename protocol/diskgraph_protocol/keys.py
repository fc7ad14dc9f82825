"""The names of tenants, and of everything kept in Redis."""

import re

from rq import Queue, Worker, registry, worker_registration
from rq.defaults import RQ_KEY_PREFIX
from rq.job import Job
from rq.results import Result
from rq.suspension import WORKERS_SUSPENDED

from diskgraph_protocol.errors import invalid, short_repr

TENANT_NAME = re.compile(r"[a-z0-9][a-z0-9-]{0,62}")

QUEUES: str = Queue.redis_queues_keys
QUEUE_PREFIX: str = Queue.redis_queue_namespace_prefix + "diskgraph."
JOB_PREFIX: str = Job.redis_job_namespace_prefix
RESULT_PREFIX: str = Result.get_key("")
RQ_WORKERS: str = worker_registration.REDIS_WORKER_KEYS
RQ_WORKER_PREFIX: str = Worker.redis_worker_namespace_prefix
RATE_LIMIT_PREFIX = f"{RQ_KEY_PREFIX}:rl:"
SUSPENDED: str = WORKERS_SUSPENDED  # exists between `rq suspend` and `rq resume`

# No tenant's name has an underscore, so these never fall in a tenant's space.
SERVER_ID = "diskgraph:_server"
DATABASE_PREFIX = "diskgraph:_prefix"  # the RQ prefix of the deployment that uses the database
LEASES = "diskgraph:_leases"  # sorted set: worker -> end of its lease, in server milliseconds
CLOCK = "diskgraph:_clock"  # the server's time at the latest renewal of a lease, in milliseconds
PATTERNS = "diskgraph:_patterns"  # hash: worker -> the tenant patterns it is dedicated to
OWNERS = "diskgraph:_owners"  # hash: tenant -> "<worker> <epoch>"
EPOCH = "diskgraph:_epoch"  # rises whenever a worker or an owner changes
LOAD_ATTEMPTS = "diskgraph:_loads"  # hash: tenant -> how its loading went, if it may not fit

# A field of a tenant's control hash: the --max-backlog of the worker that last committed for it.
WORKER_BACKLOG_FIELD = "worker_max_backlog"

SNAPSHOT_SLOTS = 3  # the newest, the older and a draft

_REGISTRIES = (
    registry.FinishedJobRegistry,
    registry.FailedJobRegistry,
    registry.CanceledJobRegistry,
    registry.DeferredJobRegistry,
    registry.ScheduledJobRegistry,
    registry.ReadyJobRegistry,
)


def is_tenant_name(name: object) -> bool:
    return isinstance(name, str) and TENANT_NAME.fullmatch(name) is not None


def tenant_of_queue(key: bytes) -> str | None:
    """The tenant whose queue `key` is. Anyone may write any name into RQ's set of queues."""
    text = key.decode("latin-1")
    name = text.removeprefix(QUEUE_PREFIX)
    return name if name != text and is_tenant_name(name) else None


def job_key(job_id: str) -> str:
    return JOB_PREFIX + job_id


def result_key(job_id: str) -> str:
    return RESULT_PREFIX + job_id


class TenantKeys:
    """The keys of one tenant. docs/protocol.md describes what each holds."""

    def __init__(self, name: str) -> None:
        if not is_tenant_name(name):
            raise invalid(
                "tenant",
                "a name has 1 to 63 lower-case letters, digits and hyphens, and does not start "
                f"with a hyphen; got {short_repr(name)}",
            )
        self.name = name
        self.queue_name = f"diskgraph.{name}"
        self.queue = QUEUE_PREFIX + name
        self.job_id_prefix = f"{name}_"
        self.state = f"diskgraph:{name}:state"
        self.control = f"diskgraph:{name}:control"
        self.log = f"diskgraph:{name}:log"
        self.events = f"diskgraph:{name}:events"
        self.changes = f"diskgraph:{name}:changes"
        self.moved_jobs = f"diskgraph:{name}:moved-jobs"  # sorted set: ids that a move brought here

    def snapshot(self, slot: int) -> str:
        return f"diskgraph:{self.name}:snapshot:{slot}"

    @property
    def snapshots(self) -> list[str]:
        return [self.snapshot(slot) for slot in range(SNAPSHOT_SLOTS)]

    @property
    def data(self) -> list[str]:
        """All that a backup holds."""
        return [self.state, self.log, self.events, self.changes, *self.snapshots]

    @property
    def incoming(self) -> dict[str, str]:
        """Where a restore or a move writes each key, until the copy is whole."""
        copied = self.log, self.events, self.changes, self.snapshot(0)
        return {key: f"{key}:incoming" for key in copied}

    @property
    def finished(self) -> str:
        return self._registry(registry.FinishedJobRegistry)

    @property
    def failed(self) -> str:
        return self._registry(registry.FailedJobRegistry)

    @property
    def canceled(self) -> str:
        return self._registry(registry.CanceledJobRegistry)

    @property
    def registries(self) -> list[str]:
        """RQ's registries of jobs that are not queued: finished and failed first."""
        return [self._registry(kind) for kind in _REGISTRIES]

    @property
    def rq_workers(self) -> str:
        return str(worker_registration.WORKERS_BY_QUEUE_KEY % self.queue_name)

    @property
    def job_lists(self) -> list[str]:
        """Every key that holds ids of its jobs."""
        return [self.queue, *self.registries, self.moved_jobs]

    @property
    def all_keys(self) -> list[str]:
        """All that a drop deletes, besides each job's own keys."""
        return [self.control, *self.job_lists, self.rq_workers, *self.data, *self.incoming.values()]

    def _registry(self, kind: type[registry.BaseRegistry]) -> str:
        return kind.key_template.format(self.queue_name)
