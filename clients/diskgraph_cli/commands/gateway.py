"""`diskgraph gateway`: the service over HTTP."""

import re
from collections.abc import Sequence
from pathlib import Path

import click

from diskgraph_cli.file_options import explaining_file_errors
from diskgraph_cli.session import (
    data_dir_option,
    server_urls,
    timeout_option,
    until_stopped,
    url_option,
)
from diskgraph_cli.terminal import note
from diskgraph_tables.errors import import_extra
from diskgraph_web.access import HOST_AND_PORT, Access


def _checked_origins(ctx: click.Context, param: click.Parameter, given: Sequence[str]) -> list[str]:
    """As a browser writes them: in lower case, with no slash at the end and no usual port."""
    origins = [each.lower().removesuffix("/") for each in given]
    if not all(re.fullmatch(rf"[a-z][a-z+.-]*://{HOST_AND_PORT.pattern}", o) for o in origins):
        raise click.BadParameter("give one site, such as https://app.example.org")
    return [re.sub(r"^(http:.*):80$|^(https:.*):443$", r"\1\2", each) for each in origins]


@click.command()
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8643,
    show_default=True,
    help="Where to listen; 0 takes any free port.",
)
@click.option(
    "--host",
    default="127.0.0.1",
    show_default=True,
    metavar="ADDRESS",
    help="Anywhere but on loopback, a request needs the token or a login from `grant`.",
)
@click.option(
    "--token",
    envvar="DISKGRAPH_GATEWAY_TOKEN",
    show_envvar=True,
    help="The secret that opens every tenant.",
)
@click.option(
    "--allow-host",
    "other_hosts",
    multiple=True,
    metavar="NAME",
    help="A further name by which the gateway is reached. Repeat it for several.",
)
@click.option(
    "--allow-origin",
    "origins",
    multiple=True,
    metavar="SITE",
    callback=_checked_origins,
    help="A site whose pages may use the gateway. Repeat it for several.",
)
@url_option
@data_dir_option
@timeout_option
def gateway(
    port: int,
    host: str,
    token: str | None,
    other_hosts: tuple[str, ...],
    origins: Sequence[str],
    urls: Sequence[str],
    data_dir: Path,
    timeout: float,
) -> None:
    """Serve every job, the events and the changes over HTTP, and print the address.

    It keeps no state, so any number can run side by side. /openapi.json describes the routes.
    """
    with explaining_file_errors():
        for module in ("starlette", "uvicorn"):
            import_extra(module, extra="http", purpose="the gateway")
    from diskgraph_web.gateway.server import serving_gateway

    try:
        access = Access(host, token, other_hosts, takes_logins=True)
    except ValueError as failure:
        raise click.BadParameter(str(failure), param_hint="--token") from None
    with (
        server_urls(urls, data_dir, needs_worker=True) as found,
        serving_gateway(found, port, access, origins, timeout) as address,
        until_stopped() as is_stopped,
    ):
        if not (token or access.is_open):
            note("With no --token, only the logins from `diskgraph grant` are let in.")
        note("The gateway is at this address. Ctrl-C stops it.")
        click.echo(address)
        is_stopped.wait()
