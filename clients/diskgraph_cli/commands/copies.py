"""The commands that copy a tenant: to a file, from one, and to another server."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

import click

from diskgraph_cli.session import tenant_argument, with_servers
from diskgraph_cli.terminal import counted
from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.admin import relocation
from diskgraph_worker.admin import restore as restoring
from diskgraph_worker.admin.backup import back_up
from diskgraph_worker.admin.placement import home_of
from diskgraph_worker.servers import Server


@click.command()
@tenant_argument
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@with_servers
def backup(tenant: str, file: Path, servers: Sequence[Server]) -> None:
    """Write a tenant to FILE as of one moment, while it is in use. Queued jobs are not included.

    An existing FILE is replaced only once the new one is whole and on disk.
    """
    keys, file = TenantKeys(tenant), file.resolve()
    if not file.parent.is_dir() or (file.exists() and not file.is_file()):
        raise click.BadParameter("must be a regular file in an existing folder", param_hint="FILE")
    with tempfile.TemporaryDirectory(dir=file.parent, prefix=".diskgraph-") as folder:
        draft = Path(folder, "backup")
        draft.touch(0o600)
        with draft.open("wb") as written:
            state = back_up(home_of(keys, servers), keys, written)
            os.fsync(written.fileno())
        draft.replace(file)
    click.echo(f"Backed up {tenant}: {_described(state.disks, state.events)}.")


@click.command()
@tenant_argument
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@with_servers
@click.option("--replace", is_flag=True, help="Replace the tenant's data if it exists.")
def restore(tenant: str, file: Path, servers: Sequence[Server], replace: bool) -> None:
    """Bring a tenant back from FILE, under any name, with its events and their numbers."""
    keys = TenantKeys(tenant)
    for server in servers if replace else ():
        restoring.clear_wrong_types(server, keys)
    with file.open("rb") as read:
        header = restoring.restore(home_of(keys, servers, claim=True), keys, read, replace=replace)
    counts = header.get("disks", int), header.get("events", int)
    click.echo(f"Restored {tenant}: {_described(*counts)}.")


@click.command()
@tenant_argument
@click.option("--to", "url", required=True, metavar="URL", help="The tenant's new server.")
@with_servers
def move(tenant: str, url: str, servers: Sequence[Server]) -> None:
    """Move a tenant to another server, with its events and queued jobs.

    Its jobs wait meanwhile. Give workers and clients the new server's URL first. A move that
    fails gives the tenant back. If it is interrupted, run it again, or move the tenant to where it
    was.
    """
    target = next((server for server in servers if server.url == url), None) or Server(url)
    with target.redis:
        source = relocation.move(
            TenantKeys(tenant), list(dict.fromkeys([*servers, target])), target
        )
    click.echo(f"{tenant} was on {source.address}, and is on {target.address}.")


def _described(disks: int, events: int) -> str:
    return f"{counted(disks, 'disk')} and {counted(events, 'event')}"
