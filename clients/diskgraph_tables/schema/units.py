"""Units of length, angle and area, and the words for them."""

import math
import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    """A unit, with its size in metres or in degrees. One with neither cannot be converted."""

    name: str
    metres: float | None = None
    degrees: float | None = None


METRE = Unit("m", 1.0)
DEGREE = Unit("deg", degrees=1.0)
HOUR = Unit("hours", degrees=15.0)
RADIAN = Unit("rad", degrees=180 / math.pi)
NANOMETRE = Unit("nm", 1e-9)
NAUTICAL_MILE = Unit("nmi", 1852.0)
PIXEL = Unit("px")
# Nanometres or nautical miles: the other units of the table may tell which.
NM = Unit("nm")
_ARCMIN, _ARCSEC = Unit("arcmin", degrees=1 / 60), Unit("arcsec", degrees=1 / 3600)

_WORDS = {
    METRE: "m meter meters metre metres metros metri mtr mtrs",
    Unit("km", 1000.0): "km kms kilometer kilometers kilometre kilometres",
    Unit("dm", 0.1): "dm decimeter decimeters decimetre decimetres",
    Unit("cm", 0.01): "cm centimeter centimeters centimetre centimetres",
    Unit("mm", 0.001): "mm millimeter millimeters millimetre millimetres",
    Unit("um", 1e-6): "um μm micron microns micrometer micrometers micrometre micrometres",
    NANOMETRE: "nanometer nanometers nanometre nanometres",
    Unit("Å", 1e-10): "å angstrom angstroms ångström",
    Unit("in", 0.0254): "in inch inches",
    Unit("ft", 0.3048): "ft foot feet",
    Unit("US survey ft", 1200 / 3937): "ftus usft",
    Unit("yd", 0.9144): "yd yds yard yards",
    Unit("mi", 1609.344): "mi mile miles",
    NAUTICAL_MILE: "nmi",
    DEGREE: "deg degs degree degrees",
    _ARCMIN: "arcmin arcmins arcminute arcminutes amin arcm",
    _ARCSEC: "arcsec arcsecs arcsecond arcseconds asec arcs",
    Unit("mas", degrees=1 / 3.6e6): "mas milliarcsec milliarcseconds",
    RADIAN: "radian radians",
    PIXEL: "px pix pixel pixels",
    NM: "nm",
}
# These are surely units, but have no one size, or none that fits a map.
_UNCONVERTED = (
    "furlong furlongs chain chains rods league leagues fathom fathoms li mil mils "
    "au ly pc kpc mpc parsec parsecs voxel voxels"
)
UNIT_OF_WORD = {word: Unit(word) for word in _UNCONVERTED.split()} | {
    word: unit for unit, words in _WORDS.items() for word in words.split()
}
# An area's unit is given by the side of a square of that area.
_HECTARE, _ACRE = Unit("ha", 100.0), Unit("acres", math.sqrt(4046.8564224))
AREA_OF_WORD = {
    **dict.fromkeys(("ha", "hectare", "hectares"), _HECTARE),
    **dict.fromkeys(("ac", "acre", "acres"), _ACRE),
}
# Elsewhere in a name these mean other things: `rad` is often short for radius.
_ONLY_ALONE = {
    "rad": RADIAN,
    "°": DEGREE,
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "hourangle"), HOUR),
}
_SKY_MARKS = {"'": _ARCMIN, "\u2032": _ARCMIN, '"': _ARCSEC, "''": _ARCSEC, "\u2032\u2032": _ARCSEC}
_PHRASES = {
    r"nautical[ _-]?miles?|naut[ _.]*mi(les?)?": "nmi",
    r"(us[ _-]?)?survey[ _-]?f(oo|ee)?t|\bus[ _-]f(oo|ee)?t": "ftus",
    r"(?<![a-z])arc[ _-](?=min|sec)": "arc",
    r"light[ _-]?years?": "ly",
    r"(kilo|deci|centi|milli|micro|nano)[ _-](?=met)": r"\1",
    r"(statute|decimal) ": "",
}
_SQUARED = re.compile(r"^(?:sq(?:uare)?[ ._]*)|(?:\^|\*\*)?2$")


def folded(name: str) -> str:
    """Return the form in which names are compared."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def with_short_units(text: str) -> str:
    """Spell the units of several words as one, in text that is `folded`."""
    for phrase, word in _PHRASES.items():
        text = re.sub(phrase, word, text)
    return text


def parse_unit(text: str, *, area: bool = False, sky: bool = False) -> Unit | None:
    """Return the unit that is all of `text`, such as "km", "(µm)" or "0.1 arcmin", if known."""
    bare = text.strip("()[] ")
    if bare == "NM":
        return NAUTICAL_MILE
    word = with_short_units(folded(bare)).removeprefix("in ").removesuffix(".")
    word = word.replace(".", "") if re.fullmatch(r"(?:[^\W\d]\.)+[^\W\d]", word) else word
    if sky and word in _SKY_MARKS:
        return _SKY_MARKS[word]
    if area:
        return AREA_OF_WORD.get(word) or UNIT_OF_WORD.get(_SQUARED.sub("", word))
    multiple = re.fullmatch(r"[x\u00d7]? ?(\d*\.?\d+) ?(\D+)", word)
    if multiple and (unit := UNIT_OF_WORD.get(multiple[2])):
        sizes = (size and size * float(multiple[1]) for size in (unit.metres, unit.degrees))
        return Unit(word, *sizes)
    return UNIT_OF_WORD.get(word) or _ONLY_ALONE.get(word)


def ratio(unit: Unit, wanted: Unit) -> float | None:
    """Return how many of `wanted` make one `unit`, or None if that is not known."""
    if unit == wanted:
        return 1.0
    unit, wanted = _settled(unit, wanted), _settled(wanted, unit)
    if unit.metres and wanted.metres:
        # A micrometre is exactly 1,000 nanometres, though their floats do not divide so.
        quotient = unit.metres / wanted.metres
        rounded = float(f"{quotient:.6g}")
        return rounded if math.isclose(rounded, quotient, rel_tol=1e-15) else quotient
    return unit.degrees / wanted.degrees if unit.degrees and wanted.degrees else None


def _settled(unit: Unit, beside: Unit) -> Unit:
    is_microscopic = beside.metres is not None and beside.metres <= 0.001
    return NANOMETRE if unit == NM and is_microscopic else unit
