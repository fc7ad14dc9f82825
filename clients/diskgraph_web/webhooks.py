"""Posts CloudEvents to a receiver, one at a time, signed as Standard Webhooks says."""

import base64
import json
import logging
import random
import ssl
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, Self

import httpx
from standardwebhooks import Webhook as Signer

from diskgraph import __version__
from diskgraph_web.access import is_loopback

MOST_POST_BYTES = 64_000  # CloudEvents asks every intermediary to carry this much
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.25, 60.0
_LONGEST_ASKED_PAUSE_SECONDS = 3600
_PATIENCE_SECONDS = 24 * 3600
_REPLY_SECONDS = 30
_PASSING_STATUSES = {408, 425, 429, *range(500, 600)} - {501, 505}
_SHOWN_BYTES = 200

CloudEvent = dict[str, Any]

logger = logging.getLogger("diskgraph.client")


class WebhookError(Exception):
    """The receiver did not take a post, and trying again would not help."""


class Webhook:
    """One receiver. Messages name only its host, since the rest of a URL is often a secret.

    Raises:
        ValueError: The URL or the secret cannot be used.
    """

    def __init__(self, url: str, secret: str | None) -> None:
        self._url = _checked_url(url)
        self._signer = None if secret is None else Signer(_key_of(secret))
        self._name = f"{self._url.scheme}://{self._url.netloc.decode()}"
        self._client = httpx.Client(
            headers={
                "Content-Type": "application/cloudevents+json; charset=utf-8",
                "User-Agent": f"diskgraph/{__version__}",
                "Accept-Encoding": "identity",
            },
            timeout=_REPLY_SECONDS,
            # A proxy's loopback is not this machine's.
            transport=httpx.HTTPTransport() if is_loopback(self._url.host) else None,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._client.close()

    def deliver(self, event: CloudEvent) -> None:
        """Return once the receiver has taken all of the event."""
        for piece in in_pieces(event):
            self._post_until_taken(piece["id"], _encoded(piece))

    def _post_until_taken(self, event_id: str, body: bytes) -> None:
        began, pause = time.monotonic(), _FIRST_PAUSE_SECONDS
        while trouble := self._post(event_id, body):
            reason, asked_seconds = trouble
            if time.monotonic() - began > _PATIENCE_SECONDS:
                raise WebhookError(f"{self._name} has taken nothing for a day: {reason}")
            seconds = max(pause * random.uniform(0.75, 1), asked_seconds)
            logger.warning(
                "Waiting for %s to take %s: %s. The next try is in %.1f s.",
                *(self._name, event_id, reason, seconds),
            )
            time.sleep(seconds)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
        if pause > _FIRST_PAUSE_SECONDS:
            logger.info("%s takes posts again.", self._name)

    def _post(self, event_id: str, body: bytes) -> tuple[str, int] | None:
        """Return why it should be tried again, and after how many seconds at least."""
        now = datetime.now(UTC)
        headers = {"webhook-id": event_id, "webhook-timestamp": str(int(now.timestamp()))}
        if self._signer:
            headers["webhook-signature"] = self._signer.sign(event_id, now, body.decode())
        try:
            with self._client.stream("POST", self._url, content=body, headers=headers) as reply:
                said = _start_of(reply)
        except httpx.TransportError as cause:
            if _is_caused_by(cause, ssl.SSLCertVerificationError):
                raise WebhookError(f"{self._name} is not trusted: {cause}") from None
            return str(cause).rstrip(".") or type(cause).__name__, 0
        if reply.is_success:
            return None
        status = f"{reply.status_code} {reply.reason_phrase}".strip()
        if reply.status_code in _PASSING_STATUSES:
            asked = reply.headers.get("retry-after", "")
            seconds = int(asked[:9]) if asked.isascii() and asked.isdigit() else 0
            return f"it answered {status}", min(seconds, _LONGEST_ASKED_PAUSE_SECONDS)
        if 300 <= reply.status_code < 400:
            said = "redirects are not followed, so give the final URL"
        raise WebhookError(f"{self._name} refused {event_id} with {status}: {said}".rstrip(": "))


def in_pieces(event: CloudEvent) -> list[CloudEvent]:
    """The event, or events that each hold a run of its rows, with `piece` (from 1) and `pieces`."""
    if len(_encoded(event)) <= MOST_POST_BYTES:
        return [event]
    data = event["data"]
    columns = {name: rows for name, rows in data.items() if isinstance(rows, list | tuple)}
    room = MOST_POST_BYTES - len(_encoded(event | {"data": data | dict.fromkeys(columns)})) - 100

    def cut(start: int, stop: int) -> Iterator[dict[str, Any]]:
        run = {name: rows[start:stop] for name, rows in columns.items()}
        parts = min(stop - start, len(_encoded(run)) // room + 1)
        if parts == 1:
            yield run
            return
        for part in range(parts):
            yield from cut(*(start + (stop - start) * end // parts for end in (part, part + 1)))

    runs = list(cut(0, max(map(len, columns.values()))))
    return [
        event
        | {
            "id": f"{event['id']}-{piece}",
            "data": data | run | {"piece": piece, "pieces": len(runs)},
        }
        for piece, run in enumerate(runs, 1)
    ]


def _encoded(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def _start_of(reply: httpx.Response) -> str:
    """A short reply is read to its end, which lets the connection be used again."""
    said = b""
    for piece in reply.iter_raw():
        said += piece
        if len(said) > MOST_POST_BYTES:
            break
    return said[:_SHOWN_BYTES].decode(errors="replace").strip()


def _is_caused_by(failure: BaseException | None, kind: type[Exception]) -> bool:
    while failure and not isinstance(failure, kind):
        failure = failure.__cause__ or failure.__context__
    return failure is not None


def _checked_url(text: str) -> httpx.URL:
    try:
        url = httpx.URL(text)
        if url.scheme in ("http", "https") and url.host and 0 < (url.port or 1) < 65536:
            return url
    except (httpx.InvalidURL, UnicodeError):
        pass
    raise ValueError("a webhook's URL starts with http:// or https://, and then names a host")


def _key_of(secret: str) -> bytes:
    """The library passes over what is not base64, and would sign with a key that nobody meant."""
    text = secret.strip().removeprefix("whsec_").rstrip("=")
    try:
        if key := base64.b64decode(text + "=" * (-len(text) % 4), validate=True):
            return key
    except ValueError:
        pass
    raise ValueError(
        "DISKGRAPH_WEBHOOK_SECRET must be whsec_ and then base64, as from "
        '`echo "whsec_$(openssl rand -base64 32)"`'
    )
