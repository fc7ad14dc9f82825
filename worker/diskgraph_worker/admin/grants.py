"""Redis ACL users that are confined to one tenant.

Each selector (in brackets) pairs commands with keys, so a producer may add to RQ's shared set of
queues but not read or delete it, and may read results but not write them. Neither user may run a
script: ACLs would confine its keys, but not its time.
"""

import hashlib
import secrets
from typing import Any
from urllib.parse import quote

from redis import ResponseError

from diskgraph_protocol.keys import JOB_PREFIX, QUEUES, RESULT_PREFIX, SERVER_ID, TenantKeys
from diskgraph_worker.servers import Server

ROLES = ("producer", "subscriber")

_CONNECTION = "+ping +hello +auth +multi +exec +discard +client|setname"
_READ_STREAM = "+xread +xrange +xrevrange +xlen +exists"
_GROUPS = (
    "+xreadgroup +xack +xautoclaim +xclaim +xpending +xinfo|groups +xinfo|consumers "
    "+xinfo|stream +xgroup|create +xgroup|setid +xgroup|destroy +xgroup|delconsumer"
)


def user_name(keys: TenantKeys, role: str) -> str:
    return f"diskgraph-{keys.name}-{role}"


def new_password() -> str:
    return secrets.token_hex(24)


def _rules(keys: TenantKeys, role: str) -> list[str]:
    both = [
        *_CONNECTION.split(),
        f"(+hget +hmget +exists %R~{keys.state} %R~{keys.control} %R~{keys.queue})",
        f"(+get %R~{SERVER_ID})",
        f"({_READ_STREAM} %R~{keys.events})",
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
        f"(+zadd ~{keys.registries[2]})",  # cancelled jobs
        f"({_READ_STREAM} %R~{RESULT_PREFIX}{jobs})",
    ]


def grant(server: Server, keys: TenantKeys, passwords: dict[str, str]) -> bool:
    """Make the users, or give them new passwords. Returns whether they will outlast a restart."""
    database = int(server.redis.connection_pool.connection_kwargs.get("db") or 0)
    extras = [f"+select|{database}"] if database else []
    # Redis 7.0 lacks this command, and refuses a rule that names it.
    if "client|setinfo" in server.redis.acl_cat("connection"):
        extras.append("+client|setinfo")
    for role, password in passwords.items():
        digest = hashlib.sha256(password.encode()).hexdigest()
        rules: Any = ["reset", "on", f"#{digest}", "resetchannels", *extras, *_rules(keys, role)]
        server.redis.execute_command("ACL", "SETUSER", user_name(keys, role), *rules)
    # Makes workers leave alone any job id on this queue that lacks the tenant's prefix and origin.
    server.redis.hset(keys.control, "granted", "1")
    return _save(server)


def revoke(server: Server, keys: TenantKeys) -> int:
    """Delete the users, which ends their connections. Returns how many there were."""
    deleted: Any = server.redis.acl_deluser(*(user_name(keys, role) for role in ROLES))
    if deleted:
        _save(server)
    return int(deleted)


def url_for(url: str, user: str, password: str) -> str:
    """`url` with this login in place of its own."""
    scheme, _, rest = url.partition("://")
    address, _, query = rest.partition("?")
    kept = [part for part in query.split("&") if part.partition("=")[0] not in _LOGIN_OPTIONS]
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


def _save(server: Server) -> bool:
    try:
        return bool(server.redis.acl_save())
    except ResponseError:
        return False
