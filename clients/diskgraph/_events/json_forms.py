"""Events, changes and alerts as JSON, for the command line, the gateway and webhooks."""

from dataclasses import asdict, fields
from datetime import UTC, datetime
from typing import Any

from diskgraph._answers import Alert
from diskgraph_protocol.changes import Change
from diskgraph_protocol.events import Event

Item = Event | Change | Alert


def as_json(item: Item) -> dict[str, Any]:
    """Return what `--json` prints."""
    if isinstance(item, Event):
        return asdict(item)
    return {each.name: getattr(item, each.name) for each in fields(item)}  # asdict copies each row


def cloud_event(tenant: str, item: Item) -> dict[str, Any]:
    """Return a CloudEvent 1.0. Receivers drop an id that they have seen, so none comes twice."""
    identity: dict[str, Any]
    if isinstance(item, Alert):
        identity = {"id": item.id}
    else:
        identity = {"id": item.cursor, "sequence": f"{item.seq:020}"}
    if isinstance(item, Change) and item.cause == "snapshot":  # it has the last record's cursor
        identity["id"] += f".{item.at}"
    return {
        "specversion": "1.0",
        "type": f"diskgraph.{'change' if isinstance(item, Change) else item.kind}",
        "source": f"/diskgraph/{tenant}",
        **identity,
        **({} if item.at is None else {"time": iso_time(item.at, "microseconds")}),
        "datacontenttype": "application/json",
        "data": as_json(item),
    }


def iso_time(seconds: float, precision: str = "milliseconds") -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat("T", precision).replace("+00:00", "Z")
