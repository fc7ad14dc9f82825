"""Waits for two disks to become connected, or apart.

The worker is asked again only when the answer may have changed. Every such change gives an event
that names the component of one of the two disks, except that a disk can be removed with no event,
which shows in the tenant's revision.
"""

from diskgraph._calls.questions import Questions
from diskgraph._checks import Id
from diskgraph._events.reader import EventGuard, EventReader
from diskgraph._jobs.running import perform
from diskgraph._transport.flow import Deadline, Flow, Pause, Route, retry
from diskgraph_protocol.errors import Code, DiskGraphError, UnknownDiskError

# The least time between questions, while other disks change and while those components do.
_REVISION_SECONDS = 0.5
_EVENT_SECONDS = 0.05


def wait_until(route: Route, a: Id, b: Id, timeout: float, *, connected: bool) -> Flow[bool]:
    """Return whether the worker was seen to give the answer `connected` within the time."""
    deadline, settings = Deadline(timeout), route.settings
    if (yield from perform(route, Questions.connected(a, b))) is connected:
        return True
    guard = EventGuard(route)
    while True:
        # Before the questions, so that a change which they do not show is still to be read.
        guard.last = None
        yield from retry(lambda: guard.run([]), settings, Deadline(settings.timeout))
        try:
            names = {
                (yield from perform(route, Questions.component(a))).id,
                (yield from perform(route, Questions.component(b))).id,
            }
            if (yield from perform(route, Questions.connected(a, b))) is connected:
                return True
        except UnknownDiskError:
            if connected:
                raise
            return True  # a disk that has gone is connected to nothing
        if deadline.has_passed:
            return False
        yield from _wait_for_change(guard, names, deadline)


def _wait_for_change(guard: EventGuard, names: set[str], deadline: Deadline) -> Flow[None]:
    reader, revision = EventReader(guard, guard.count), guard.revision
    since_asked = Deadline(_REVISION_SECONDS)
    while not deadline.has_passed:
        try:
            events = guard.decode((yield from reader.read(deadline)))
        except DiskGraphError as failure:
            if failure.code not in (Code.EVENTS_TRIMMED, Code.HISTORY_CHANGED):
                raise
            break
        if any(event.component in names or names.intersection(event.absorbed) for event in events):
            break
        if guard.revision != revision and since_asked.has_passed:
            break
    if (pause := min(_EVENT_SECONDS - since_asked.elapsed, deadline.remaining)) > 0:
        yield Pause(pause)
