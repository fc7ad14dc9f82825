"""`diskgraph events`: a subscriber on the command line."""

import json
import sys
import zlib
from collections.abc import Generator
from contextlib import closing
from dataclasses import asdict
from typing import Any, cast

import click

from diskgraph import Event, Tenant
from diskgraph_cli.session import answer, json_option, with_tenant_and_no_worker
from diskgraph_cli.terminal import counted

_NAMES_SHOWN = 8


@click.command()
@with_tenant_and_no_worker
@click.option("--after", type=click.IntRange(min=0), default=0, help="Start after this number.")
@click.option("--follow", "-f", is_flag=True, help="Wait for new events, until Ctrl-C.")
@click.option("--group", help="Share the events with this consumer group, and acknowledge them.")
@json_option
@click.option("--cloudevents", is_flag=True, help="Print JSON as CloudEvents 1.0.")
def events(
    tenant: Tenant, after: int, follow: bool, group: str | None, as_json: bool, cloudevents: bool
) -> None:
    """Print a tenant's events in order: the merges, splits, renames and ends of components."""
    if group is None:
        stream = tenant.events(after, follow)
    else:
        stream = tenant.consume(group, after=after, follow=follow)
    # Closed while the client is still open, so that a member can leave its group.
    with closing(cast(Generator[Event, None, None], stream)):
        for event in stream:
            value = _cloud_event(tenant.name, event) if cloudevents else asdict(event)
            answer(value, describe_event(event), as_json or cloudevents)
            if follow or group:
                sys.stdout.flush()
            if group is not None:
                tenant.ack(group, event)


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


def _some(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")


def _cloud_event(tenant: str, event: Event) -> dict[str, Any]:
    # Receivers drop an id that they have seen, and a number is used again after a drop.
    fingerprint = zlib.crc32(json.dumps(asdict(event)).encode())
    return {
        "specversion": "1.0",
        "type": f"diskgraph.{event.kind}",
        "source": f"/diskgraph/{tenant}",
        "id": f"{event.seq}-{fingerprint:08x}",
        "sequence": f"{event.seq:020}",
        "datacontenttype": "application/json",
        "data": asdict(event),
    }
