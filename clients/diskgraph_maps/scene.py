"""A tenant's disks, grouped into components, for what draws or exports them."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from diskgraph_protocol.errors import UnknownDiskError
from diskgraph_tables.arrays import Floats, text_array, to_arrow
from diskgraph_tables.identities import Columns
from diskgraph_tables.reporting import SILENT, Reporter
from diskgraph_tables.surfaces import Surface
from diskgraph_tables.write.table import ADDED_COLUMNS, Geometry, Spool, Table, TablePage

# For more components than this, counting every disk's label is quicker than asking of each.
_MOST_ASKED = 500


class TenantLike(Protocol):
    """The calls of `diskgraph.Tenant` that a scene is fetched with."""

    def stats(self, *, pin: bool) -> Any: ...

    def pages(self, *, bounds: Sequence[float] | None = None) -> Iterable[Any]: ...

    def labels(self) -> Iterable[tuple[str, str]]: ...

    def component(self, id: str) -> Any: ...


@dataclass(frozen=True)
class Scene:
    """Disks with their components, as of one moment."""

    xs: Floats
    ys: Floats
    rs: Floats
    # Each disk's index into `names`, which lists the components oldest first.
    components: NDArray[np.intp]
    names: list[str]
    sphere: float | None = None
    gap: float = 0.0
    # The projected coordinate system of a plane, if it has one.
    crs: str | None = None
    # Where the scene is only a part of a tenant: each component's size in the whole.
    whole_sizes: NDArray[np.intp] | None = None

    @property
    def surface(self) -> Surface:
        return Surface(self.sphere, self.crs)

    @property
    def counts(self) -> NDArray[np.intp]:
        """How many of each component's disks are in the scene."""
        return np.bincount(self.components, minlength=len(self.names))

    @property
    def sizes(self) -> NDArray[np.intp]:
        return self.counts if self.whole_sizes is None else self.whole_sizes


def fetch_scene(
    tenant: TenantLike,
    on_page: Callable[[Any], None] | None = None,
    reporter: Reporter = SILENT,
    bounds: Sequence[float] | None = None,
) -> Scene:
    """Fetch a tenant, or its disks that meet a box, as of one moment. `on_page` sees the ids."""
    stats = tenant.stats(pin=False)
    numbers: dict[str, int] = {}
    disks, components = [np.empty((3, 0))], [np.empty(0, dtype=np.intp)]
    with reporter.progress("Fetching", stats.disks if bounds is None else None) as advance:
        for page in tenant.pages(bounds=bounds):
            new = [name for name in dict.fromkeys(page.components) if name not in numbers]
            numbers.update(zip(new, count(len(numbers))))
            components.append(np.fromiter(map(numbers.__getitem__, page.components), np.intp))
            disks.append(np.stack([page.xs, page.ys, page.rs]))
            if on_page and page.ids:
                on_page(page)
            advance(len(page.ids))
    xs, ys, rs = np.concatenate(disks, axis=1)
    crs = stats.crs if stats.sphere is None else None
    scene = Scene(
        xs, ys, rs, np.concatenate(components), list(numbers), stats.sphere, stats.gap, crs
    )
    if bounds is None:
        return scene
    return replace(scene, whole_sizes=np.maximum(_sizes_of(tenant, scene.names), scene.counts))


def fetch_columns(
    tenant: TenantLike, reporter: Reporter = SILENT, bounds: Sequence[float] | None = None
) -> tuple[Scene, Columns]:
    """Return a scene, and its disks as the columns id, x, y, r, component and component_size."""
    ids: list[str] = []
    scene = fetch_scene(tenant, lambda page: ids.extend(page.ids), reporter, bounds)
    labels = text_array(scene.names).take(to_arrow(scene.components)), scene.sizes[scene.components]
    columns = {"id": text_array(ids), "x": scene.xs, "y": scene.ys, "r": scene.rs}
    return scene, columns | dict(zip(ADDED_COLUMNS, labels, strict=True))


def _sizes_of(tenant: TenantLike, names: list[str]) -> NDArray[np.intp]:
    """Return the size that each component has now, or 0 if it has just lost its name."""
    sizes: Counter[str] = Counter()
    if len(names) > _MOST_ASKED:
        sizes.update(component for _, component in tenant.labels())
    else:
        for name in names:
            with suppress(UnknownDiskError):
                sizes[name] = tenant.component(name).size
    return np.array([sizes[name] for name in names], dtype=np.intp)


def fetch_table(
    tenant: TenantLike, spool: Spool, reporter: Reporter, bounds: Sequence[float] | None
) -> Table:
    """Return a row for each disk that `fetch_scene` gives. Their ids wait in `spool`."""

    def keep(page: Any) -> None:
        spool.add(TablePage({"id": page.ids}, page.xs, page.ys, ("x", "y"), "id"))

    scene = fetch_scene(tenant, keep, reporter, bounds)
    names, sizes = np.array(scene.names, dtype=object), scene.sizes
    geometry = {"x": scene.xs, "y": scene.ys, "r": scene.rs}

    def pages() -> Iterator[TablePage]:
        start = 0
        for page in spool:
            rows = slice(start, start := start + len(page))
            page.columns.update({name: values[rows].tolist() for name, values in geometry.items()})
            components = scene.components[rows]
            yield page.labelled(names[components].tolist(), sizes[components].tolist())

    return Table(
        ["id", *geometry, *ADDED_COLUMNS], pages, len(scene.xs), Geometry.on(scene.surface)
    )
