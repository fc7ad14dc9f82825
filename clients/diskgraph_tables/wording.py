"""Words for messages. What users' files say is shown, never obeyed."""

import re
from contextvars import ContextVar

from diskgraph_tables.surfaces import NAMED_SPHERES

# Whether messages are for a caller in Python, rather than for one on the command line.
IN_PYTHON = ContextVar("in_python", default=False)
# Controls, line separators, bidirectional overrides and lone surrogates.
_UNSAFE = re.compile(
    "[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def printable(text: str) -> str:
    """Return `text` with every character that could steer a terminal spelled as an escape."""
    return _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode("ascii"), text)


def option(name: str, value: str | bool = "") -> str:
    """Name an option as the caller would type it: `--sphere earth`, or `sphere='earth'`.

    `value` is True for a switch. A `quoted` text, a number and a PLACEHOLDER are shown as they are.
    """
    if not IN_PYTHON.get():
        flag = "--" + name.replace("_", "-")
        return f"{flag} {value}" if value and value is not True else flag
    text = str(value or "")
    is_word = text[:1].isalnum() and not (text.isalpha() and text.isupper())
    is_word = is_word and value is not True and bool(text.strip("0123456789.e-"))
    return f"{name}={text!r}" if is_word else f"{name}={text}"


def sphere_remedy() -> str:
    return f"Give {option('sphere', 'earth')} (or moon, mars, or a radius in metres)"


def counted(count: int, noun: str) -> str:
    """Return "1 disk" or "1,200 disks"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def describe_surface(sphere: float | None) -> str:
    """Return "in the plane", "on Earth" and the like."""
    if sphere is None:
        return "in the plane"
    bodies = ("Earth", "the Moon", "Mars", "the sky")
    names = dict(zip(NAMED_SPHERES.values(), bodies, strict=True))
    return f"on {names.get(sphere, f'a sphere of radius {sphere:.12g} m')}"
