"""Makes the requests with one Idempotency-Key run once, whichever gateways they reach.

The job's id is a digest of the key and the job, and a worker runs an id only once. A claim, which
is a hash named for the key alone, says which job the key was first used for. It lies among the
tenant's jobs and takes no script, so that a tenant's own login can write it.
"""

import hashlib
import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from diskgraph._jobs.enqueuing import mark_queued
from diskgraph._jobs.request import PendingJob
from diskgraph._transport.flow import Flow, Route, as_dict, transaction
from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.jobs import WRITES
from diskgraph_protocol.keys import job_key, result_key
from diskgraph_protocol.limits import RESULT_TTL_SECONDS
from diskgraph_protocol.results import decode_result
from diskgraph_protocol.round_trips import Command, Send
from diskgraph_web.gateway.problems import GatewayCode, status_of

KEY_SECONDS = RESULT_TTL_SECONDS * 9 // 10  # leaves time for a request to arrive


class KeyedJob(NamedTuple):
    """A job with the names that follow from its key."""

    job: PendingJob
    claim: str
    id_stem: str  # the job's id, less the number of the try


def with_key(route: Route, job: PendingJob, key: str) -> KeyedJob:
    digest, prefix = hashlib.sha256(key.encode()), route.keys.job_id_prefix
    claim = job_key(f"{prefix}key-{digest.hexdigest()[:32]}")
    digest = hashlib.sha256(digest.digest())
    digest.update(job.data)
    stem = prefix + digest.hexdigest()[:32]
    job.id, job.result_ttl = f"{stem}-0", RESULT_TTL_SECONDS
    return KeyedJob(job, claim, stem)


class Claims:
    """The claims of one tenant."""

    def __init__(self, route: Route) -> None:
        self._route = route
        self._arrivals: dict[bytes, float] = {}  # when the tenant's restore mark was first seen

    def settle(self, keyed: Sequence[KeyedJob]) -> Flow[None]:
        """Leave each job ended, queued, or safe to send."""
        route = self._route
        home = yield from route.server(claim=any(each.job.function in WRITES for each in keyed))
        if route.has_several_servers and (yield from self._may_have_moved(home)):
            for server in set(range(len(route.settings.addresses))) - {home}:
                with suppress(DiskGraphError):  # it cannot be asked, or has no login for us
                    yield from self._look_up(server, _open(keyed), is_home=False)
        yield from self._look_up(home, _open(keyed), is_home=True)

    def _may_have_moved(self, home: int) -> Flow[bool]:
        """A move leaves claims and results on the old server, and a new restore mark on the new."""
        (mark,) = yield Send(home, [("HGET", self._route.keys.state, "restored")])
        if mark not in self._arrivals:
            self._arrivals = {mark: time.monotonic()}
        return bool(mark) and time.monotonic() - self._arrivals[mark] < RESULT_TTL_SECONDS

    def _look_up(self, server: int, keyed: list[KeyedJob], *, is_home: bool) -> Flow[None]:
        while keyed:
            claims = transaction(chain(*map(_claiming, keyed))) if is_home else []
            replies = iter(
                (yield Send(server, [*claims, *chain(*map(_reading, keyed))]))[len(claims) :]
            )
            again: list[KeyedJob] = []
            refusals: list[Command] = []
            for each, flat, status, results in zip(keyed, replies, replies, replies, strict=True):
                job, claim = each.job, as_dict(flat)
                if claim.pop(b"job", None) not in (None, each.id_stem.encode()):
                    job.finish(_key_reused())
                elif claim and job.id != (newest := f"{each.id_stem}-{len(claim)}"):
                    job.id = newest
                    again.append(each)
                elif results:
                    result = decode_result(as_dict(results[0][1]))
                    if not isinstance(result, DiskGraphError):
                        job.finish(result)
                    elif status_of(result) == 503 and is_home:
                        # Nothing was applied, and the caller was told to wait and try again.
                        refusals.append(("HSET", each.claim, job.id, "refused"))
                        refusals.append(("EXPIRE", each.claim, RESULT_TTL_SECONDS))
                        again.append(each)
                    elif result.code != Code.WRONG_SERVER and status_of(result) != 503:
                        job.finish(result)
                elif status and is_home:
                    mark_queued(self._route, server, [job], None)
            if refusals:
                yield Send(server, transaction(refusals))
            keyed = again


def _open(keyed: Sequence[KeyedJob]) -> list[KeyedJob]:
    return [each for each in keyed if not each.job.is_done and each.job.server is None]


def _claiming(keyed: KeyedJob) -> list[Command]:
    return [
        ("HSETNX", keyed.claim, "job", keyed.id_stem),
        ("EXPIRE", keyed.claim, RESULT_TTL_SECONDS, "NX"),
    ]


def _reading(keyed: KeyedJob) -> list[Command]:
    return [
        ("HGETALL", keyed.claim),
        ("HGET", job_key(keyed.job.id), "status"),
        ("XRANGE", result_key(keyed.job.id), "-", "+", "COUNT", 1),
    ]


def _key_reused() -> DiskGraphError:
    message = "this Idempotency-Key was used for another job or another body; choose a new key"
    return error(GatewayCode.KEY_REUSED, message)
