"""Redis ACL users that are confined to one tenant.

Each selector (in brackets) pairs commands with keys, so a producer may add to RQ's shared set of
queues but not read or delete it, and may read results but not write them. Neither user may run a
script: ACLs would confine its keys, but not its time.
"""

import hashlib
import secrets
from collections.abc import Sequence
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.keys import (
    DATABASE_PREFIX,
    JOB_PREFIX,
    QUEUES,
    RESULT_PREFIX,
    SERVER_ID,
    TenantKeys,
)
from diskgraph_protocol.logins import ROLES, revoke_logins, save_logins, user_name
from diskgraph_protocol.placement import identify
from diskgraph_worker.admin.control import home_of, set_control_fields
from diskgraph_worker.servers import Server, drive

_CONNECTION = "+ping +hello +auth +multi +exec +discard +client|setname +time"
_READ_STREAM = "+xread +xrange +xrevrange +xlen +exists"
_GROUPS = (
    "+xreadgroup +xack +xautoclaim +xclaim +xpending +xinfo|groups +xinfo|consumers "
    "+xinfo|stream +xgroup|create +xgroup|setid +xgroup|destroy +xgroup|delconsumer"
)


class Grant(NamedTuple):
    """What `grant` made."""

    urls: dict[str, str]  # by role, with a comma between servers
    unsaved: list[Server]  # which forget the users when they restart


def _rules(keys: TenantKeys, role: str) -> list[str]:
    both = [
        *_CONNECTION.split(),
        f"(+hget +hmget +exists %R~{keys.state} %R~{keys.control} %R~{keys.queue})",
        f"(+get %R~{SERVER_ID} %R~{DATABASE_PREFIX})",
        f"({_READ_STREAM} %R~{keys.events} %R~{keys.changes})",
    ]
    if role == "subscriber":
        return [*both, f"({_GROUPS} ~{keys.events})"]
    jobs = f"{keys.job_id_prefix}*"
    return [
        *both,
        "+info",  # stock RQ asks for the server's version
        "+wait",
        f"(+hset +hsetnx +hget +hmget +hgetall +exists +expire ~{JOB_PREFIX}{jobs})",
        f"(+rpush +lpush +lrem +llen +lrange +lpos ~{keys.queue})",
        f"(+sadd ~{QUEUES})",
        f"(+zadd ~{keys.canceled})",
        f"({_READ_STREAM} %R~{RESULT_PREFIX}{jobs})",
    ]


def grant(keys: TenantKeys, servers: Sequence[Server]) -> Grant:
    """Make the users on every server, or give them new passwords."""
    for server in servers:
        server.check_prefix(claim=True)
        _check_can_confine(server)
    drive(identify(0), servers)  # the users may read where the tenant lives, but not settle it
    _mark_granted(keys, servers)
    passwords = {role: secrets.token_hex(24) for role in ROLES}
    for server in servers:
        with server.explained():
            _make_users(server, keys, passwords)
    try:
        _mark_granted(keys, servers)  # again, since a drop may have come in between
    except DiskGraphError:
        revoke(keys, servers)
        raise
    urls = {
        role: ",".join(
            url_for(server.url, user_name(keys.name, role, server.database), password)
            for server in servers
        )
        for role, password in passwords.items()
    }
    return Grant(urls, [server for server in servers if not drive(save_logins(0), [server])])


def revoke(keys: TenantKeys, servers: Sequence[Server]) -> int:
    """Delete the users, which ends their connections. Returns how many there were."""
    for server in servers:
        server.check_prefix()
    return sum(drive(revoke_logins(keys.name, 0), [server]) for server in servers)


def _mark_granted(keys: TenantKeys, servers: Sequence[Server]) -> None:
    """Workers then leave alone any job id on the queue without the tenant's prefix and origin."""
    home = home_of(keys, servers, claim=True)
    set_control_fields(home, keys, {"granted": 1})
    for server in servers:
        if server is not home:
            server.redis.hset(keys.control, "granted", "1")


def _check_can_confine(server: Server) -> None:
    """Every connection starts in database 0, so only a rule for databases keeps it out of there."""
    if server.database and b"databases" not in server.redis.execute_command(
        "ACL", "GETUSER", "default"
    ):
        raise error(
            Code.UNSUPPORTED_SERVER,
            f"{server.address} cannot confine a login to database {server.database}, so it would "
            "also reach the tenant of this name in database 0; use database 0, or Valkey 9.1 or "
            "later",
        )


def _make_users(server: Server, keys: TenantKeys, passwords: dict[str, str]) -> None:
    database = server.database
    extras = [f"+select|{database}", f"db={database}"] if database else []
    # Redis 7.0 lacks this command, and refuses a rule that names it.
    if "client|setinfo" in server.redis.acl_cat("connection"):
        extras.append("+client|setinfo")
    if database:  # release 1.0 gave them other names, and did not confine them
        drive(revoke_logins(keys.name, 0), [server])
    for role, password in passwords.items():
        digest = hashlib.sha256(password.encode()).hexdigest()
        rules = _rules(keys, role)
        if database:  # each selector has databases of its own
            rules = [rule.replace("(", f"(db={database} ", 1) for rule in rules]
        words: Any = ["reset", "on", f"#{digest}", "resetchannels", *extras, *rules]
        server.redis.execute_command("ACL", "SETUSER", user_name(keys.name, role, database), *words)


def url_for(url: str, user: str, password: str) -> str:
    """`url` with this login in place of its own."""
    scheme, _, rest = url.partition("://")
    address, _, query = rest.partition("?")
    kept = [
        part for part in query.split("&") if unquote(part.partition("=")[0]) not in _LOGIN_OPTIONS
    ]
    options = "?" + "&".join(kept) if kept else ""
    host = address if address.startswith("/") else address.rpartition("@")[2]
    return f"{scheme}://{quote(user)}:{password}@{host}{options}"


_LOGIN_OPTIONS = (
    "",
    "username",
    "password",
    "sentinel_username",
    "sentinel_password",
    "ssl_password",
)
