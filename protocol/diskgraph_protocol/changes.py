"""The records of a tenant's change feed, which say which disks changed group, and when."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Change:
    """The disks whose group one step changed. A group is a component's lasting number.

    Attributes:
        seq: The record's number, from 1 and with no holes. A snapshot has that of the last record.
        at: When the step was committed, in Unix seconds by the server's clock. It never goes back.
        cause: "insert", "put", "remove", "step", "expiry" or "snapshot".
        cursor: Opaque text. `changes(after=cursor)` goes on from here, in any process.
        ids: The disks, oldest first.
        before, after: The group of each, or None where the disk was not there.
    """

    seq: int
    at: float
    cause: str
    cursor: str
    ids: list[str]
    before: list[int | None]
    after: list[int | None]
