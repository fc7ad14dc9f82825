"""The latest events as a page lists them, each with where it happened and whom it cut off."""

import asyncio
from collections import deque
from contextlib import suppress

from diskgraph import AsyncTenant, Disk, Event, EventsLostError
from diskgraph_protocol.events import Part
from diskgraph_web.map.colours import colour_of
from diskgraph_web.map.questions import MOST_IDS, Json, Questions, place_of

LENGTH = 50
_NAMES_PER_EVENT = 4
_PARTS_PER_READ = 4  # whose members are asked for, at a job each


class EventList:
    """An event names components, but no places or members: those are looked up as it arrives."""

    def __init__(self, tenant: AsyncTenant, questions: Questions) -> None:
        self._tenant, self._questions = tenant, questions
        self._rows: deque[Json] = deque(maxlen=LENGTH)
        self.last_seq = 0
        self._is_following = False

    def after(self, seq: float) -> list[Json]:
        return [row for row in self._rows if row["seq"] > seq]

    def clear(self) -> None:
        self._rows.clear()
        self.last_seq, self._is_following = 0, False

    async def read_up_to(self, last_seq: int) -> None:
        if events := await self._read(last_seq):
            names = (name for event in events for name in (event.component, *_others(event)))
            found = await self._questions.find([*names, *(event.disk for event in events)])
            rows = [_row(event, found) for event in events]
            if self._is_following:  # else the events are old, and the disks may have moved since
                await self._locate(events, rows, found)
            self._rows += rows
        self.last_seq, self._is_following = last_seq, True

    async def _read(self, last_seq: int) -> list[Event]:
        # A tenant may keep fewer events than the list holds.
        for length in (LENGTH, 10, 1):
            after, events = max(self.last_seq, last_seq - length), []
            with suppress(EventsLostError):
                if after < last_seq:
                    async for event in self._tenant.events(after):
                        events.append(event)
                        if event.seq == last_seq:
                            break
                return events
        return []

    async def _locate(self, events: list[Event], rows: list[Json], found: dict[str, Disk]) -> None:
        for event, row in zip(events, rows, strict=True):
            if event.disk in found:
                row["place"] = place_of(found[event.disk])
            absorbed = event.absorbed[:_NAMES_PER_EVENT]
            row["absorbed"] = [place_of(found[name]) for name in absorbed if name in found]
        parts = [
            part
            for row in rows
            for part in row["others"]
            if part.get("is_cut_off") and part["size"] <= MOST_IDS and part["id"] in found
        ]
        for part in parts:
            if part["size"] == 1:
                part["members"] = [place_of(found[part["id"]])]
        parts = [part for part in parts if part["size"] > 1][-_PARTS_PER_READ:]
        lists = await asyncio.gather(
            *(self._questions.member_ids(part["id"], part["size"] + 1) for part in parts)
        )
        members = await self._questions.find(id for ids in lists for id in ids)
        for part, ids in zip(parts, lists, strict=True):
            if len(ids) == part["size"]:  # else it has changed again already
                part["members"] = [place_of(members[id]) for id in ids if id in members]


def _others(event: Event) -> list[str]:
    """One event can name a million components, so only the first few go to the page."""
    return event.absorbed[:_NAMES_PER_EVENT] or [part.id for part in event.parts[:_NAMES_PER_EVENT]]


def _row(event: Event, found: dict[str, Disk]) -> Json:
    def named(name: str) -> Json:
        if name not in found:
            return {"id": name, "colour": None}
        return {"id": name, "colour": colour_of(name, found[name].group)}

    others = list(map(named, _others(event)))
    rest = _rest_of(event.parts) if event.parts else None
    for other, part in zip(others, event.parts, strict=False):
        other |= {"size": part.size, "is_cut_off": part is not rest}
    return {
        "seq": event.seq,
        "kind": event.kind,
        "at": event.at,
        "disk": event.disk,
        "size": event.size,
        "component": named(event.component),
        "others": others,
        "other_count": len(event.absorbed or event.parts),
    }


def _rest_of(parts: list[Part]) -> Part:
    """The part that the others left: the oldest, unless the largest is too large to list."""
    largest = max(parts, key=lambda part: part.size)
    return largest if largest.size > MOST_IDS else parts[0]
