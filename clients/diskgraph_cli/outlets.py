"""Where the commands that read a stream send its items, and how they keep their place in it."""

import json
import os
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import click

from diskgraph import Change, Event, EventsLostError
from diskgraph_cli.file_options import explaining_file_errors
from diskgraph_tables.errors import import_extra

Item = TypeVar("Item", Event, Change)

webhook_option = click.option(
    "--webhook",
    metavar="URL",
    help="Post each item there as a CloudEvent, signed if DISKGRAPH_WEBHOOK_SECRET is set.",
)
state_option = click.option(
    "--state",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Keep the reader's place in this file, so that a restart misses nothing.",
)


@contextmanager
def posting_to(url: str) -> Iterator[Callable[[dict[str, Any]], None]]:
    """Yield a function that returns once the receiver has taken a CloudEvent."""
    with explaining_file_errors():
        for module in ("httpx", "standardwebhooks"):
            import_extra(module, extra="http", purpose="--webhook")
    from diskgraph_web.webhooks import Webhook, WebhookError

    try:
        webhook = Webhook(url, os.environ.get("DISKGRAPH_WEBHOOK_SECRET"))
    except ValueError as failure:
        raise click.UsageError(str(failure)) from None
    try:
        with webhook:
            yield webhook.deliver
    except WebhookError as refusal:
        raise click.ClickException(str(refusal)) from None


def keeping_place(
    file: Path | None, stream: str, read: Callable[[Any], Iterator[Item]], after: object
) -> Iterator[Item]:
    """Read on from the cursor in `file`, or else from `after`.

    An item counts as handled, and its cursor is stored, when the next is asked for.
    """
    if file is None:
        yield from read(after)
        return
    cursor = _stored_cursor(file, stream)
    _store(file, stream, cursor)  # a file that cannot be written shows before any item is out
    try:
        with closing(cast(Generator[Item, None, None], read(cursor or after))) as items:
            for item in items:
                yield item
                _store(file, stream, item.cursor)
    except EventsLostError as failure:
        failure.message += f". To start again, first delete {file}"
        raise


def _stored_cursor(file: Path, stream: str) -> str | None:
    try:
        stored = json.loads(file.read_bytes() or "null")
    except FileNotFoundError:
        return None
    except ValueError:
        stored = {}
    if stored is None:
        return None
    if not isinstance(stored, dict) or stored.get("stream") != stream:
        message = f"{file} is not a place in the {stream}; give another file"
        raise click.BadParameter(message, param_hint="--state")
    return stored.get("cursor")


def _store(file: Path, stream: str, cursor: str | None) -> None:
    file = file.resolve()
    draft = file.with_name(f".{file.name}.new")
    with draft.open("w") as written:
        written.write(json.dumps({"stream": stream, "cursor": cursor}) + "\n")
        written.flush()
        os.fsync(written.fileno())
    draft.replace(file)
