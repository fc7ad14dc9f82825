"""Words for messages. What users' files say is shown, never obeyed."""

import re

from diskgraph_tables.surfaces import NAMED_SPHERES

# Controls, line separators, bidirectional overrides and lone surrogates.
_UNSAFE = re.compile(
    "[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def printable(text: str) -> str:
    """Return `text` with every character that could steer a terminal spelled as an escape."""
    return _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode("ascii"), text)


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
