"""Which Redis errors pass by themselves, and how long to wait for that."""

import random
from collections.abc import Iterator

from redis import exceptions

from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.urls import cluster_refusal

_FIRST_PAUSE_SECONDS = 0.02
_LONGEST_PAUSE_SECONDS = 1.0
_DENIALS = (
    exceptions.AuthenticationError,
    exceptions.AuthorizationError,
    exceptions.NoPermissionError,
)
_OUTAGES = (
    exceptions.ConnectionError,
    exceptions.TimeoutError,
    exceptions.ReadOnlyError,
    exceptions.MasterDownError,
)
_OUTAGE_REPLIES = (
    "BUSY ",
    "MISCONF",
    "NOREPLICAS",
    "UNBLOCKED",
    "READONLY",
    "MASTERDOWN",
    "LOADING",
)
# What EXEC puts before such a reply, if the server has changed since the MULTI.
_ABORTED = "Transaction discarded because of: "
_CLUSTER_REPLIES = (
    exceptions.AskError,
    exceptions.ClusterDownError,
    exceptions.ClusterCrossSlotError,
)


def explain(cause: Exception, address: str) -> DiskGraphError:
    """Our error for one of redis-py's. `address` must hold no password."""
    text = str(cause)
    if isinstance(cause, _DENIALS) or "NOPERM" in text:
        return error(Code.DENIED, f"{address} refused the user or password: {text}")
    if isinstance(cause, exceptions.OutOfMemoryError) or "OOM command" in text:
        return error(Code.OUT_OF_MEMORY, f"{address} is out of memory; raise its maxmemory")
    if isinstance(cause, _OUTAGES) or text.removeprefix(_ABORTED).startswith(_OUTAGE_REPLIES):
        return error(Code.UNREACHABLE, f"cannot use {address}: {text}")
    if "WRONGTYPE" in text:
        return error(
            Code.DAMAGED,
            f"something else has written to one of the tenant's keys on {address}; undo that, or "
            "use `diskgraph restore --replace`. Jobs that were accepted are still queued",
        )
    if isinstance(cause, _CLUSTER_REPLIES):
        return cluster_refusal(address)
    return error(Code.SERVER_ERROR, f"{address} answered: {text}")


def is_full(cause: Exception) -> bool:
    return explain(cause, "").code == Code.OUT_OF_MEMORY


def will_pass(failure: DiskGraphError) -> bool:
    return failure.code in (Code.UNREACHABLE, Code.OUT_OF_MEMORY)


def pauses() -> Iterator[float]:
    """Seconds to wait between tries: doubling, and jittered so that a crowd spreads out."""
    pause = _FIRST_PAUSE_SECONDS
    while True:
        yield pause * random.uniform(0.5, 1.0)
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
