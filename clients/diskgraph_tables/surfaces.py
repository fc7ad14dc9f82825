"""The surface that disks lie on: a plane, a planet or the sky."""

import math
from dataclasses import dataclass

from diskgraph_engine.limits import SPHERES

# On a sphere of this radius, a length of 1 is an angle of one degree.
SKY = 180 / math.pi
NAMED_SPHERES = {**SPHERES, "sky": SKY}
WGS84 = "OGC:CRS84"
# Names a sphere whose radius a user gave, so that it is not taken for a planet of about its size.
OWN_SPHERE = "diskgraph_sphere"
_SPHERE_CRS = {
    SPHERES["earth"]: WGS84,
    SPHERES["moon"]: "IAU_2015:30100",
    SPHERES["mars"]: "IAU_2015:49900",
}


@dataclass(frozen=True)
class Surface:
    """A sphere, by its radius, or else a plane, which may be a projected coordinate system."""

    sphere: float | None = None
    plane_crs: str | None = None

    @property
    def crs(self) -> str | None:
        """The coordinate system of centres on this surface, if there is one to name."""
        if self.sphere is None:
            return self.plane_crs
        return _SPHERE_CRS.get(self.sphere) or (
            f'GEOGCS["{OWN_SPHERE}",DATUM["{OWN_SPHERE}",SPHEROID["{OWN_SPHERE}",{self.sphere!r},0]],'
            'PRIMEM["Reference meridian",0],UNIT["degree",0.0174532925199433]]'
        )
