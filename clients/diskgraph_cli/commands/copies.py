"""The commands that copy a tenant: to a file, from one, and to another server."""

import os
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import click
from redis import RedisError

from diskgraph_cli.session import Command, options, tenant_argument, with_servers
from diskgraph_cli.terminal import counted, note
from diskgraph_protocol.errors import DiskGraphError
from diskgraph_protocol.keys import TenantKeys, is_tenant_name
from diskgraph_protocol.outages import explain
from diskgraph_worker.admin import relocation
from diskgraph_worker.admin import restore as restoring
from diskgraph_worker.admin.backup import back_up
from diskgraph_worker.admin.control import home_of
from diskgraph_worker.servers import Server

_SUFFIX = ".backup"
_KEYS_PER_SCAN = 10_000


def _one_or_all(*, must_exist: bool) -> Callable[[Command], Command]:
    return options(
        click.argument("tenant", required=False),
        click.argument(
            "file", required=False, type=click.Path(must_exist, dir_okay=False, path_type=Path)
        ),
        click.option(
            "--all",
            "folder",
            metavar="FOLDER",
            type=click.Path(must_exist, file_okay=False, path_type=Path),
            help=f"Take every tenant, each in the file FOLDER/TENANT{_SUFFIX}.",
        ),
    )


@click.command()
@_one_or_all(must_exist=False)
@with_servers
def backup(
    tenant: str | None, file: Path | None, folder: Path | None, servers: Sequence[Server]
) -> None:
    """Write a tenant to FILE as of one moment, while it is in use. Queued jobs are not included.

    An existing FILE is replaced only once the new one is whole and on disk.
    """
    if tenant and file and not folder:
        _back_up(tenant, file, servers)
    elif folder and not tenant:
        names, is_every_one = _tenants_on(servers)
        folder.mkdir(0o700, parents=True, exist_ok=True)
        for name in sorted(_backups_in(folder) - names) if is_every_one else ():
            note(f"{folder / name}{_SUFFIX} is of no present tenant, and is left as it is.")
        _for_each(names, folder, partial(_back_up, servers=servers), servers, "backed up")
        if not is_every_one:
            raise click.ClickException("the tenants of a server could not be listed")
    else:
        raise click.UsageError("give either TENANT and FILE, or --all FOLDER")


@click.command()
@_one_or_all(must_exist=True)
@with_servers
@click.option("--replace", is_flag=True, help="Replace the tenant's data if it exists.")
def restore(
    tenant: str | None,
    file: Path | None,
    folder: Path | None,
    servers: Sequence[Server],
    replace: bool,
) -> None:
    """Bring a tenant back from FILE, under any name, with its events and their numbers."""
    if tenant and file and not folder:
        _restore(tenant, file, servers, replace)
    elif folder and not tenant:
        if not (names := _backups_in(folder)):
            raise click.BadParameter(f"it holds no file TENANT{_SUFFIX}", param_hint="--all")
        action = partial(_restore, servers=servers, replace=replace)
        _for_each(names, folder, action, servers, "restored")
    else:
        raise click.UsageError("give either TENANT and FILE, or --all FOLDER")


def _back_up(tenant: str, file: Path, servers: Sequence[Server]) -> None:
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


def _restore(tenant: str, file: Path, servers: Sequence[Server], replace: bool) -> None:
    keys = TenantKeys(tenant)
    for server in servers if replace else ():
        restoring.clear_wrong_types(server, keys)
    with file.open("rb") as read:
        header = restoring.restore(home_of(keys, servers, claim=True), keys, read, replace=replace)
    counts = header.get("disks", int), header.get("events", int)
    click.echo(f"Restored {tenant}: {_described(*counts)}.")


def _tenants_on(servers: Sequence[Server]) -> tuple[set[str], bool]:
    """Also says whether every server answered. It goes by the data, which no worker need know."""
    names, is_every_one = set(), True
    for server in servers:
        try:
            with server.explained():
                server.check_prefix()
                keys = server.redis.scan_iter("diskgraph:*:state", _KEYS_PER_SCAN)
                names |= {key.decode("latin-1").split(":")[1] for key in keys}
        except DiskGraphError as failure:
            note(f"Error: {failure}")
            is_every_one = False
    return set(filter(is_tenant_name, names)), is_every_one


def _backups_in(folder: Path) -> set[str]:
    return {file.stem for file in folder.glob(f"[!.]*{_SUFFIX}")}


def _for_each(
    names: set[str],
    folder: Path,
    action: Callable[[str, Path], None],
    servers: Sequence[Server],
    done: str,
) -> None:
    """One tenant's trouble does not keep the others from their turn."""
    failed = []
    for name in sorted(names):
        try:
            action(name, folder / f"{name}{_SUFFIX}")
        except (DiskGraphError, RedisError, OSError, click.BadParameter) as cause:
            addresses = " or ".join(server.address for server in servers)
            note(f"{name}: {explain(cause, addresses) if isinstance(cause, RedisError) else cause}")
            failed.append(name)
    click.echo(f"{counted(len(names) - len(failed), 'tenant')} {done}.")
    if failed:
        raise click.ClickException(f"not {done}: {', '.join(failed)}")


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
