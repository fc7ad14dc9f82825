"""What a page may ask of the tenant, and the answers as JSON.

No question fails for a disk that has gone, since each failure would leave a failed job.
"""

import asyncio
import base64
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

from diskgraph import AsyncTenant, Disk, UnknownDiskError, Viewport
from diskgraph_protocol.raster import MAX_SIDE_PIXELS, UNLINKED_SHADE
from diskgraph_web.map.colours import COLOURS, colour_of, png_of

Json = dict[str, Any]
Camera = tuple[float, float, float, float]  # x, y, scale and roll

MOST_IDS = 200  # in any list that a page shows
_MOST_PIXELS = 1920 * 1080
_MOST_PATH_IDS = 20_000
_MOST_WAYPOINTS = 200
_CLICK_SIDE_PIXELS = 21


class Questions:
    """The questions about one tenant. `anchors` are the disks that all others should reach."""

    def __init__(self, tenant: AsyncTenant, anchors: Sequence[str]) -> None:
        self._tenant, self.anchors = tenant, list(anchors)

    async def frame(self, width: int, height: int, camera: Camera | None, mark: str | None) -> Json:
        """What a camera sees: disks, a picture of them, or both. With no camera, every disk.

        `mark` is the id of a disk whose component a picture makes stand out.
        """
        area = width * height
        coarseness = max(1.0, max(width, height) / MAX_SIDE_PIXELS, math.sqrt(area / _MOST_PIXELS))
        view = await self._tenant.viewport(
            max(1, round(width / coarseness)),
            max(1, round(height / coarseness)),
            camera and (camera[0], camera[1], camera[2] * coarseness, camera[3]),
            mark=mark,
            anchors=self.anchors or None,
        )
        x, y, scale, _ = view.camera
        frame = _listing(view) | {"camera": (x, y, scale / coarseness)}
        if view.pixels is not None:
            png = await asyncio.to_thread(png_of, view)
            frame["picture"] = {"png": base64.b64encode(png).decode(), "coarseness": coarseness}
        if self.anchors:
            frame["anchors"] = list(map(place_of, (await self.find(self.anchors)).values()))
            frame["unlinked"] = {"ids": view.unlinked, "count": view.unlinked_count}
        if not view.disks and (nearest := await self._tenant.nearest(x, y)):
            frame["nearest"] = next(map(place_of, (await self.find([nearest.id])).values()), None)
        return frame

    async def nearest(self, x: float, y: float, scale: float) -> Json:
        """The disk that a click at a point means, on a map whose pixels are `scale` long."""
        side = _CLICK_SIDE_PIXELS
        return {"id": (await self._tenant.viewport(side, side, (x, y, scale))).middle}

    async def disk(self, id: str) -> Json | None:
        """A disk with its component and the oldest of its neighbours, or None if it is absent."""
        found = await self.find([id, *self.anchors])
        if id not in found:
            return None
        try:
            component, neighbours = await asyncio.gather(
                self._tenant.component(id), self._tenant.first_neighbors(id, MOST_IDS)
            )
        except UnknownDiskError:  # it went just now
            return None
        disk = found[id]
        linked = {found[each].component for each in self.anchors if each in found}
        is_unlinked = bool(self.anchors) and disk.component not in linked
        colour = COLOURS[UNLINKED_SHADE] if is_unlinked else colour_of(disk.component, disk.group)
        return asdict(disk) | {
            "component": asdict(component) | {"colour": colour},
            "is_unlinked": is_unlinked,
            "neighbors": neighbours.ids,
            "neighbor_count": neighbours.total,
        }

    async def path(self, a: str, b: str) -> Json | None:
        """A shortest chain of disks, or None if either end is absent.

        `hops` is None if there is no chain. `waypoints` locates the two ends and some of the disks
        between them, by their `place` in the chain.
        """
        ends = await self.find([a, b])
        if a not in ends or b not in ends:
            return None
        try:
            ids = await self._tenant.path(a, b)
        except UnknownDiskError:
            return None
        chain, last = ids or [a, b], len(ids or [a, b]) - 1
        places = sorted({last * step // _MOST_WAYPOINTS for step in range(_MOST_WAYPOINTS + 1)})
        found = await self.find(chain[place] for place in places)
        return {
            "hops": ids and last,
            "ids": (ids or [])[:_MOST_PATH_IDS],
            "waypoints": [
                place_of(found[chain[at]]) | {"place": at} for at in places if chain[at] in found
            ],
        }

    async def members(self, id: str) -> Json | None:
        """Where the first disks of a disk's component are, or None if the disk is absent."""
        if not await self.find([id]):
            return None
        found = await self.find(await self.member_ids(id))
        return {"members": list(map(place_of, found.values()))}

    async def member_ids(self, id: str, limit: int = MOST_IDS) -> list[str]:
        try:
            return (await self._tenant.members_page(id, limit=limit)).ids
        except UnknownDiskError:
            return []

    async def find(self, ids: Iterable[str]) -> dict[str, Disk]:
        """Look up those of the disks that are there."""
        distinct = list(dict.fromkeys(ids))
        found = await self._tenant.disks(distinct) if distinct else []
        return {disk.id: disk for disk in found if disk is not None}


def place_of(disk: Disk) -> Json:
    return {"id": disk.id, "x": disk.x, "y": disk.y, "r": disk.r}


def _listing(view: Viewport) -> Json:
    components = {
        name: {"id": name, "colour": COLOURS[shade], "is_unlinked": shade == UNLINKED_SHADE}
        for name, shade in view.shades.items()
    }
    numbers, listed = {name: number for number, name in enumerate(components)}, view.listed
    return {
        "components": list(components.values()),
        "disks": {
            "ids": listed.ids,
            "xs": listed.xs.tolist(),
            "ys": listed.ys.tolist(),
            "rs": listed.rs.tolist(),
            "components": [numbers[name] for name in listed.components],
        },
        "legend": {
            "disks": view.disks,
            "components": view.components,
            "largest": [components[name] | {"disks": disks} for name, disks in view.largest],
        },
    }
