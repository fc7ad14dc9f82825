"""Finds the command, and turns every expected failure into a message and an exit status."""

import os
import re
import sys
from importlib import import_module
from typing import Any

import click

from diskgraph_cli.terminal import note, printable, showing_client_notices
from diskgraph_protocol.errors import DiskGraphError

EXIT_FAILURE = 1
EXIT_INTERRUPTED = 130

# Section, then command: its module, and its line in the help. Listing them imports nothing.
_COMMANDS = {
    "Run": {
        "demo": ("demo", "Show the whole system at work, on an embedded server."),
        "serve": ("serving", "Run an embedded server and a worker on a data folder."),
        "worker": ("serving", "Run a worker on existing servers."),
        "view": ("view", "Show a tenant on a live map, in a browser."),
        "gateway": ("gateway", "Serve the jobs, events and changes over HTTP."),
    },
    "Files": {
        "label": ("label", "Add each row's component to a file, with no server."),
        "track": ("track", "Follow the groups in a file of timed fixes, with no server."),
        "load": ("load", "Send the disks of files to a tenant."),
        "export": ("export", "Write a tenant's disks, or its components' outlines."),
        "plot": ("plot", "Draw a tenant's disks, coloured by component."),
    },
    "Analysis, of files or of a tenant": {
        "critical": ("analysis", "Find the single points of failure."),
        "hops": ("analysis", "Count the hops from each disk to its nearest anchor."),
        "links": ("analysis", "List the cheapest links that would join the components."),
        "least-gap": ("analysis", "Print the least gap that connects two disks."),
        "pairs": ("analysis", "List each two disks that touch."),
    },
    "Changes": {
        "put": ("writes", "Add a disk, or move one."),
        "remove": ("writes", "Take disks away."),
        "step": ("writes", "Add, move and remove disks, all at once."),
    },
    "Questions": {
        "stats": ("questions", "Count a tenant's disks, components and events."),
        "connected": ("questions", "Say whether two disks are connected."),
        "connected-since": ("questions", "Name the insertion that first connected two disks."),
        "path": ("questions", "List a shortest chain of disks from one disk to another."),
        "disk": ("questions", "Show a disk's centre, radius, component and expiry."),
        "neighbors": ("questions", "List the disks that a disk touches."),
        "component": ("questions", "Describe a disk's component."),
        "members": ("questions", "List the disks of a disk's component."),
        "largest": ("questions", "List the largest components."),
        "probe": ("questions", "List the components that a disk would join."),
        "nearest": ("questions", "Find the disk with the closest boundary."),
        "events": ("streams", "Print merges, splits and other events, and follow new ones."),
        "changes": ("streams", "Print which disks changed group, and when."),
        "alerts": ("streams", "Say which disks lose or gain their link to an anchor."),
    },
    "Administration": {
        "tenants": ("tenants", "List the tenants, with owner, size and backlog."),
        "create": ("tenants", "Create a tenant, on a sphere or with a gap."),
        "quota": ("tenants", "Show or set a tenant's limits."),
        "grant": ("tenants", "Make Redis users that are confined to a tenant."),
        "drop": ("tenants", "Delete a tenant and all its keys."),
        "backup": ("copies", "Write a tenant to a file, while it is in use."),
        "restore": ("copies", "Bring a tenant back from a backup."),
        "move": ("copies", "Move a tenant to another server."),
    },
}
_MODULE_OF = {name: entry[0] for section in _COMMANDS.values() for name, entry in section.items()}


class _Commands(click.Group):
    """The `diskgraph` command, which imports only the subcommand that is run."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULE_OF)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULE_OF:
            return None
        module = import_module(f"diskgraph_cli.commands.{_MODULE_OF[cmd_name]}")
        command: click.Command = getattr(module, cmd_name.replace("-", "_"))
        return command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> tuple[Any, Any, list[str]]:
        if any(argument.startswith("--box") for argument in args):
            from diskgraph_cli.file_options import with_box_joined

            args = with_box_joined(args)
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, commands in _COMMANDS.items():
            with formatter.section(title):
                formatter.write_dl([(name, text) for name, (_, text) in commands.items()])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with showing_client_notices():
                result = super().invoke(ctx)
            sys.stdout.flush()
        except DiskGraphError as failure:
            note(f"Error: {failure}")
            ctx.exit(EXIT_FAILURE)
        except click.ClickException as failure:
            message = "\n".join(map(printable, failure.message.split("\n")))
            setattr(failure, "message", message)  # noqa: B010
            raise
        except BrokenPipeError:
            # Python flushes once more at exit, and would complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(0)
        except OSError as cause:
            note(f"Error: {cause}")
            ctx.exit(EXIT_FAILURE)
        except KeyboardInterrupt:
            ctx.exit(EXIT_INTERRUPTED)
        return result


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="diskgraph", prog_name="diskgraph")
def main() -> None:
    """Exact connectivity of disks, as they are added, moved and removed.

    Without --url or DISKGRAPH_URL, commands use an embedded server on a data folder, and start it
    if need be. Try `diskgraph demo` first.
    """
    # Kubernetes gives every pod NAME_PORT=tcp://ADDRESS for each Service, such as `diskgraph`.
    for name, value in list(os.environ.items()):
        if re.fullmatch(r"DISKGRAPH_(\w+_)?PORT=(tcp|udp|sctp)://.*", f"{name}={value}"):
            del os.environ[name]
