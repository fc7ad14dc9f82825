"""Turns an applied batch into the arguments of commit.lua."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import msgpack

from diskgraph_protocol import limits
from diskgraph_protocol.jobs import pack_call
from diskgraph_protocol.keys import RESULT_PREFIX, WORKER_BACKLOG_FIELD, TenantKeys
from diskgraph_worker.intake.decoding import DISCARDED_FUNCTION
from diskgraph_worker.intake.queued import Outcome
from diskgraph_worker.storage.held_jobs import rq_settings
from diskgraph_worker.storage.records import INSERT_ONLY_FORMAT, seal
from diskgraph_worker.storage.recovery import ENTRY_WEIGHT_BYTES, LoadedTenant
from diskgraph_worker.storage.segments import log_segment
from diskgraph_worker.storage.store import Peek
from diskgraph_worker.tenant.batch import BatchExecutor
from diskgraph_worker.tenant.packing import VALUES_PER_EVENT, array_header, pack_events

_NO_CALL = pack_call("diskgraph.unreadable", {})  # lets stock RQ fetch a job that had no data
_DISCARDED_CALL = pack_call(DISCARDED_FUNCTION, {})  # in place of arguments that are not kept
_LARGEST_ARGUMENT_BYTES = 512 << 20  # Redis stores no longer string


class CommitTooLargeError(Exception):
    """A batch's events, results or log entry are more than Redis can store."""


@dataclass(slots=True)
class Commit:
    """One call of commit.lua, ready to send.

    It can be sent again until Redis gives a verdict: a second copy changes nothing.
    """

    lease: bytes
    arguments: list[bytes]
    outcomes: Sequence[Outcome]
    changes_tenant: bool = False
    disks: int = 0
    merges: int = 0
    jobs_behind: int = 0
    job_bytes: int = 0  # of the data of its jobs


def commit_of_refusals(keys: TenantKeys, peek: Peek, outcomes: Sequence[Outcome]) -> Commit:
    """For jobs that are refused without a look at the tenant."""
    settings = _settings(keys) | {"from_tail": peek.verdict == "over_quota"}
    return Commit(peek.lease, _arguments(settings, outcomes), outcomes)


def commit_of_batch(
    keys: TenantKeys, peek: Peek, batch: BatchExecutor, loaded: LoadedTenant
) -> Commit:
    """Also moves `loaded` on to the place in the log that the commit will give it."""
    settings = _settings(keys) | {"tip": loaded.tip}
    if not batch.changed:
        return Commit(peek.lease, _arguments(settings, batch.outcomes), batch.outcomes)

    tenant = batch.tenant
    assert tenant is not None
    graph, seq, tip = tenant.graph, loaded.seq + 1, secrets.token_hex(8)
    merges = sum(map(len, batch.merges))
    next_event = first_event = graph.merge_count - merges + 1
    events = [array_header(VALUES_PER_EVENT * merges)]
    for insertion in filter(len, batch.merges):
        events.append(pack_events(tenant.ids, insertion, next_event))
        next_event += len(insertion)
    entry = seal("log", log_segment(tenant, batch.merges) | {"tip": tip})
    state = {
        "format": INSERT_ONLY_FORMAT,
        "incarnation": tenant.incarnation,
        "seq": seq,
        "tip": tip,
        "disks": len(graph),
        "components": graph.component_count,
        "events": graph.merge_count,
    }
    settings |= {
        "new_tip": tip,
        "seq": f"{seq}-0",
        "next_event": f"{first_event}-0",
        "max_events": peek.max_events,
        "state": list(map(str, chain(*state.items()))),
    }
    arguments = _arguments(settings, batch.outcomes, b"".join(events), entry)
    loaded.tenant, loaded.seq, loaded.tip = tenant, seq, tip
    loaded.log_weight += len(entry) + ENTRY_WEIGHT_BYTES
    disks = sum(len(insertion.joined) for insertion in batch.merges)
    jobs_behind = peek.backlog - len(batch.outcomes)
    return Commit(peek.lease, arguments, batch.outcomes, True, disks, merges, jobs_behind)


def _settings(keys: TenantKeys) -> dict[str, Any]:
    return rq_settings() | {
        "queue_name": keys.queue_name,
        "result_prefix": RESULT_PREFIX,
        "result_ttl": str(limits.RESULT_TTL_SECONDS),
        "failure_ttl": str(limits.FAILURE_TTL_SECONDS),
        "max_ttl": limits.MAX_TTL_SECONDS,
        "no_call": _NO_CALL,
        "discarded": _DISCARDED_CALL,
        "small_data_bytes": limits.SMALL_DATA_BYTES,
        "kept_failures": limits.KEPT_FAILURES,
        "kept_failure_bytes": limits.KEPT_FAILURE_BYTES,
        "backlog_field": WORKER_BACKLOG_FIELD,
    }


def _arguments(
    settings: dict[str, Any],
    outcomes: Sequence[Outcome],
    events: bytes = array_header(0),
    entry: bytes = b"",
) -> list[bytes]:
    pack = msgpack.Packer(use_bin_type=False).pack  # Lua's msgpack predates the type for bytes
    arguments = [pack(settings), pack(outcomes), events, entry]
    if max(map(len, arguments)) >= _LARGEST_ARGUMENT_BYTES:
        raise CommitTooLargeError
    return arguments
