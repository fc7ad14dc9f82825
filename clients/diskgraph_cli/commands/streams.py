"""The commands that print a tenant's events, changes and alerts."""

import sys
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import click

from diskgraph import Alert, Change, Event, Tenant
from diskgraph._events.json_forms import as_json as json_of
from diskgraph._events.json_forms import cloud_event, iso_time
from diskgraph_cli.outlets import keeping_place, posting_to, state_option, webhook_option
from diskgraph_cli.session import (
    answer,
    json_option,
    options,
    with_tenant,
    with_tenant_and_no_worker,
)
from diskgraph_cli.terminal import counted

Item = TypeVar("Item", Event, Change, Alert)

_NAMES_SHOWN = 8
_SECONDS: dict[str, Any] = {"type": click.FloatRange(min=0), "metavar": "SECONDS"}
_follow_option = click.option("--follow", "-f", is_flag=True, help="Wait for more, until Ctrl-C.")
_output_options = options(
    state_option,
    webhook_option,
    json_option,
    click.option("--cloudevents", is_flag=True, help="Print JSON as CloudEvents 1.0."),
)


def _number_or_cursor(ctx: click.Context, param: click.Parameter, text: Any) -> int | str:
    return str(text) if text.startswith("e.") else click.IntRange(min=0).convert(text, param, ctx)


@click.command()
@with_tenant_and_no_worker
@click.option(
    "--after",
    default="0",
    metavar="NUMBER",
    callback=_number_or_cursor,
    help="Start after the event with this number, or this CloudEvents id.",
)
@_follow_option
@click.option("--group", help="Share the events with this consumer group, and acknowledge them.")
@_output_options
def events(
    tenant: Tenant,
    after: int | str,
    follow: bool,
    group: str | None,
    state: Path | None,
    **output: Any,
) -> None:
    """Print a tenant's events in order: the merges, splits, renames and ends of components."""
    if group is None:
        read = partial(tenant.events, follow=follow)
        stream = keeping_place(state, f"events of {tenant.name}", read, after)
        _print(tenant, stream, describe_event, is_live=follow or bool(state), **output)
    elif isinstance(after, str):
        raise click.UsageError("with --group, --after takes only a number")
    elif state:
        raise click.UsageError("give only one of --group and --state: each keeps a place")
    else:
        stream = _acknowledged(tenant, group, tenant.consume(group, after=after, follow=follow))
        _print(tenant, stream, describe_event, is_live=True, **output)


@click.command()
@with_tenant
@click.option("--after", metavar="CURSOR", help="Go on from this record, with no snapshot.")
@_follow_option
@_output_options
def changes(
    tenant: Tenant, after: str | None, follow: bool, state: Path | None, **output: Any
) -> None:
    """Print a tenant's change feed: which disks changed group in each step, and when.

    The first record is a snapshot of every disk's group. --json gives all of each record, with
    its cursor. `diskgraph create --changes` turns the feed on.
    """
    read = partial(tenant.changes, follow=follow)
    stream = keeping_place(state, f"changes of {tenant.name}", read, after)
    _print(tenant, stream, _describe_change, is_live=follow or bool(state), **output)


@click.command()
@with_tenant
@click.argument("more_anchors", metavar="", nargs=-1)
@click.option("--anchor", "anchors", metavar="ID...", multiple=True, help="The disks to reach.")
@click.option("--anchor-prefix", metavar="TEXT", help="Ids that start with this are anchors too.")
@click.option("--lost-after", default=0.0, help="Alert once lost for this long.", **_SECONDS)
@click.option("--linked-after", default=0.0, help="Alert once linked for this long.", **_SECONDS)
@click.option("--follow/--no-follow", default=True, help="Wait for more, or end at the present.")
@click.option("--idle-timeout", help="End after this long with no alert.", **_SECONDS)
@_output_options
def alerts(
    tenant: Tenant,
    more_anchors: tuple[str, ...],
    anchors: tuple[str, ...],
    anchor_prefix: str | None,
    lost_after: float,
    linked_after: float,
    state: Path | None,
    follow: bool,
    idle_timeout: float | None,
    **output: Any,
) -> None:
    """Print an alert when disks lose their link to every anchor, or gain one.

    A disk is linked while it is connected to an anchor. How things stand at the first start gives
    no alert. `diskgraph create --changes` turns on the feed that this reads.
    """
    if not anchors and (more_anchors or anchor_prefix is None):
        raise click.UsageError("name the anchors with --anchor ID... or --anchor-prefix TEXT")
    rules = anchors + more_anchors, anchor_prefix, lost_after, linked_after
    stream = tenant.alerts(*rules, state, follow, idle_timeout)
    _print(tenant, stream, _describe_alert, is_live=True, **output)


def _print(
    tenant: Tenant,
    stream: Iterator[Item],
    describe: Callable[[Item], str],
    *,
    is_live: bool,
    as_json: bool,
    cloudevents: bool,
    webhook: str | None,
) -> None:
    """With `is_live`, each line is out before the next item is asked for. So is each post."""
    with (
        nullcontext() if webhook is None else posting_to(webhook) as post,
        # Closed while the client is still open, so that a member can leave its consumer group.
        closing(cast(Generator[Item, None, None], stream)),
    ):
        for item in stream:
            if post:
                post(cloud_event(tenant.name, item))
            if as_json or cloudevents:
                answer(cloud_event(tenant.name, item) if cloudevents else json_of(item), "", True)
            elif not post:
                answer(None, describe(item), False)
            if is_live:
                sys.stdout.flush()


def _acknowledged(tenant: Tenant, group: str, stream: Iterator[Event]) -> Iterator[Event]:
    with closing(cast(Generator[Event, None, None], stream)):
        for event in stream:
            yield event
            tenant.ack(group, event)


def _describe_change(change: Change) -> str:
    rows = zip(change.ids[:_NAMES_SHOWN], change.before, change.after, strict=False)
    moves = [f"{id} {before or 'none'} -> {after or 'none'}" for id, before, after in rows]
    listed = _some(moves, len(change.ids)) or "no disks"
    return f"{change.seq}: {iso_time(change.at)} {change.cause}: {listed}"


def _describe_alert(alert: Alert) -> str:
    return f"{iso_time(alert.at)} {alert.kind} ({alert.cause}): {', '.join(alert.ids)}"


def describe_event(event: Event) -> str:
    size = counted(event.size, "disk")
    if event.kind == "merge":
        text = f"{event.disk} merged {_some(event.absorbed)} into {event.component}, now {size}"
    elif event.kind == "split":
        parts = _some([f"{part.id} ({counted(part.size, 'disk')})" for part in event.parts])
        text = f"{event.disk} split {event.component} into {parts}"
    elif event.kind == "rename":
        text = f"{event.component} lost its oldest disk, and is now {event.parts[0].id} ({size})"
    elif event.kind == "end":
        text = f"{event.component} ended, as its last disk is gone"
    else:  # from a later release
        text = f"{event.kind} of {event.component}"
    return f"{event.seq}: {text}"


def _some(names: list[str], total: int | None = None) -> str:
    more = (total or len(names)) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
