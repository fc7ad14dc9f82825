"""Who should own which tenant. Every worker works out the same plan from the same facts."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

Patterns = Mapping[str, Sequence[str]]  # of each live worker; none if it takes any tenant


def candidates(tenant: str, workers: Patterns) -> tuple[str, ...]:
    """The workers dedicated to the tenant or, if there are none, those that take any."""
    dedicated = tuple(
        name
        for name, patterns in workers.items()
        if patterns and any(fnmatchcase(tenant, pattern) for pattern in patterns)
    )
    return dedicated or tuple(name for name, patterns in workers.items() if not patterns)


def least_loaded(workers: Sequence[str], loads: Mapping[str, int]) -> str:
    return min(workers, key=lambda name: (loads.get(name, 0), name))


def plan(
    owners: Mapping[str, str], workers: Patterns, volunteers: Mapping[str, str] | None = None
) -> dict[str, str]:
    """The fewest changes of owner that leave tenants' numbers level among their candidates.

    A tenant in `volunteers` goes to the worker named there, whatever that one's load.
    """
    if volunteers:
        rest = {tenant: owner for tenant, owner in owners.items() if tenant not in volunteers}
        pinned = {tenant: name for tenant, name in volunteers.items() if owners[tenant] != name}
        return plan(rest, workers) | pinned
    groups: dict[tuple[str, ...], list[str]] = defaultdict(list)
    if any(workers.values()):
        for tenant in owners:
            groups[candidates(tenant, workers)].append(tenant)
    else:
        groups[tuple(workers)] = list(owners)
    moves: dict[str, str] = {}
    for eligible, tenants in groups.items():
        if eligible:
            moves |= _level({tenant: owners[tenant] for tenant in tenants}, eligible)
    return moves


def _level(owners: dict[str, str], workers: tuple[str, ...]) -> dict[str, str]:
    loads = Counter(owners.values())
    share, spare = divmod(len(owners), len(workers))
    fullest_first = sorted(workers, key=lambda name: (-loads[name], name))
    room = {name: share + (rank < spare) for rank, name in enumerate(fullest_first)}
    if all(loads[name] == room[name] for name in workers):
        return {}
    to_move = []
    # By hash, so that tenants with like names, and perhaps like loads, do not move together.
    for tenant in sorted(owners, key=lambda name: hashlib.sha256(name.encode()).digest()):
        if room.get(owners[tenant], 0) > 0:
            room[owners[tenant]] -= 1
        else:
            to_move.append(tenant)
    new_owners = (name for name in fullest_first for _ in range(room[name]))
    return dict(zip(to_move, new_owners, strict=True))
