"""Finding a worker with room for a tenant that did not fit in another's memory."""

from collections.abc import Collection, Mapping

from redis import Redis

from diskgraph_worker.coordination.balance import Patterns, candidates
from diskgraph_worker.processing.memory import process_limit_bytes
from diskgraph_worker.storage.load_attempts import LoadAttempts, replace_record


def review_load_attempts(
    redis: Redis,
    worker: str,
    records: Mapping[bytes, bytes],
    tenants: Collection[str],
    workers: Patterns,
) -> dict[str, str]:
    """Volunteer `worker` where it may have room, and delete the records that no longer matter.

    Returns the volunteer of each tenant that has a live one.
    """
    volunteers = {}
    for name, stored in records.items():
        tenant, record = name.decode(), LoadAttempts.decode(stored)
        smaller_workers = (workers.keys() & record.workers_then) - {record.volunteer}
        if tenant not in tenants or (record.fits and not smaller_workers and not record.loader):
            replace_record(redis, tenant, stored, None)
        elif record.volunteer in workers:
            volunteers[tenant] = record.volunteer
        elif (
            record.has_failed
            and worker in candidates(tenant, workers)
            and record.may_volunteer(worker, process_limit_bytes(), redis.time()[0])
        ):
            record.volunteer, record.fits = worker, False
            if replace_record(redis, tenant, stored, record):
                volunteers[tenant] = worker
    return volunteers
