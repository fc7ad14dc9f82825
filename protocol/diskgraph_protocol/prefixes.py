"""Keeps deployments with different values of RQ_KEY_PREFIX out of each other's database.

RQ's keys follow the prefix, but the documented keys under `diskgraph:` do not. So a database
belongs to one prefix, and programs that run with another are refused.
"""

import re

from rq.defaults import RQ_KEY_PREFIX

from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.keys import DATABASE_PREFIX, LEASES, OWNERS
from diskgraph_protocol.round_trips import RoundTrips, Send, set_once

_SAMPLE = 100  # tenants and workers, from which the prefix of an unmarked database is inferred
_KEYS_PER_SCAN = 10_000
_SET_OF_QUEUES = re.compile(rb"([\w.:/{}-]+):queues")


def check_prefix(server: int, *, claim: bool = False) -> RoundTrips[bool]:
    """Raise if the database belongs to another prefix. Returns whether the answer is final.

    With `claim`, a database that belongs to none becomes ours.
    """
    try:
        (stored,) = yield Send(server, [("GET", DATABASE_PREFIX)])
        if stored is None:
            stored = yield from _inferred_prefix(server)
            if stored == RQ_KEY_PREFIX.encode() or (stored is None and claim):
                stored = yield from set_once(server, DATABASE_PREFIX, RQ_KEY_PREFIX)
    except DiskGraphError as failure:
        # A login from `diskgraph grant` may not look, and can reach one prefix's queue only.
        if failure.code == Code.DENIED and "permission" in failure.message:
            return True
        raise
    if stored not in (None, RQ_KEY_PREFIX.encode()):
        raise error(
            Code.UNSUPPORTED_SERVER,
            f"this database belongs to a deployment with RQ_KEY_PREFIX={stored.decode('latin-1')}, "
            f"and this program runs with {RQ_KEY_PREFIX}; set RQ_KEY_PREFIX to match, or give each "
            "deployment a database or a server of its own",
        )
    return stored is not None


def _inferred_prefix(server: int) -> RoundTrips[bytes | None]:
    """Release 1.0 recorded no prefix, but RQ's keys show under which one its tenants ran."""
    tenants, workers = yield Send(
        server, [("HRANDFIELD", OWNERS, _SAMPLE), ("ZRANGE", LEASES, 0, _SAMPLE - 1)]
    )
    if not tenants and not workers:
        return None

    def traces(prefix: bytes) -> RoundTrips[tuple[int, int]]:
        """How many of them this prefix's workers have registered, and its producers."""
        by_workers = [prefix + b":workers:diskgraph." + tenant for tenant in tenants]
        by_workers += [prefix + b":worker:" + worker for worker in workers]
        queues = [prefix + b":queue:diskgraph." + tenant for tenant in tenants]
        listed = [("SISMEMBER", prefix + b":queues", queue) for queue in queues]
        registered, *are_listed = yield Send(server, [("EXISTS", *by_workers), *listed])
        return registered, sum(are_listed)

    ours = RQ_KEY_PREFIX.encode()
    found = {ours: (yield from traces(ours))}
    if found[ours][0] < len(tenants) + len(workers):
        for prefix in sorted((yield from _prefixes_in_use(server)) - {ours}):
            found[prefix] = yield from traces(prefix)
    best = max(found, key=found.__getitem__)
    return best if any(found[best]) else None


def _prefixes_in_use(server: int) -> RoundTrips[set[bytes]]:
    prefixes: set[bytes] = set()
    cursor = 0
    while True:
        scan = "SCAN", cursor, "MATCH", "*:queues", "COUNT", _KEYS_PER_SCAN, "TYPE", "set"
        ((cursor, keys),) = yield Send(server, [scan])
        prefixes.update(match[1] for key in keys if (match := _SET_OF_QUEUES.fullmatch(key)))
        if int(cursor) == 0:
            return prefixes
