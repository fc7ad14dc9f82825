"""The questions of a viewer of more disks than could be sent to it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from diskgraph_protocol import raster as layout
from diskgraph_worker.intake.arguments import array, count, pack_ids
from diskgraph_worker.tenant.ids import ABSENT, Bytes, Ints
from diskgraph_worker.tenant.packing import id_texts
from diskgraph_worker.tenant.raster import painting
from diskgraph_worker.tenant.raster.camera import Camera, checked_camera, fitted_camera, turned
from diskgraph_worker.tenant.raster.picture import Picture
from diskgraph_worker.tenant.state import TenantState

_DEEPEST_UNPAINTED = 30  # disks over the average pixel; a viewer would be slow to draw more


def raster(
    tenant: TenantState, width: object, height: object, camera: object = None, mark: object = None
) -> dict[str, Any]:
    shape, components = _shape(width, height), tenant.graph.labels()
    marked = None if mark is None else components[tenant.site(mark, "mark")]
    chosen = _camera(tenant, camera, components, shape, may_roll=False)
    picture = Picture(tenant.graph, components, chosen, shape)
    shades = _shades_by_name(tenant, picture.seen)
    shades[picture.seen == marked] = layout.MARKED_SHADE
    pixels = picture.pixels(shades, is_outlined=False)
    return {"camera": list(chosen[:3]), "pixels": pixels, **_counts(tenant, picture)}


def viewport(
    tenant: TenantState,
    width: object,
    height: object,
    camera: object = None,
    mark: object = None,
    anchors: object = None,
) -> dict[str, Any]:
    graph, shape, components = tenant.graph, _shape(width, height), tenant.graph.labels()
    marked = _components_of(tenant, components, [] if mark is None else [mark], "mark")
    chosen = _camera(tenant, camera, components, shape, may_roll=True)
    is_unlinked = None if anchors is None else _unlinked(tenant, components, anchors)
    picture = Picture(graph, components, chosen, shape, is_unlinked)
    seen, shades = picture.seen, _shades(tenant, picture.seen)
    if is_unlinked is not None:
        shades[is_unlinked[seen]] = layout.UNLINKED_SHADE

    has_few = picture.counts.sum() <= layout.LISTED_DISKS
    listed = picture.sites[
        picture.sights >= (painting.PART_SEEN if has_few else painting.CENTRE_SEEN)
    ]
    if len(listed) > layout.LISTED_DISKS:
        listed = listed[:0]
    is_marked = np.isin(seen, marked)
    pixels = None
    if not has_few or picture.depth() > _DEEPEST_UNPAINTED:
        is_singled_out = is_marked & (shades != layout.UNLINKED_SHADE)
        painted = np.where(is_singled_out, np.uint8(layout.MARKED_SHADE), shades)
        pixels = picture.pixels(painted, is_outlined=True)

    places = [picture.most_seen(), np.searchsorted(seen, components[listed]), *is_marked.nonzero()]
    named = np.unique(np.concatenate(places))
    unlinked = np.empty(0, np.int64) if is_unlinked is None else np.flatnonzero(is_unlinked)
    middle = picture.middle() if len(picture.seen) and max(shape) <= layout.PICKING_SIDE else None
    return {
        "camera": list(chosen),
        "pixels": pixels,
        **_counts(tenant, picture),
        "ids": id_texts(tenant.ids, listed),
        "names": id_texts(tenant.ids, components[listed]),
        "xs": graph.x[listed].astype("<f8").tobytes(),
        "ys": graph.y[listed].astype("<f8").tobytes(),
        "rs": graph.r[listed].astype("<f8").tobytes(),
        "shades": dict(zip(id_texts(tenant.ids, seen[named]), shades[named].tolist(), strict=True)),
        "marked": tenant.ids[marked[0]] if is_marked.any() else None,
        "middle": None if middle is None else tenant.ids[middle],
        "unlinked": id_texts(tenant.ids, unlinked[: layout.LISTED_UNLINKED]),
        "unlinked_count": len(unlinked),
    }


def warm_up_painting(tenant: TenantState) -> None:
    """Compile or load every kernel that a picture may need."""
    picture = Picture(tenant.graph, tenant.graph.labels(), Camera(0, 0, 1), (4, 4))
    picture.pixels(_shades_by_name(tenant, picture.seen), is_outlined=True)
    turned(np.zeros(1), np.zeros(1), 0.0, 0.0)


def _shape(width: object, height: object) -> tuple[int, int]:
    most = layout.MAX_SIDE_PIXELS
    return count(height, "height", most), count(width, "width", most)


def _camera(
    tenant: TenantState, given: object, components: Ints, shape: tuple[int, int], *, may_roll: bool
) -> Camera:
    if given is None:
        return fitted_camera(tenant.graph, components >= 0, shape)
    return checked_camera(given, tenant.graph.sphere is not None, may_roll=may_roll)


def _components_of(tenant: TenantState, components: Ints, ids: object, field: str) -> Ints:
    """Return the components of those of the disks that are there."""
    sites = tenant.ids.find(pack_ids(array(ids, field), field))
    found: Ints = components[sites[sites != ABSENT]]
    return found


def _unlinked(tenant: TenantState, components: Ints, anchors: object) -> NDArray[np.bool_]:
    """Say of each site whether its component holds no anchor."""
    has_none = np.ones(len(components) + 1, np.bool_)
    has_none[_components_of(tenant, components, anchors, "anchors")] = False
    has_none[-1] = False  # which is the component of a removed site
    return has_none.take(components)


def _shades(tenant: TenantState, components: Ints) -> Bytes:
    if not tenant.graph.has_groups:
        return _shades_by_name(tenant, components)
    return (1 + tenant.graph.groups()[components] % layout.SHADES).astype(np.uint8)


def _shades_by_name(tenant: TenantState, components: Ints) -> Bytes:
    shades = np.empty(len(components), np.uint8)
    painting.shade_by_name(tenant.ids.text, tenant.ids.starts, components, shades)
    return shades


def _counts(tenant: TenantState, picture: Picture) -> dict[str, Any]:
    seen, counts = picture.seen, picture.counts
    return {
        "disks": int(counts.sum()),
        "components": len(seen),
        "largest": [[tenant.ids[seen[at]], int(counts[at])] for at in picture.most_seen()],
    }
