"""What the page shows of a disk that was chosen, and of the path between two."""

import asyncio
from dataclasses import asdict
from typing import Any

from diskgraph import AsyncTenant, UnknownDiskError
from diskgraph_web.map.colours import colour_of

_MOST_NEIGHBOURS = 200
_MOST_PATH_IDS = 20_000
_MOST_WAYPOINTS = 60


async def describe_disk(tenant: AsyncTenant, id: str) -> dict[str, Any]:
    """Return a disk with its component, and the oldest of its neighbours."""
    disk = await tenant.disk(id)
    component, neighbours = await tenant.component(id), await tenant.neighbors(id)
    return asdict(disk) | {
        "component": asdict(component) | {"colour": colour_of(component.id)},
        "neighbors": neighbours[:_MOST_NEIGHBOURS],
        "neighbor_count": len(neighbours),
    }


async def describe_path(tenant: AsyncTenant, a: str, b: str, *, locate: bool) -> dict[str, Any]:
    """Return a shortest chain of disks. `hops` is None if there is none.

    With `locate`, `waypoints` holds the centres of some of its disks, by their place in the chain.
    Each costs a job, so the page asks only for a chain that leaves the disks that it has.
    """
    ids = await tenant.path(a, b)
    if ids is None:
        return {"hops": None, "ids": [], "waypoints": []}
    hops = len(ids) - 1
    steps = range(_MOST_WAYPOINTS + 1) if locate else ()
    places = sorted({hops * step // _MOST_WAYPOINTS for step in steps})
    found = await asyncio.gather(*(_waypoint(tenant, place, ids[place]) for place in places))
    return {"hops": hops, "ids": ids[:_MOST_PATH_IDS], "waypoints": list(filter(None, found))}


async def _waypoint(tenant: AsyncTenant, place: int, id: str) -> dict[str, float] | None:
    try:
        disk = await tenant.disk(id)
    except UnknownDiskError:  # it has gone since the path was found
        return None
    return {"place": place, "x": disk.x, "y": disk.y}
