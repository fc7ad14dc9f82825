"""Says what a client is waiting for, through `logging`."""

import logging
import math
import time

logger = logging.getLogger("diskgraph.client")

# A wait shorter than this is not worth a word.
PATIENCE_SECONDS = 0.5
_REPEAT_SECONDS = 60.0


class Notices:
    """One client's warnings. Each topic comes up once a minute at most, however many calls wait."""

    def __init__(self) -> None:
        self._said_at: dict[str, float] = {}

    def is_due(self, topic: str) -> bool:
        return time.monotonic() - self._said_at.get(topic, -math.inf) >= _REPEAT_SECONDS

    def waiting(self, topic: str, text: str) -> None:
        if self.is_due(topic):
            self._said_at[topic] = time.monotonic()
            logger.warning("%s", text)

    def resumed(self, topic: str, text: str) -> None:
        """Say that a wait is over, if its start was announced."""
        if self._said_at.pop(topic, None) is not None:
            logger.info("%s", text)
