"""What all of `DiskGraph` stands on: its memory, its lock, and getting over an interrupt.

Python may run a signal handler between any two of its steps, and the handler may raise, or call the
graph. So a call changes the graph in one compiled function or one assignment. Where it needs more,
the engine's `status` says so first, and the next call that finds that status finishes the work.
"""

import operator
import threading
from typing import Any

from numpy.typing import ArrayLike

import diskgraph_engine.from_scratch as from_scratch
import diskgraph_engine.kernels as kernels
import diskgraph_engine.validation as validation
from diskgraph_engine.compiler.arrays import Ints
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.connectivity.buffers import Buffers
from diskgraph_engine.connectivity.state import CHANGING, COLUMNS_MOVING
from diskgraph_engine.from_scratch import Settings
from diskgraph_engine.sets.dsu import REMOVED

_IN_USE = (
    "the graph is in the middle of another call on this thread, such as one that a signal "
    "handler interrupted: set a flag there, and make this call afterwards"
)


class GraphCore:
    """A call holds `_lock` or `_alone()`, and then takes the buffers from `_settled()`."""

    __slots__ = ("__weakref__", "_buffers", "_lock", "_settings", "_sphere")

    def __init__(self, settings: Settings) -> None:
        self._settings, self._sphere = settings, settings.sphere
        self._lock: Any = threading.RLock()
        self._buffers = Buffers(*settings)

    def _alone(self) -> Any:
        """Return the lock, to a call that changes the graph or leaves an answer in its scratch."""
        if self._lock._is_owned():
            raise RuntimeError(_IN_USE)
        return self._lock

    def _settled(self) -> Buffers:
        """Return the buffers, once any change that was left unfinished is finished."""
        if self._buffers.engine.status > CHANGING:
            self._finish(self._buffers)
        return self._buffers

    def _finish(self, old: Buffers) -> None:
        if old.renewing.locked():
            raise RuntimeError(_IN_USE)
        with old.renewing:
            if old.engine.status == COLUMNS_MOVING:
                old.point_at_columns()
            elif old.engine.status > CHANGING:
                if old.successor is None:
                    old.successor = from_scratch.after_step(old, self._settings)
                kernels.end_unfinished_step.run(old.address, old.successor.address)
                self._buffers = old.successor

    def _site(self, site: int) -> int:
        site, parents = operator.index(site), self._settled().parents
        if not 0 <= site < parents.length or parents[site] == REMOVED:
            raise validation.unknown_site(site, parents.length)
        return site

    def _sites(self, sites: ArrayLike) -> Ints:
        buffers = self._settled()
        checked = validation.checked_sites(sites, buffers.parents.length)
        row = kernels.first_absent.run(buffers.address, checked)
        if row != NONE:
            self._site(checked[row])
        return checked
