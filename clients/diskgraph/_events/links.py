"""Works out alerts from the change feed's records. It does no I/O, and reads no clock."""

import hashlib
import math
from collections import OrderedDict, defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

from diskgraph._answers import Alert
from diskgraph_protocol.changes import Change

_KINDS = "lost", "linked"


class Rules(NamedTuple):
    """Which disks are anchors, and for how many seconds a change must last to be an alert."""

    anchors: list[str]  # sorted
    anchor_prefix: str | None
    lost_after: float
    linked_after: float


@dataclass(slots=True)
class _Pending:
    """The disks that have been unlike what is known of them ever since one record."""

    id: str
    kind: str
    ids: set[str]
    at: float
    cause: str
    order: int


class LinkTracker:
    """Knows which disks are linked to an anchor, and which of them are due for an alert.

    What is known of a disk is whether it is linked now, or the opposite while it is pending. So
    nothing is kept of a disk that has gone, once its alert is out.

    Attributes:
        cursor: That of the last record applied, or None before the first snapshot.
        ready: The alerts that are due, in order. The caller takes them off.
    """

    def __init__(self, rules: Rules) -> None:
        self.cursor: str | None = None
        self.ready: deque[Alert] = deque()
        self._at = 0.0  # of the last record
        self._members: defaultdict[int, set[str]] = defaultdict(set)  # by group
        self._anchored: dict[int, int] = {}  # the groups that hold anchors, and how many
        # By kind, in the order of their records, which is the order in which they fall due.
        self._pending: dict[str, OrderedDict[int, _Pending]] = {k: OrderedDict() for k in _KINDS}
        self._pending_of: dict[str, _Pending] = {}
        self._order = 0
        self._use(rules)

    @property
    def has_anchors(self) -> bool:
        return bool(self._anchored)

    @property
    def next_due(self) -> float:
        return self._first_due()[0]

    def apply(self, change: Change) -> None:
        self.pass_time(change.at)
        is_first, self.cursor, self._at = self.cursor is None, change.cursor, change.at
        if change.cause != "snapshot":
            lost, linked = self._regroup(change)
        else:
            known = self._linked()
            self._members.clear()
            self._anchored.clear()
            _, now = self._regroup(change)
            lost, linked = ([], []) if is_first else (list(known - {*now}), list({*now} - known))
        self._note(lost, linked, change.cause)

    def pass_time(self, now: float) -> None:
        """Make ready the alerts that are due by this time."""
        while self._pending_of:
            due, _, pending = self._first_due()
            if pending is None or due > now:
                return
            del self._pending[pending.kind][pending.order]
            for id in pending.ids:
                del self._pending_of[id]
            ids = sorted(pending.ids)
            self.ready.append(Alert(pending.id, pending.kind, ids, pending.at, pending.cause))

    def change_rules(self, rules: Rules) -> None:
        """Go on under other rules. Disks that other anchors link or cut off get their alerts."""
        known = self._linked()
        self._use(rules)
        now = self._linked()
        self._note(list(known - now), list(now - known), "snapshot")

    def dump(self) -> list[Any]:
        """Return all that it knows as plain values, for `load`."""
        members = [(group, list(ids)) for group, ids in self._members.items()]
        pending = [
            (each.id, each.kind, list(each.ids), each.at, each.cause, each.order)
            for kind in _KINDS
            for each in self._pending[kind].values()
        ]
        ready = [(each.id, each.kind, each.ids, each.at, each.cause) for each in self.ready]
        return [self.rules, self.cursor, self._at, self._order, members, pending, ready]

    @classmethod
    def load(cls, values: list[Any]) -> "LinkTracker":
        rules, cursor, at, order, members, pending, ready = values
        tracker = cls(Rules(*rules))
        tracker.cursor, tracker._at, tracker._order = cursor, at, order
        tracker._members.update((group, set(ids)) for group, ids in members)
        tracker._use(tracker.rules)
        for id, kind, ids, *rest in pending:
            tracker._add(_Pending(id, kind, set(ids), *rest))
        tracker.ready.extend(Alert(*alert) for alert in ready)
        return tracker

    def _use(self, rules: Rules) -> None:
        self.rules, self._listed = rules, frozenset(rules.anchors)
        self._delays = {"lost": rules.lost_after, "linked": rules.linked_after}
        # Readers with the same rules give an alert the same id, and no others do.
        self._id_key = hashlib.blake2s(repr(tuple(rules)).encode()).hexdigest()
        counts = ((group, sum(self._are_anchors(ids))) for group, ids in self._members.items())
        self._anchored = {group: count for group, count in counts if count}

    def _are_anchors(self, ids: Iterable[str]) -> Iterable[bool]:
        listed, prefix = self._listed, self.rules.anchor_prefix
        if prefix is None:
            return map(listed.__contains__, ids)
        return (id.startswith(prefix) or id in listed for id in ids)

    def _linked(self) -> set[str]:
        return {id for group in self._anchored for id in self._members[group]}

    def _regroup(self, change: Change) -> tuple[list[str], list[str]]:
        """Move the disks. Return those that lost their link, and those that gained one."""
        members, anchored = self._members, self._anchored
        ids, befores, afters = change.ids, change.before, change.after
        had_anchor: dict[int, bool] = {}  # for the groups that an anchor left or joined
        for row in compress(range(len(ids)), self._are_anchors(ids)):
            for group, step in ((befores[row], -1), (afters[row], 1)):
                if group is not None:
                    had_anchor.setdefault(group, group in anchored)
                    if count := anchored.pop(group, 0) + step:
                        anchored[group] = count
        lost: list[str] = []
        linked: list[str] = []
        for id, before, after in zip(ids, befores, afters, strict=True):
            was_linked = False
            if before is not None:
                was_linked = had_anchor.get(before, before in anchored)
                members[before].remove(id)
                if not members[before]:
                    del members[before]
            if after is not None:
                members[after].add(id)
            if was_linked != (after in anchored):
                (lost if was_linked else linked).append(id)
        if flipped := [group for group, had in had_anchor.items() if had != (group in anchored)]:
            moved = set(ids)
            for group in flipped:
                if group in members:
                    (linked if group in anchored else lost).extend(members[group] - moved)
        return lost, linked

    def _note(self, lost: list[str], linked: list[str], cause: str) -> None:
        """Start the wait of each of these disks, or end it if the disk is back as it was known."""
        for kind, ids in (("lost", lost), ("linked", linked)):
            if self._pending_of:
                ids = [id for id in ids if not self._withdraw(id)]
            if not ids:
                continue
            name = f"{self._id_key} {self.cursor} {self._at} {cause} {kind}"
            alert_id = hashlib.blake2s(name.encode(), digest_size=16).hexdigest()
            if self._delays[kind]:
                self._order += 1
                self._add(_Pending(alert_id, kind, set(ids), self._at, cause, self._order))
            else:
                self.ready.append(Alert(alert_id, kind, sorted(ids), self._at, cause))

    def _add(self, pending: _Pending) -> None:
        self._pending[pending.kind][pending.order] = pending
        self._pending_of.update(dict.fromkeys(pending.ids, pending))

    def _withdraw(self, id: str) -> bool:
        if (pending := self._pending_of.pop(id, None)) is None:
            return False
        pending.ids.remove(id)
        if not pending.ids:
            del self._pending[pending.kind][pending.order]
        return True

    def _first_due(self) -> tuple[float, int, _Pending | None]:
        firsts = [next(iter(each.values())) for each in self._pending.values() if each]
        dues = ((each.at + self._delays[each.kind], each.order, each) for each in firsts)
        return min(dues, default=(math.inf, 0, None))
