"""`diskgraph demo`: a server, a worker process, a producer and a subscriber, end to end."""

import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

import click

from diskgraph import Client, Tenant
from diskgraph_cli.commands.load import load_files
from diskgraph_cli.commands.streams import describe_event
from diskgraph_cli.commands.view import browser_options, require_web_server, showing
from diskgraph_cli.file_options import file_options
from diskgraph_cli.terminal import counted, printable
from diskgraph_tables.options import ReadOptions
from diskgraph_worker.embedded.programs import require_a_program

_EVENTS_SHOWN = 20
_QUIET_SECONDS = 0.1
_SECONDS_BETWEEN_MOVES = 0.15


@click.command()
@click.argument(
    "file", required=False, type=click.Path(exists=True, dir_okay=False, allow_dash=True)
)
@click.option("--view", is_flag=True, help="Show a moving fleet, or FILE, on a live map instead.")
@browser_options
@file_options
def demo(
    file: str | None, view: bool, port: int | None, no_open: bool, options: ReadOptions
) -> None:
    """Send FILE, or an example, through a real queue to a real worker, and restart the worker.

    It runs in a temporary folder, and leaves nothing behind.
    """
    if view:
        require_web_server()
    elif port is not None or no_open:
        raise click.UsageError("--port and --no-open are for the map: add --view")
    require_a_program()  # explains --url where what follows cannot be imported
    from diskgraph_worker.embedded.local_worker import worker_process
    from diskgraph_worker.embedded.server import embedded_server

    with ExitStack() as running:
        example = running.enter_context(as_file(files("diskgraph_cli") / "data" / "masts.csv"))
        folder = running.enter_context(tempfile.TemporaryDirectory(prefix="diskgraph-"))
        _step("Starting an embedded server, and a worker")
        url = running.enter_context(embedded_server(Path(folder)))
        tenant = running.enter_context(Client(url)).tenant("demo")
        with worker_process(url) as pid:
            _say(f"the worker is process {pid}")
            if view:
                _show_map(url, tenant, file, options, port=port, opens_browser=not no_open)
                return
            _step(f"Sending {file or 'an example of radio masts'}; merge events as they arrive")
            _load_while_listening(tenant, file or example, options)
            _step("Asking questions")
            before = _ask(tenant)
        _step("Stopping the worker, and asking a new one")
        with worker_process(url) as pid:
            _say(f"the worker is process {pid}")
            if _ask(tenant) != before:
                raise click.ClickException("the answers changed with the restart")
        _step("The answers, and every disk's label, are the same after the restart")


def _show_map(
    url: str,
    tenant: Tenant,
    file: str | None,
    options: ReadOptions,
    *,
    port: int | None,
    opens_browser: bool,
) -> None:
    from diskgraph_cli.fleet import Fleet
    from diskgraph_web.map.server import serving_map

    fleet = Fleet()
    if file:
        _step(f"Sending {file}")
        load_files(tenant, [file], options)
    else:
        _step("Sailing a fleet: each disk is the range of a boat's radio")
        tenant.create(sphere="earth", changes=True)
        tenant.put_many(*fleet.at(0))
    with (
        serving_map([url], tenant.name, port=port) as address,
        showing(address, tenant.name, opens_browser=opens_browser) as is_stopped,
    ):
        began = time.monotonic()
        while not is_stopped.wait(None if file else _SECONDS_BETWEEN_MOVES):
            tenant.put_many(*fleet.at(time.monotonic() - began))


def _load_while_listening(tenant: Tenant, file: str | Path, options: ReadOptions) -> None:
    is_loaded = threading.Event()

    def listen() -> int:
        seq, is_last_round = 0, False
        while not is_last_round:
            is_last_round = is_loaded.is_set()
            for event in tenant.events(seq, follow=True, timeout=_QUIET_SECONDS):
                seq = event.seq
                if seq <= _EVENTS_SHOWN:
                    _say(describe_event(event))
        return seq

    with ThreadPoolExecutor(1) as pool:
        subscriber = pool.submit(listen)
        try:
            load_files(tenant, [file], options)
        finally:
            is_loaded.set()
        if (more := subscriber.result() - _EVENTS_SHOWN) > 0:
            _say(f"and {more:,} more")


def _ask(tenant: Tenant) -> list[Any]:
    stats = tenant.stats(pin=False)
    lines = [
        f"{counted(stats.disks, 'disk')} in {counted(stats.components, 'component')}; "
        f"the largest has {stats.largest:,}"
    ]
    if top := tenant.largest(2):
        a, b = top[0].id, tenant.members_page(top[0].id).ids[-1]
        if a != b and (link := tenant.connected_since(a, b)):
            lines.append(f"{a} and {b} connected? {tenant.connected(a, b)}, since {link.disk}")
        lines += [f"{a} and {c.id} connected? {tenant.connected(a, c.id)}" for c in top[1:]]
    for line in lines:
        _say(line)
    return [lines, list(tenant.labels())]


def _step(text: str) -> None:
    click.secho(printable(text), bold=True)


def _say(text: str) -> None:
    click.echo(f"  {printable(text)}")
