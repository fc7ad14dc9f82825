"""What a column's name says: its role, and its unit."""

import functools
import re
from collections.abc import Iterable
from typing import NamedTuple

from diskgraph_tables.options import ReadOptions
from diskgraph_tables.rows import REPEAT_MARK
from diskgraph_tables.schema.units import (
    AREA_OF_WORD,
    NAUTICAL_MILE,
    NM,
    RADIAN,
    UNIT_OF_WORD,
    Unit,
    folded,
    parse_unit,
    with_short_units,
)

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
# Words that make a column something about the value, or the value in another form.
_NOT_THE_VALUE = re.compile(
    r"err(or)?|sd|std|stddev|sigma|unc(ertainty)?|var|min|max|sec|rad|dms|ratio|log"
    r"|units?|uom|sq|squared|delta|diff|flag|dir|class|type|source|\d+"
)
# With these, x and y are the parts of something other than a position.
_NOT_A_POSITION = re.compile(
    r"[vfad]|vel(ocity)?|speed|force|acc(el(eration)?)?|size|scale|res(olution)?|shift|offset"
    r"|normal|width|dim|tile"
)
# Said of a size, these are surely not its unit.
_QUALIFIER = re.compile(
    r"outer|inner|out|mean|avg|average|median|est(imated?)?|approx|eff(ective)?|eq(uiv(alent)?)?"
    r"|total|value|val|nominal|actual|measured|crown|canopy|of|gyration|new|old|final"
)
_EPOCH = r"(?:[jb]?(?:2000|1950)|icrs|fk5)?(?:deg(?:rees)?|hms|dms|h|hrs?|hours|d|rad|mean)?"
_SKY_NAMES = {
    "ra": re.compile(rf"(?:s|obj|target)?(?:ra|rightascension|alpha(?=j|win)(?:win)?){_EPOCH}"),
    "dec": re.compile(rf"(?:s|obj|target)?(?:de|decl?|declination|delta(?=j|win)(?:win)?){_EPOCH}"),
    "glon": re.compile(r"[ge]lon(?:deg)?"),
    "glat": re.compile(r"[ge]lat(?:deg)?"),
}
X_ROLES, Y_ROLES = ("x", "lon", "ra", "glon"), ("y", "lat", "dec", "glat")
_Y_OF_X = {"x": "y", "long": "lat"}
SKY_ROLES = tuple(_SKY_NAMES)

_ANY_UNIT = "|".join(sorted([*UNIT_OF_WORD, *AREA_OF_WORD], key=len, reverse=True))
_SIZE_WORD = "radius|range|diameter|diam|size|distance|dist|buffer|reach|width|dbh|area|sq"
_GLUED = re.compile(
    rf"({_SIZE_WORD})(sq)?({_ANY_UNIT})|(?!in)({_ANY_UNIT})({_SIZE_WORD})"
    r"|([xy])(coord|pos|cent(?:er|re|roid))|([xyr])(km|mm|um|μm|nm|px)|(r)(cm)"
    r"|(.{2,}?)(km|miles|feet|inches|nmi|arcsec|arcmin|microns)"
)
_BRACKETED = re.compile(r"[(\[]([^()\[\]]+)[)\]]\s*$")
# Degrees times a power of ten, as in Google's latitudeE7.
_WHOLE_NUMBERS = re.compile(r"(?:lat|lon|lng|long|itude)(_?e([5-7]))$", re.IGNORECASE)
# The parts of a dotted name that only say how the JSON is nested.
_WRAPPER = re.compile(r"^(?:_source|properties|attributes|fields|tags|geometry)\.|\.value$")


class Meaning(NamedTuple):
    """The part of a disk that a column's name suggests."""

    role: str
    # Whether the name is a usual one (radius_km), or only contains one (crown_radius).
    usual: bool


def squashed(name: str) -> str:
    """Return the letters and digits of a name, in lower case."""
    return re.sub(r"[\W_]", "", folded(name))


@functools.lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    """Split a name at marks, at changes of case, and where a unit is glued on."""
    name = re.sub(rf"{REPEAT_MARK}\d+$", "", name).replace("°", " deg ")
    spaced = folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=^[a-z])(?=[A-Z])", " ", name))
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+|\d+", with_short_units(spaced)):
        glued = None if word in UNIT_OF_WORD else _GLUED.fullmatch(word)
        words += filter(None, glued.groups()) if glued else [word]
    return tuple(words)


@functools.lru_cache(maxsize=4096)
def meaning_of(name: str) -> Meaning | None:
    for role, pattern in _SKY_NAMES.items():
        if pattern.fullmatch(squashed(_BRACKETED.sub("", name))):
            return Meaning(role, usual=True)
    name = name[: whole.start(1)] if (whole := _WHOLE_NUMBERS.search(name)) else name
    bracketed = _BRACKETED.search(name)
    bare = name[: bracketed.start()] if bracketed and parse_unit(bracketed[1]) else name
    words = words_of(_WRAPPER.sub("", bare))
    named = [word for word in words if word in _ROLE_OF_WORD]
    if len({_ROLE_OF_WORD[word] for word in named}) != 1:
        return None
    role, unit = _ROLE_OF_WORD[named[0]], unit_of(name)
    others = [word for word in words if word not in named and not _is_padding(word)]
    # Radians are read only where asked for, since they often stand beside the same in degrees.
    if unit == RADIAN and role in ("lon", "lat"):
        return None
    if role in ("radius", "diameter") and unit and others == [unit.name]:
        others = []
    if others and (named[0] in _WEAK or any(map(_NOT_THE_VALUE.fullmatch, others))):
        return None
    return Meaning(role, usual=not others)


