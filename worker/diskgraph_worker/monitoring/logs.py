"""Log lines for a terminal, or in JSON."""

import json
import logging
import sys
from datetime import UTC, datetime


class _Text(logging.Formatter):
    """Formats a record as lines for a terminal."""

    def format(self, record: logging.LogRecord) -> str:
        tenant = f"[{record.tenant}] " if hasattr(record, "tenant") else ""
        lines = [f"{self.formatTime(record)} {record.levelname:<7} {tenant}{record.getMessage()}"]
        if record.exc_info:
            lines += [f"  {line}" for line in self.formatException(record.exc_info).split("\n")]
        # A message may quote a job, which must neither forge a line nor steer the terminal.
        return "\n".join(
            "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line) for line in lines
        )


class _Json(logging.Formatter):
    """Formats a record as one line of JSON."""

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "pid": record.process,
            "message": record.getMessage(),
        }
        if hasattr(record, "tenant"):
            entry["tenant"] = record.tenant
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def configure_logging(form: str, level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Json() if form == "json" else _Text())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("diskgraph_worker").setLevel(level.upper())
