"""The options that say which server a command uses, and what is started when they name none."""

import functools
import json
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click
import redis

from diskgraph import Client, Tenant
from diskgraph_cli.terminal import note, printable
from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.outages import explain
from diskgraph_protocol.urls import open_pool, split_urls, without_secrets
from diskgraph_worker.embedded.programs import require_a_program
from diskgraph_worker.servers import Server

Command = Callable[..., Any]
_BETWEEN_PINGS_SECONDS = 0.5
_SILENCE_SECONDS = 1.0


def _default_folder() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share", "diskgraph")


def options(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """Several click decorators as one, in the order given."""
    return lambda command: functools.reduce(lambda f, add: add(f), reversed(decorators), command)


def _checked_name(ctx: click.Context, param: click.Parameter, name: str) -> str:
    return TenantKeys(name).name


class _Urls(click.types.StringParamType):
    """Text that click leaves whole when it comes from the environment."""

    def split_envvar_value(self, rv: str) -> Sequence[str]:
        return [rv]  # `split_urls` knows better than to split a password at a space


# For `click.command`: lets -3.5 be a coordinate or an id.
SIGNED_ARGUMENTS = {"ignore_unknown_options": True}
tenant_argument = click.argument("tenant", callback=_checked_name)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, one value a line.")
url_option = click.option(
    "--url",
    "urls",
    type=_Urls(),
    metavar="URL",
    multiple=True,
    envvar="DISKGRAPH_URL",
    show_envvar=True,
    help="A Redis or Valkey server. Repeat it for several.",
)
data_dir_option = click.option(
    "--data-dir",
    type=click.Path(file_okay=False, path_type=Path),
    default=_default_folder,
    show_default="~/.local/share/diskgraph",
    envvar="DISKGRAPH_DATA_DIR",
    show_envvar=True,
    help="The embedded server's folder.",
)
timeout_option = click.option(
    "--timeout",
    type=click.FloatRange(min=0),
    default=60.0,
    show_default=True,
    metavar="SECONDS",
    envvar="DISKGRAPH_TIMEOUT",
    show_envvar=True,
    help="How long to wait for a job.",
)


@contextmanager
def server_urls(urls: Sequence[str], folder: Path, *, needs_worker: bool) -> Iterator[list[str]]:
    """The URLs given, or else that of the embedded server, which runs for as long as this does."""
    source_of = click.get_current_context().get_parameter_source
    typed = click.core.ParameterSource.COMMANDLINE
    if source_of("data_dir") is typed and source_of("urls") is typed:
        raise click.UsageError("give only one of --url and --data-dir")
    if urls and source_of("data_dir") is not typed:
        yield split_urls(urls)
        return
    require_a_program()  # explains --url where what follows cannot be imported
    from diskgraph_worker.embedded.local_worker import some_worker
    from diskgraph_worker.embedded.server import embedded_server

    with ExitStack() as running:
        url = running.enter_context(embedded_server(folder))
        if needs_worker:
            running.enter_context(some_worker(folder, url))
        yield [url]


@contextmanager
def connected_tenant(
    name: str, urls: Sequence[str], folder: Path, timeout: float, needs_worker: bool = True
) -> Iterator[Tenant]:
    with (
        server_urls(urls, folder, needs_worker=needs_worker) as found,
        Client(found, timeout=timeout) as client,
        _watching_for_silence(found),
    ):
        yield client.tenant(name)


@contextmanager
def _watching_for_silence(urls: Sequence[str]) -> Iterator[None]:
    """Say that a server has gone silent, long before a command's own read of it times out.

    Each is pinged from a thread of its own. A command that is quick sends no ping.
    """
    is_over = threading.Event()
    for url in urls:
        threading.Thread(target=_watch, args=(url, is_over), daemon=True).start()
    try:
        yield
    finally:
        is_over.set()


def _watch(url: str, is_over: threading.Event) -> None:
    pool = open_pool(url, redis)
    # Set afterwards, since the URL's own time-outs would overrule arguments.
    pool.connection_kwargs.update(
        socket_timeout=_SILENCE_SECONDS, socket_connect_timeout=_SILENCE_SECONDS
    )
    address, is_silent = without_secrets(url), False
    with redis.Redis.from_pool(pool) as server:
        while not is_over.wait(_BETWEEN_PINGS_SECONDS):
            try:
                server.ping()
            except redis.TimeoutError:
                if not is_silent and not is_over.is_set():
                    note(f"Waiting for the server: {address} does not answer.")
                is_silent = True
            except redis.RedisError:
                pass  # the command meets a refusal at once, and reports it
            else:
                if is_silent and not is_over.is_set():
                    note(f"{address} answers again.")
                is_silent = False


def _with_tenant(*, needs_worker: bool) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(
            tenant: str, urls: Sequence[str], data_dir: Path, timeout: float, **rest: Any
        ) -> Any:
            with connected_tenant(tenant, urls, data_dir, timeout, needs_worker) as connected:
                return command(tenant=connected, **rest)

        return options(tenant_argument, url_option, data_dir_option, timeout_option)(run)

    return decorate


# Both add the TENANT argument and the server's options, and pass a `diskgraph.Tenant`.
with_tenant = _with_tenant(needs_worker=True)
with_tenant_and_no_worker = _with_tenant(needs_worker=False)


def with_servers(command: Command) -> Command:
    """Add the server's options, and pass `servers`, for commands that work on Redis directly."""

    @functools.wraps(command)
    def run(urls: Sequence[str], data_dir: Path, **rest: Any) -> Any:
        with server_urls(urls, data_dir, needs_worker=False) as found, ExitStack() as opened:
            servers = [Server(url) for url in found]
            for server in servers:
                opened.enter_context(server.redis)
            try:
                return command(servers=servers, **rest)
            except redis.RedisError as cause:
                raise explain(cause, " or ".join(each.address for each in servers)) from None

    return options(url_option, data_dir_option)(run)


@contextmanager
def until_stopped() -> Iterator[threading.Event]:
    """Yield an event that Ctrl-C or SIGTERM sets."""
    is_stopped = threading.Event()
    previous = {
        number: signal.signal(number, lambda *_: is_stopped.set())
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield is_stopped
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def answer(value: object, text: str, as_json: bool) -> None:
    """Print one line: `value` in JSON, or `text` made safe for a terminal."""
    line = json.dumps(value) if as_json else printable(text)
    encoding = sys.stdout.encoding or "utf-8"
    sys.stdout.write(line.encode(encoding, "backslashreplace").decode(encoding) + "\n")
