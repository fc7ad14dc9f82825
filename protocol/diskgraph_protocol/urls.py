"""Server URLs: lists of them, Sentinel's form, and a form that is safe to show."""

import inspect
import os
import re
from collections.abc import Sequence
from types import ModuleType
from typing import Any
from urllib.parse import parse_qs, parse_qsl, unquote, urlencode, urlsplit

from redis.backoff import NoBackoff

from diskgraph_protocol.errors import Code, DiskGraphError, error, invalid

_SCHEMES = ("redis", "rediss", "unix", "redis+sentinel", "rediss+sentinel")
_SENTINEL_PORT = 26379
_PASSWORD_VARIABLE = "DISKGRAPH_PASSWORD"
_TIMEOUT_OPTIONS = ("socket_timeout", "socket_connect_timeout")
_SHORTEST_TIMEOUT_SECONDS, _LONGEST_TIMEOUT_SECONDS = 1.0, 3600.0
# These say where to connect and as whom, as do the `ssl_` options.
_HONOURED_OPTIONS = frozenset(
    {"host", "port", "path", "db", "username", "password", "connection_class"}
    | {"client_name", "lib_name", "lib_version", "socket_keepalive", *_TIMEOUT_OPTIONS}
)
_BETWEEN_URLS = re.compile(r"[\s,]+(?=[a-z+-]+://)")


def split_urls(urls: str | Sequence[str]) -> list[str]:
    """URLs from a list, or from text with commas or spaces between them."""
    texts = [urls] if isinstance(urls, str) else urls
    return list(dict.fromkeys(url for text in texts for url in _BETWEEN_URLS.split(text.strip())))


def without_secrets(url: str) -> str:
    """The URL less its user, password and options, however badly they are quoted."""
    scheme, separator, rest = url.partition("://")
    if not separator or not re.fullmatch(r"[a-z+-]+", scheme):
        return "(not a URL)"
    before, _, address = rest.rpartition("@")
    if "?" in before:  # the @ may lie in a password among the options
        return f"{scheme}://..."
    return f"{scheme}://{re.split(r'[?#]', address)[0]}"


def cluster_refusal(address: str) -> DiskGraphError:
    return error(
        Code.UNSUPPORTED_SERVER,
        f"{address} is a Redis Cluster, which RQ does not support; "
        "give the URLs of several stand-alone servers instead",
    )


def open_pool(url: str, library: ModuleType, **options: Any) -> Any:
    """A connection pool from `library`, which is `redis` or `redis.asyncio`.

    A URL is often shared with other programs. Those of its options that would change how commands
    are encoded, answered or repeated are ignored.
    """
    scheme = url.partition("://")[0]
    if "://" in url and "cluster" in scheme:
        raise cluster_refusal(without_secrets(url))
    if scheme not in _SCHEMES:
        schemes = ", ".join(f"{name}://" for name in _SCHEMES)
        raise invalid("url", f"must start with one of {schemes}")
    # Callers retry by themselves: redis-py would repeat a command whose reply was lost.
    options |= {"protocol": 2, "max_connections": 1 << 20}
    try:
        parts = urlsplit(url)
        if scheme != "unix" and ("@" in parts.path or "@" in parts.fragment):
            raise ValueError
        if scheme.endswith("+sentinel"):
            return _sentinel_pool(url, library, options)
        return library.ConnectionPool(**options | _settings_of(url, library))
    except (ValueError, TypeError):
        # The cause may quote a part of the password.
        raise invalid(
            "url",
            f"cannot read {without_secrets(url)}: check its port, path and options, "
            "and percent-encode the password",
        ) from None


def _settings_of(url: str, library: ModuleType) -> dict[str, Any]:
    """The connection settings to take from a URL. Raises ValueError or TypeError."""
    given = dict(library.connection.parse_url(url))
    if "connection_class" in parse_qs(urlsplit(url).query):
        raise ValueError
    kind = given.get("connection_class", library.Connection)
    known = {name for base in kind.__mro__ for name in inspect.signature(base.__init__).parameters}
    settings = {
        name: value
        for name, value in given.items()
        if name in _HONOURED_OPTIONS or name.startswith("ssl_")
    }
    if given.keys() - settings.keys() - known - {"max_connections", "timeout"}:
        raise ValueError
    if not re.fullmatch(r"[!-~]*", settings.get("client_name", "")):
        raise ValueError  # the server would refuse every connection
    for name in settings.keys() & _TIMEOUT_OPTIONS:
        # In this order, NaN gives the shortest.
        seconds = max(_SHORTEST_TIMEOUT_SECONDS, settings[name])
        settings[name] = min(seconds, _LONGEST_TIMEOUT_SECONDS)
    if "password" not in settings and (password := os.environ.get(_PASSWORD_VARIABLE)):
        # A server that needs no password accepts any, provided that the user is named.
        settings = {"username": "default", "password": password} | settings
    kind(**{name: value for name, value in settings.items() if name != "connection_class"})
    return settings


def _sentinel_pool(url: str, library: ModuleType, options: dict[str, Any]) -> Any:
    """Read `redis+sentinel://[user:password@]host:port,host:port/service[/db]`."""
    parts = urlsplit(url)
    login, at, hosts = parts.netloc.rpartition("@")
    service, _, database = parts.path.strip("/").partition("/")
    if not service or not hosts:
        raise ValueError
    query = dict(parse_qsl(parts.query))
    sentinel_login = {
        name: query.pop(f"sentinel_{name}", None) for name in ("username", "password")
    }
    scheme = parts.scheme.removesuffix("+sentinel")
    plain = f"{scheme}://{login}{at}master/{database}?{urlencode(query)}"
    settings = options | _settings_of(plain, library)
    del settings["host"]
    if settings.pop("connection_class", None):
        settings["ssl"] = True
    addresses = [urlsplit(f"//{host}") for host in hosts.split(",")]
    sentinel = library.Sentinel(
        [(address.hostname, address.port or _SENTINEL_PORT) for address in addresses],
        sentinel_kwargs={
            **{name: value for name, value in settings.items() if name.startswith("ssl")},
            **sentinel_login,
            "socket_timeout": 1.0,
            "socket_connect_timeout": 1.0,
            "retry": library.retry.Retry(NoBackoff(), 0),
        },
    )
    return library.sentinel.SentinelConnectionPool(unquote(service), sentinel, **settings)
