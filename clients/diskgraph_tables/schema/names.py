"""What a column's name says: its role, and its unit."""

import functools
import re
import unicodedata
from typing import NamedTuple

from diskgraph_tables.rows import REPEAT_MARK

_ROLES = {
    "x": "x cx easting",
    "y": "y cy northing",
    "lon": "lon lng long longitude longitud",
    "lat": "lat latitude latitud",
    "radius": "r radius radii range",
    "diameter": "diam diameter diametre",
}
_ROLE_OF_WORD = {word: role for role, words in _ROLES.items() for word in words.split()}
# Words that name a role only when nothing else is said: "long" does, "long_name" does not.
_WEAK = {"x", "y", "cx", "cy", "r", "long", "range"}
_FILLER = re.compile(
    r"cent(er|re|roid)|coord(inate)?s?|pos(ition)?|point|loc(ation)?|disk|disc|circle|geo"
    r"|dec(imal)?|dd|wgs|84|in"
)
# Words that make a column something about the value, or the value in a form we do not read.
_NOT_THE_VALUE = re.compile(
    r"err(or)?|sd|std|stddev|sigma|unc(ertainty)?|var|min|max|sec|rad|radians?|dms|ratio|log"
    r"|units?|sq|squared|delta|diff|flag|dir|class|type|source|\d+"
)

_UNITS = {
    "m": "m meter meters metre metres",
    "km": "km kms kilometer kilometers kilometre kilometres",
    "cm": "cm centimeter centimeters centimetre centimetres",
    "mm": "mm millimeter millimeters millimetre millimetres",
    "um": "um μm micron microns",
    "in": "in inch inches",
    "ft": "ft foot feet",
    "yd": "yd yard yards",
    "mi": "mi mile miles",
    "nmi": "nmi",
    "deg": "deg degree degrees",
    "arcmin": "arcmin",
    "arcsec": "arcsec",
    "px": "px pixel pixels",
    "nm": "nm",
}
_UNIT_OF_WORD = {word: unit for unit, words in _UNITS.items() for word in words.split()}
# Pixels have no length, and "nm" is both nanometres and nautical miles.
METRES = {
    "m": 1.0,
    "km": 1000.0,
    "cm": 0.01,
    "mm": 0.001,
    "um": 1e-6,
    "in": 0.0254,
    "ft": 0.3048,
    "yd": 0.9144,
    "mi": 1609.344,
    "nmi": 1852.0,
}
DEGREES = {"deg": 1.0, "arcmin": 1 / 60, "arcsec": 1 / 3600}

_GLUED = re.compile(
    r"(radius|range|diameter|diam)(km|cm|mm|m|ft)|([xy])(coord|pos|cent(?:er|re|roid))"
)


class Meaning(NamedTuple):
    """The part of a disk that a column's name suggests."""

    role: str
    # Whether the name is a usual one (radius_km), or only contains one (crown_radius).
    usual: bool


def folded(name: str) -> str:
    """Return the form in which names are compared."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def _words(name: str) -> list[str]:
    name = re.sub(rf"{REPEAT_MARK}\d+$", "", name).replace("°", " deg ")
    spaced = folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=^[a-z])(?=[A-Z])", " ", name))
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+|\d+", re.sub(r"nautical.?miles?", "nmi", spaced)):
        glued = _GLUED.fullmatch(word)
        words += filter(None, glued.groups()) if glued else [word]
    return words


@functools.lru_cache(maxsize=4096)
def meaning_of(name: str) -> Meaning | None:
    words = _words(name)
    named = [word for word in words if word in _ROLE_OF_WORD]
    if len({_ROLE_OF_WORD[word] for word in named}) != 1:
        return None
    role, unit = _ROLE_OF_WORD[named[0]], unit_of(name)
    others = [
        word
        for word in words
        if word not in named and word not in _UNIT_OF_WORD and not _FILLER.fullmatch(word)
    ]
    if role in ("radius", "diameter") and others == [unit]:
        others = []
    if others and (named[0] in _WEAK or any(map(_NOT_THE_VALUE.fullmatch, others))):
        return None
    return Meaning(role, usual=not others)


def unit_of(name: str) -> str | None:
    """Return the unit that a name gives. Anything in brackets counts, known or not."""
    words = _words(name)
    for place, word in reversed(list(enumerate(words))):
        if place > 0 and word in _UNIT_OF_WORD and (word != "in" or place == len(words) - 1):
            return _UNIT_OF_WORD[word]
    bracketed = re.search(r"[(\[]\s*([^\W\d_]+)\s*[)\]]\s*$", name)
    return folded(bracketed[1]) if bracketed else None


def is_unit(cell: str) -> bool:
    """Say whether a cell under the header gives a unit, or only rules a line."""
    bare = folded(cell).strip("()[] ")
    return bare in _UNIT_OF_WORD or cell[:1] in "([" or bool(re.fullmatch(r"[-=:°%]+", bare))
