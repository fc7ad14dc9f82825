"""`diskgraph view`: a live map of a tenant, in a browser."""

import os
import secrets
import sys
import threading
import webbrowser
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import click

from diskgraph_cli.file_options import explaining_file_errors
from diskgraph_cli.session import (
    data_dir_option,
    options,
    server_urls,
    tenant_argument,
    until_stopped,
    url_option,
)
from diskgraph_cli.terminal import note
from diskgraph_protocol.jobs import disk_id
from diskgraph_tables.errors import import_extra

browser_options = options(
    click.option(
        "--port",
        type=click.IntRange(0, 65535),
        help="The map's port; 0 takes any free one.  [default: 8642, or any if that is in use]",
    ),
    click.option("--no-open", is_flag=True, help="Only print the map's address."),
)


@click.command()
@tenant_argument
@browser_options
@click.option(
    "--host",
    default="127.0.0.1",
    show_default=True,
    metavar="ADDRESS",
    help="Where to listen. Anywhere but on loopback, the map needs a token.",
)
@click.option(
    "--token",
    envvar="DISKGRAPH_VIEW_TOKEN",
    show_envvar=True,
    help="The secret that opens the map.  [default: none on loopback, else a random one]",
)
@click.option(
    "--allow-host",
    "other_hosts",
    multiple=True,
    metavar="NAME",
    help="A further name by which the map is reached. Repeat it for several.",
)
@click.option(
    "--anchor",
    "anchors",
    multiple=True,
    metavar="ID",
    help="A disk that the others should reach. Those that reach none stand out. Repeatable.",
)
@click.option("--tiles", metavar="URL", help="Map tiles for a globe: a URL with {z}, {x} and {y}.")
@click.option("--tiles-credit", default="", metavar="TEXT", help="The tiles' credit, to show.")
@url_option
@data_dir_option
def view(
    tenant: str,
    port: int | None,
    no_open: bool,
    host: str,
    token: str | None,
    other_hosts: tuple[str, ...],
    anchors: tuple[str, ...],
    tiles: str | None,
    tiles_credit: str,
    urls: Sequence[str],
    data_dir: Path,
) -> None:
    """Serve a live, read-only map of a tenant, and open it in a browser."""
    require_web_server()
    from diskgraph_web.access import Access, checked_token
    from diskgraph_web.map.app import Tiles
    from diskgraph_web.map.guard import tile_origin
    from diskgraph_web.map.server import serving_map

    for flag, check, value in (("--token", checked_token, token), ("--tiles", tile_origin, tiles)):
        try:
            if value is not None:
                check(value)
        except ValueError as failure:
            raise click.BadParameter(str(failure), param_hint=flag) from None
    for anchor in anchors:
        disk_id(anchor, "--anchor")
    if token is None and Access.reaches_other_machines(host, other_hosts):
        token = secrets.token_urlsafe(24)
    access, underlay = (
        Access(host, token, other_hosts),
        Tiles(tiles, tiles_credit) if tiles else None,
    )
    with (
        server_urls(urls, data_dir, needs_worker=True) as found,
        serving_map(
            found, tenant, port=port, access=access, tiles=underlay, anchors=anchors
        ) as address,
        showing(address, tenant, opens_browser=not no_open) as is_stopped,
    ):
        is_stopped.wait()


@explaining_file_errors()
def require_web_server() -> None:
    for module in ("starlette", "uvicorn"):
        import_extra(module, extra="view", purpose="the map")


@contextmanager
def showing(address: str, tenant: str, *, opens_browser: bool) -> Iterator[threading.Event]:
    """Print and open a map's address. Yield an event that Ctrl-C or SIGTERM sets."""
    with until_stopped() as is_stopped:
        note(f"The map of {tenant} is at this address. Ctrl-C stops it.")
        click.echo(address)
        if opens_browser and _has_browser():
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        yield is_stopped


def _has_browser() -> bool:
    """With no screen, `webbrowser` would start a text browser, which cannot draw the map."""
    variables = ("BROWSER", "DISPLAY", "WAYLAND_DISPLAY")
    return sys.platform != "linux" or any(map(os.environ.get, variables))
