"""The names of the Redis users that `diskgraph grant` makes, and their deletion."""

import re
from typing import Any

from diskgraph_protocol.errors import DiskGraphError
from diskgraph_protocol.round_trips import RoundTrips, Send

ROLES = ("producer", "subscriber")


def user_name(tenant: str, role: str, database: int) -> str:
    """Users belong to the whole server, so those of another database than 0 carry its number."""
    return f"diskgraph-{tenant}-{role}" + (f"-db{database}" if database else "")


def revoke_logins(tenant: str, server: int) -> RoundTrips[int]:
    """Delete the tenant's users, which ends their connections. Returns how many there were."""
    plain_names = [user_name(tenant, role, 0) for role in ROLES]
    connection, *users = yield Send(
        server, [("CLIENT", "INFO"), *(("ACL", "GETUSER", name) for name in plain_names)]
    )
    database = _number_after(" db=", connection)
    names = [user_name(tenant, role, database) for role in ROLES if database]
    # Release 1.0 used the plain names for every database, with a rule to select it.
    names += [
        name
        for name, rules in zip(plain_names, users, strict=True)
        if rules and _number_after("+select|", rules) == database
    ]
    (deleted,) = (yield Send(server, [("ACL", "DELUSER", *names)])) if names else [0]
    if deleted:
        yield from save_logins(server)
    return int(deleted)


def save_logins(server: int) -> RoundTrips[bool]:
    """Write the users to the server's ACL file. Returns False if it has none."""
    try:
        yield Send(server, [("ACL", "SAVE")])
    except DiskGraphError as failure:
        if "not configured to use an ACL file" not in failure.message:
            raise
        return False
    return True


def _number_after(label: str, reply: Any) -> int:
    """In a reply of any shape, as RESP2 and RESP3 differ. 0 if it is absent."""
    found = re.search(re.escape(label) + r"(\d+)", repr(reply))
    return int(found[1]) if found else 0
