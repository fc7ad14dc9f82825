"""An alert reader's state, in a SQLite file.

The file holds a checkpoint of the tracker, a journal of the records that were applied since, and
how many of the alerts that follow from those have been handled. Records are written before their
alerts are handed out, so an alert that comes again is the same even if the feed was lost meanwhile.
"""

import os
import secrets
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgpack

from diskgraph._events.links import LinkTracker, Rules
from diskgraph_protocol.changes import Change
from diskgraph_protocol.errors import Code, error, invalid, short_repr

_APPLICATION_ID, _VERSION = 0x6467_616C, 1
_TABLES = (
    "CREATE TABLE reader (tenant TEXT, owner INTEGER, handled INTEGER)",
    "CREATE TABLE journal (place INTEGER PRIMARY KEY, data BLOB)",  # the checkpoint comes first
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {_VERSION}",
)
# A full journal's rows for each disk. A short one opens faster, and a long one catches up faster.
_ROWS_WHEN_LIVE, _ROWS_WHEN_BEHIND = 0.5, 4
_SPARE_JOURNAL_ROWS = 4096
_ROWS_PER_RECORD = 8  # that its other fields count as


class AlertState:
    """A tracker, and the file that it is kept in, if any. The file's newest reader owns it."""

    def __init__(self, path: str | os.PathLike[str] | None, tenant: str, rules: Rules) -> None:
        self.tracker = LinkTracker(rules)
        self._path, self._tenant, self._owner = path, tenant, secrets.randbits(62)
        self._file: sqlite3.Connection | None = None
        self._handled = self._journal_rows = 0
        if path is None:
            return
        try:
            with self._explained():
                # Absolute, so that no name has a special meaning to SQLite.
                self._file = sqlite3.connect(
                    Path(path).absolute(), isolation_level=None, check_same_thread=False
                )
                self._open(self._file)
            if self.tracker.rules != rules:
                self.tracker.change_rules(rules)
                self._checkpoint()
        except BaseException:
            self.close()
            raise

    def take_snapshot(self, snapshot: Change) -> None:
        self.tracker.apply(snapshot)
        self._checkpoint()

    def advance(self, changes: Sequence[Change], now: float | None) -> None:
        """Apply records, and then the time at the feed's end, if they reach it."""
        _advance(self.tracker, changes, now)
        if self._file is None or not (changes or self.tracker.ready):
            return
        self._journal_rows += _rows(changes)
        rows_per_disk = _ROWS_WHEN_BEHIND if now is None else _ROWS_WHEN_LIVE
        if self._journal_rows > rows_per_disk * self.tracker.disks + _SPARE_JOURNAL_ROWS:
            self._checkpoint(is_synced=False)
            return
        rows = [(c.seq, c.at, c.cause, c.cursor, c.ids, c.before, c.after) for c in changes]
        data = msgpack.packb((rows, now))
        with self._writing(self._file):
            self._file.execute("INSERT INTO journal (data) VALUES (?)", (data,))

    def mark_handled(self) -> None:
        """The first of the tracker's ready alerts has been handled."""
        self.tracker.ready.popleft()
        if self._file is not None:
            self._handled += 1
            with self._explained():
                self._write_handled(self._file)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _open(self, file: sqlite3.Connection) -> None:
        def value(query: str) -> Any:
            return file.execute(query).fetchone()[0]

        if value("PRAGMA schema_version") and value("PRAGMA application_id") != _APPLICATION_ID:
            raise invalid("state", f"{self._name} is some other database; name a new file")
        if value("PRAGMA user_version") > _VERSION:
            raise error(Code.NEWER_FORMAT, f"{self._name} is from a newer release", field="state")
        # A power cut may then undo the last writes, which repeats alerts and loses none.
        file.execute("PRAGMA journal_mode = WAL")
        file.execute("PRAGMA synchronous = NORMAL")
        with file:
            file.execute("BEGIN IMMEDIATE")
            if not value("PRAGMA application_id"):
                for statement in _TABLES:
                    file.execute(statement)
                file.execute("INSERT INTO reader VALUES (?, 0, 0)", (self._tenant,))
            tenant, self._handled = file.execute("SELECT tenant, handled FROM reader").fetchone()
            if tenant != self._tenant:
                message = f"{self._name} belongs to tenant {short_repr(tenant)}; name another file"
                raise invalid("state", message)
            file.execute("UPDATE reader SET owner = ?", (self._owner,))
            saved = [data for (data,) in file.execute("SELECT data FROM journal ORDER BY place")]
        if saved:
            try:
                self._replay(*saved)
            except (ValueError, TypeError, LookupError) as cause:
                raise sqlite3.DatabaseError(repr(cause)) from None

    def _replay(self, checkpoint: bytes, *journal: bytes) -> None:
        self.tracker = LinkTracker.load(msgpack.unpackb(checkpoint))
        for rows, now in map(msgpack.unpackb, journal):
            changes = [Change(*row) for row in rows]
            _advance(self.tracker, changes, now)
            self._journal_rows += _rows(changes)
        for _ in range(self._handled):
            self.tracker.ready.popleft()

    def _checkpoint(self, *, is_synced: bool = True) -> None:
        """Sync what the feed could not give again: a snapshot, or a change of the rules."""
        if self._file is None:
            return
        data = msgpack.packb(self.tracker.dump())
        self._handled = self._journal_rows = 0
        self._file.execute(f"PRAGMA synchronous = {'FULL' if is_synced else 'NORMAL'}")
        with self._writing(self._file):
            self._file.execute("DELETE FROM journal")
            self._file.execute("INSERT INTO journal (data) VALUES (?)", (data,))
        self._file.execute("PRAGMA synchronous = NORMAL")

    @contextmanager
    def _writing(self, file: sqlite3.Connection) -> Iterator[None]:
        with self._explained(), file:
            file.execute("BEGIN IMMEDIATE")
            self._write_handled(file)
            yield

    def _write_handled(self, file: sqlite3.Connection) -> None:
        update = "UPDATE reader SET handled = ? WHERE owner = ?"
        if not file.execute(update, (self._handled, self._owner)).rowcount:
            message = f"another reader has taken {self._name} over; give each a file of its own"
            raise invalid("state", message)

    @property
    def _name(self) -> str:
        return repr(os.fspath(self._path or ""))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as cause:
            raise invalid("state", f"cannot use {self._name}: {cause}") from None
        except sqlite3.DatabaseError as cause:
            message = (
                f"{self._name} is damaged, or is no state of an alert reader ({cause}); name a new "
                "file to start from the present"
            )
            raise error(Code.DAMAGED, message, field="state") from None


def _rows(changes: Sequence[Change]) -> int:
    return sum(len(change.ids) + _ROWS_PER_RECORD for change in changes) or _ROWS_PER_RECORD


def _advance(tracker: LinkTracker, changes: Sequence[Change], now: float | None) -> None:
    for change in changes:
        tracker.apply(change)
    if now is not None:
        tracker.pass_time(now)
