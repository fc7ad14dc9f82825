"""A frame is what one viewport shows at one moment: its disks, or a picture if they are many."""

import asyncio
import base64
import math
from typing import Any

from diskgraph import AsyncTenant, BoxPage, Raster, Stats, UnknownDiskError
from diskgraph_protocol.raster import MAX_SIDE_PIXELS
from diskgraph_web.map.colours import colour_of, png_of
from diskgraph_web.map.viewport import Viewport

# A browser draws this many one by one, and still pans smoothly.
MOST_DISKS = 4000
_MOST_PIXELS = 1920 * 1080

Frame = dict[str, Any]
Camera = tuple[float, float, float]


async def fetch_frame(
    tenant: AsyncTenant,
    stats: Stats,
    size: tuple[int, int],
    camera: Camera | None,
    *,
    mark: str | None,
    expects_few: bool,
) -> Frame:
    """Fetch a frame of `size` pixels. With no `camera`, it shows every disk.

    `mark` is the id of a disk whose component a picture makes stand out. `expects_few` says which
    kind of frame to try first, as a wrong guess costs the worker a second job.
    """
    picture = None
    if camera is None or not (expects_few or stats.disks <= MOST_DISKS):
        picture = await _Picture.fetch(tenant, size, camera, mark)
        if picture.raster.disks > MOST_DISKS:
            return await picture.frame()
        camera = camera or picture.camera
    bounds = Viewport(*camera, *size).bounds(stats.sphere)
    page = await tenant.within(bounds, MOST_DISKS, pin=False)
    if page.total <= MOST_DISKS:
        return _frame_of_disks(page, camera)
    return await (picture or await _Picture.fetch(tenant, size, camera, mark)).frame()


def _frame_of_disks(page: BoxPage, camera: Camera) -> Frame:
    numbers = {name: number for number, name in enumerate(dict.fromkeys(page.components))}
    return {
        "camera": camera,
        "components": [{"id": name, "colour": colour_of(name)} for name in numbers],
        "disks": {
            "ids": page.ids,
            "xs": page.xs.tolist(),
            "ys": page.ys.tolist(),
            "rs": page.rs.tolist(),
            "components": [numbers[name] for name in page.components],
        },
    }


class _Picture:
    """A raster from the worker, whose pixels are larger than the page's on a very large screen."""

    def __init__(self, raster: Raster, coarseness: float, marked: str | None) -> None:
        self.raster, self._coarseness, self._marked = raster, coarseness, marked
        x, y, scale = raster.camera
        self.camera = x, y, scale / coarseness

    @classmethod
    async def fetch(
        cls, tenant: AsyncTenant, size: tuple[int, int], camera: Camera | None, mark: str | None
    ) -> "_Picture":
        coarseness = max(1.0, max(size) / MAX_SIDE_PIXELS, (math.prod(size) / _MOST_PIXELS) ** 0.5)
        width, height = (max(1, round(side / coarseness)) for side in size)
        coarse = camera and (camera[0], camera[1], camera[2] * coarseness)
        try:
            marked = (await tenant.disk(mark)).component if mark else None
            return cls(await tenant.raster(width, height, coarse, mark=mark), coarseness, marked)
        except UnknownDiskError:  # it has gone since it was chosen
            return cls(await tenant.raster(width, height, coarse), coarseness, None)

    async def frame(self) -> Frame:
        raster = self.raster
        png = await asyncio.to_thread(png_of, raster, self._marked)
        return {
            "camera": self.camera,
            "picture": {"png": base64.b64encode(png).decode(), "coarseness": self._coarseness},
            "legend": {
                "disks": raster.disks,
                "components": raster.components,
                "largest": [
                    {"id": name, "colour": colour_of(name), "disks": disks}
                    for name, disks in raster.largest
                ],
            },
        }