def _is_padding(word: str) -> bool:
    return word in UNIT_OF_WORD or bool(_FILLER.fullmatch(word))


def role_of(name: str) -> str | None:
    meaning = meaning_of(name)
    return meaning and meaning.role


def paired_axes(names: Iterable[str]) -> list[tuple[str, str]]:
    """Return the pairs of names that differ only in x and y, such as "Stem X" and "Stem Y".

    Alone, "stn_long" may be anything that is long. Beside "stn_lat" it is a longitude.
    """
    by_words = {words_of(name): name for name in names}
    pairs = []
    for words, name in by_words.items():
        twin = by_words.get(tuple(_Y_OF_X.get(word, word) for word in words))
        is_other = any(_NOT_THE_VALUE.fullmatch(w) or _NOT_A_POSITION.fullmatch(w) for w in words)
        if twin not in (None, name) and not is_other:
            pairs.append((name, str(twin)))
    return pairs


def names_both_axes(names: Iterable[str], options: ReadOptions) -> bool:
    """Say whether a centre's two coordinates are among these names."""
    names = list(names)
    roles, given = set(map(role_of, names)), set(map(folded, names))
    return all(
        not roles.isdisjoint(axis) or (option is not None and folded(option) in given)
        for axis, option in ((X_ROLES, options.x), (Y_ROLES, options.y))
    ) or bool(paired_axes(names))


def unit_of(name: str, *, area: bool = False, sky: bool = False) -> Unit | None:
    """Return the unit that a name gives. One word in brackets counts, known or not."""
    if whole := _WHOLE_NUMBERS.search(name):
        return Unit(f"1e-{whole[2]} deg", degrees=1 / 10 ** int(whole[2]))
    bracketed = _BRACKETED.search(name)
    if bracketed and (unit := parse_unit(bracketed[1], area=area, sky=sky)):
        return unit
    words = words_of(name)
    known = UNIT_OF_WORD | AREA_OF_WORD if area else UNIT_OF_WORD
    for place, word in reversed(list(enumerate(words))):
        if word in known and (word != "in" or 0 < place == len(words) - 1):
            is_nautical = known[word] == NM and "NM" in name and not name.isupper()
            return NAUTICAL_MILE if is_nautical else known[word]
    # After a role, "rad" is not short for radius, and "h" is not a height.
    if len(words) > 1 and words[-1] in ("rad", "h", "hr", "hrs", "hours"):
        roles = {"radius", "lon", "lat", "ra", "dec"} if words[-1] == "rad" else {"ra"}
        if role_of(words[0]) in roles:
            return parse_unit(words[-1])
    if bracketed and bracketed[1].strip().isalpha():
        return Unit(folded(bracketed[1]))
    return None


def possible_unit(name: str) -> str | None:
    """Return the words after "radius" or the like, if they could be a unit that is not known."""
    words = words_of(name)
    places = [place for place, word in enumerate(words) if re.fullmatch(_SIZE_WORD, word)]
    after = [
        word
        for word in (words[places[-1] + 1 :] if places else ())
        if not any(each.fullmatch(word) for each in (_QUALIFIER, _FILLER, _NOT_THE_VALUE))
    ]
    return " ".join(after) or None


def unread_beside_unit(name: str, *, area: bool = False) -> str | None:
    """Return the part of a name that holds its unit, if more than the unit is said there.

    "radius [10^3 m]" and "radius_k_m" are not in metres, though each ends in "m".
    """
    bracketed, unit = _BRACKETED.search(name), unit_of(name, area=area)
    if not unit or (bracketed and parse_unit(bracketed[1], area=area, sky=True)):
        return None
    words = words_of(name)
    places = [
        place for place, word in enumerate(words) if re.fullmatch(rf"{_SIZE_WORD}|[rxyz]", word)
    ]
    tail = words[places[0] + 1 :] if places else ()
    known = UNIT_OF_WORD | AREA_OF_WORD
    if bracketed and any(word in known for word in words_of(bracketed[1])):
        tail = words_of(bracketed[1])
    units = [word for word in tail if word in known and word != "in"]
    others = [
        word
        for word in tail
        if word not in known
        and not (area and word in ("2", "sq", "square", "squared"))
        and not re.fullmatch(rf"{_SIZE_WORD}|min|max|(19|20)\d\d", word)
        and not (_QUALIFIER.fullmatch(word) or _FILLER.fullmatch(word))
    ]
    return " ".join(tail) if units and (others or units[1:]) else None


def may_have_lost_its_unit(name: str, longest: int | None) -> bool:
    """Say whether a name may have been cut off before the end of its unit, as diameter_m(m) is."""
    if longest is None or len(name.encode()) < longest or not words_of(name):
        return False
    last = words_of(name)[-1]
    meant = {unit for word, unit in UNIT_OF_WORD.items() if word.startswith(last)}
    return last not in UNIT_OF_WORD or len(meant) > 1
