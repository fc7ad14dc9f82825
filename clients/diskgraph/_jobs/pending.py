"""What the client knows of a job whose result is not in yet."""

import secrets
from dataclasses import dataclass
from typing import Any

from diskgraph._transport.flow import Route


@dataclass(slots=True, eq=False)
class PendingJob:
    """One job, from before it is sent until its result is in."""

    id: str
    function: str
    data: bytes
    result_ttl: int
    after: str  # the id of a job that must not have failed
    is_awaited: bool  # the call that made it has not returned, and will not before its result
    server: int | None = None  # that has it
    is_done: bool = False
    result: Any = None  # a value, or an error
    first_tried_at: float = 0.0  # by the wall clock, which also runs while the machine sleeps
    unconfirmed_on: int | None = None  # the server that it was last sent to, with no reply
    met_outage: bool = False
    connections_cut: int = 0  # while it was being sent
    empty_reads: int = 0  # of a result stream that exists
    sendings: int = 0  # that were acknowledged
    sent_at: float = 0.0  # the last of those
    incarnation: bytes | None = None  # of the tenant then

    def finish(self, result: Any) -> None:
        self.result, self.is_done, self.data = result, True, b""


def new_job(
    route: Route, function: str, data: bytes, result_ttl: int, after: str, *, is_awaited: bool
) -> PendingJob:
    job_id = route.keys.job_id_prefix + secrets.token_hex(12)
    return PendingJob(job_id, str(function), data, result_ttl, after, is_awaited)
