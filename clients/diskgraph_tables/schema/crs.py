"""Coordinate reference systems: what each is, how true it is, and how to leave it.

WGS 84 and the usual UTM zones are known here, so that common files need no extra. Every other
system, and every conversion, goes to pyproj.
"""

import functools
import json
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from diskgraph_tables.arrays import Floats
from diskgraph_tables.errors import TableError, import_extra, quoted
from diskgraph_tables.schema.units import METRE, Unit
from diskgraph_tables.surfaces import NAMED_SPHERES, OWN_SPHERE, SKY, WGS84, Surface
from diskgraph_tables.wording import option

Conversion = Callable[[Floats, Floats], tuple[Floats, Floats]]

# A projection whose distances are off by more than this is not used as a plane.
MOST_DISTORTION = 0.005
_EARTH = NAMED_SPHERES["earth"]
_EPSG = re.compile(
    r"(?:(?:urn:(?:x-)?ogc:def:crs:|.*/def/crs/)?EPSG(?:[:/][\d.]*)?[:/])?(\d+)", re.I
)
# WGS 84, and the datums that are within two metres of it: NAD83, ETRS89, GDA94 and GDA2020.
_LIKE_WGS84 = {4326, 4979, 4269, 4258, 4283, 7844}
_UTM = (range(32601, 32661), range(32701, 32761), range(25828, 25839), range(26901, 26924))
_CELLS_PER_SIDE = 16


@dataclass(frozen=True)
class System:
    """A coordinate reference system."""

    # "AUTHORITY:CODE" where it has one, or else well-known text.
    text: str
    name: str
    # The radius of the sphere that stands for its body. A local grid has none.
    sphere: float | None
    # The unit of a plane. Longitude and latitude have none.
    unit: Unit | None
    is_like_wgs84: bool = False
    is_utm: bool = False
    # Whether longitude grows westward, as it does on many maps of Mars.
    counts_west: bool = False

    @property
    def is_geographic(self) -> bool:
        return self.unit is None


def as_they_are() -> str:
    return f"{option('plane', True)} to take the numbers as they are"


def pyproj_for(crs: str) -> ModuleType:
    return import_extra("pyproj", extra="gis", purpose=f"the coordinate system {quoted(crs)}")


@functools.lru_cache(maxsize=64)
def system_of(text: str) -> System:
    """Return the system that an EPSG code, well-known text, PROJJSON or a PROJ string names."""
    text = _code_in(text) or text
    if re.fullmatch(r"(.*[:/])?CRS:?84", text.strip(), re.IGNORECASE):
        return System(WGS84, "WGS 84", _EARTH, None, is_like_wgs84=True)
    if numbered := _EPSG.fullmatch(text.strip()):
        code, text = int(numbered[1]), f"EPSG:{int(numbered[1])}"
        if code in _LIKE_WGS84:
            return System(text, text, _EARTH, None, is_like_wgs84=True)
        if any(code in zones for zones in _UTM):
            return System(text, text, _EARTH, METRE, is_utm=True)
    if sphere := _our_sphere(text):
        own = Surface(sphere).crs or text
        return System(own, quoted(OWN_SPHERE) if OWN_SPHERE in own else own, sphere, None)
    pyproj = pyproj_for(text)
    try:
        crs = pyproj.CRS(text)
    except pyproj.exceptions.CRSError:
        raise TableError(
            f"{quoted(text)} is not a known coordinate system. Give {option('crs')} with a code "
            f"such as EPSG:32632, or {as_they_are()}"
        ) from None
    known = ":".join(crs.to_authority(min_confidence=70) or ())
    if known and known != text and _agrees(crs, pyproj.CRS(known)):
        return system_of(known)
    return _described(crs, text if known == text else None)


def _our_sphere(text: str) -> float | None:
    """Return the radius of a sphere, if this is the system that our own output gives it."""
    if own := re.fullmatch(rf'GEOGCS.*SPHEROID\["{OWN_SPHERE}",([\d.e+-]+),.*', text):
        return _exactly(float(own[1]))
    code = text.removeprefix("urn:ogc:def:crs:").replace("::", ":")
    return next((each for each in NAMED_SPHERES.values() if Surface(each).crs == code), None)


def _code_in(projjson: str) -> str | None:
    try:
        return "{authority}:{code}".format(**json.loads(projjson)["id"])
    except (ValueError, TypeError, KeyError):
        return None


def _agrees(crs: Any, known: Any) -> bool:
    """Tell a match from a likeness: pyproj also matches systems that lie on unnamed datums."""
    return bool(crs.ellipsoid == known.ellipsoid or crs.equals(known, ignore_axis_order=True))


def _described(crs: Any, code: str | None) -> System:
    text, name = code or crs.to_wkt(), code or quoted(crs.name)
    if crs.is_geocentric or len(crs.axis_info) < 2:
        raise TableError(
            f"{name} is not a system for maps. Give another with {option('crs')}, or "
            f"{option('plane', True)}"
        )
    axis, sphere = crs.axis_info[0], crs.ellipsoid and _sphere_for(crs.ellipsoid)
    if sphere and not crs.is_projected:
        counts_west = any(each.direction == "west" for each in crs.axis_info)
        return System(text, name, sphere, None, counts_west=counts_west)
    factor = axis.unit_conversion_factor
    is_length = axis.unit_name.lower() not in ("unknown", "unity")
    unit = Unit(axis.unit_name, factor if is_length else None)
    return System(text, name, sphere, METRE if is_length and factor == 1 else unit)


