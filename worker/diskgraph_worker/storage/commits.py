"""Turns an applied batch into the arguments of commit.lua."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import msgpack

from diskgraph_protocol.jobs import pack_call, timestamp
from diskgraph_protocol.keys import JOB_PREFIX, RESULT_PREFIX, TenantKeys
from diskgraph_protocol.limits import FAILURE_TTL_SECONDS, MAX_TTL_SECONDS, RESULT_TTL_SECONDS
from diskgraph_worker.intake.queued import Outcome
from diskgraph_worker.storage.records import INSERT_ONLY_FORMAT, seal
from diskgraph_worker.storage.recovery import ENTRY_WEIGHT_BYTES, LoadedTenant
from diskgraph_worker.storage.segments import log_segment
from diskgraph_worker.storage.store import Peek
from diskgraph_worker.tenant.batch import BatchExecutor
from diskgraph_worker.tenant.packing import VALUES_PER_EVENT, array_header, pack_events

_NO_CALL = pack_call("diskgraph.unreadable", {})  # lets stock RQ fetch a job that had no data
_LARGEST_ARGUMENT_BYTES = 512 << 20  # Redis drops the connection past this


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
    return {
        "queue_name": keys.queue_name,
        "job_prefix": JOB_PREFIX,
        "result_prefix": RESULT_PREFIX,
        "result_ttl": str(RESULT_TTL_SECONDS),
        "failure_ttl": str(FAILURE_TTL_SECONDS),
        "max_ttl": MAX_TTL_SECONDS,
        "no_call": _NO_CALL,
        "time": timestamp(),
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
        raise OverflowError("its events or its result are larger than Redis takes")
    return arguments
