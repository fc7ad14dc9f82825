"""Merge events."""

import json
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Event:
    """Inserting `disk` made `component` absorb the components `absorbed`, and reach `size`."""

    seq: int
    disk: str
    component: str
    absorbed: list[str]
    size: int


def seq_of(entry_id: bytes) -> int:
    return int(entry_id.partition(b"-")[0])


def decode_event(entry_id: bytes, fields: Mapping[bytes, bytes]) -> Event:
    return Event(
        seq=seq_of(entry_id),
        disk=fields[b"disk"].decode(),
        component=fields[b"component"].decode(),
        absorbed=json.loads(fields[b"absorbed"]),
        size=int(fields[b"size"]),
    )