def _sphere_for(ellipsoid: Any) -> float:
    mean = float(2 * ellipsoid.semi_major_metre + ellipsoid.semi_minor_metre) / 3
    if ellipsoid.name == OWN_SPHERE:
        return _exactly(ellipsoid.semi_major_metre)
    named = (each for each in NAMED_SPHERES.values() if math.isclose(each, mean, rel_tol=0.01))
    return next(named, mean)


def _exactly(radius: float) -> float:
    """Undo the rounding of the sky's radius to the 15 digits that PROJ writes."""
    return SKY if math.isclose(radius, SKY, rel_tol=1e-14) else radius


def degrees_crs(system: System) -> str:
    """Return the system of degrees east and north on the same body."""
    if system.sphere == _EARTH:
        return WGS84
    shape = pyproj_for(system.text).CRS(system.text).ellipsoid
    return f"+proj=longlat +a={shape.semi_major_metre} +b={shape.semi_minor_metre} +type=crs"


def conversion(source: System, target: System | None) -> Conversion | None:
    """Return the way to `target`, or to degrees east and north. None if nothing need change."""
    if source == target or (target is None and (source.is_like_wgs84 or _our_sphere(source.text))):
        return None
    return _between(
        source.text, degrees_crs(source) if target is None else target.text, source.name
    )


def from_degrees(system: System) -> Conversion:
    """Return the way back from degrees east and north."""
    return _between(degrees_crs(system), system.text, system.name)


def _between(source: str, target: str, name: str) -> Conversion:
    pyproj = pyproj_for(source)
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise TableError(f"cannot convert from {name} ({error}). Give {as_they_are()}") from None

    # `always_xy` passes over planets' systems that count westward or from the planet's centre.
    way_in, way_out = (
        -1 if crs and not crs.is_projected and crs.axis_info[0].direction == "north" else 1
        for crs in (transformer.source_crs, transformer.target_crs)
    )

    def convert(xs: Floats, ys: Floats) -> tuple[Floats, Floats]:
        # A list, because pyproj takes an array of one for a number.
        given = [each if len(each) > 1 else each.tolist() for each in (xs, ys)]
        east, north = transformer.transform(*given[::way_in])[::way_out]
        return np.asarray(east, np.float64), np.asarray(north, np.float64)

    return convert


class DistortionGauge:
    """Measures by what share a projection's distances differ from those on the ground."""

    def __init__(self, system: System) -> None:
        self._system = system

    def worst(self, xs: Floats, ys: Floats) -> float:
        """Return the largest share at these centres, leaving out any that are off the map."""
        known = np.isfinite(xs) & np.isfinite(ys)
        xs, ys = xs[known], ys[known]
        if not len(xs) or self._system.sphere is None:
            return 0.0
        if self._system.is_utm:
            # The scale is 0.9996 on the central meridian, and grows with the distance from it.
            angles = np.abs(xs - 500_000) / (0.9996 * _EARTH)
            return float(np.abs(0.9996 * np.cosh(angles[angles < 3]) - 1).max(initial=0))
        rows = _spread_sample(xs, ys)
        shares = np.abs(1 / self._ground_scales(xs[rows], ys[rows]) - 1)
        return float(shares[np.isfinite(shares)].max(initial=0))

    @functools.cached_property
    def _ground(self) -> tuple[Conversion | None, Any]:
        text = self._system.text
        return conversion(self._system, None), pyproj_for(text).CRS(text).get_geod()

    def _ground_scales(self, xs: Floats, ys: Floats) -> Floats:
        """Return the most and the least ground that a metre of map covers, at each centre."""
        (to_degrees, ellipsoid), unit = self._ground, self._system.unit
        assert to_degrees and unit
        step = 1 / (unit.metres or 1)
        starts = to_degrees(np.tile(xs, 2), np.tile(ys, 2))
        ends = to_degrees(np.r_[xs + step, xs], np.r_[ys, ys + step])
        bearings, _, lengths = (np.reshape(each, (2, -1)) for each in ellipsoid.inv(*starts, *ends))
        turns = np.radians(bearings)
        steps = np.stack([lengths * np.sin(turns), lengths * np.cos(turns)]).T
        scales: Floats = np.linalg.svd(steps[np.isfinite(steps).all(axis=(1, 2))], compute_uv=False)
        return np.maximum(scales, 1e-300)


def _spread_sample(xs: Floats, ys: Floats) -> np.ndarray:
    """Return the outermost rows, and one from each cell of a coarse grid."""
    column, row = (
        np.floor((each - each.min()) / (np.ptp(each) or 1) * _CELLS_PER_SIDE) for each in (xs, ys)
    )
    inner = np.unique(column * (_CELLS_PER_SIDE + 1) + row, return_index=True)[1]
    rows: np.ndarray = np.r_[inner, xs.argmin(), xs.argmax(), ys.argmin(), ys.argmax()]
    return rows
