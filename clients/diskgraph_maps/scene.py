"""A tenant's disks, grouped into components, for what draws or exports them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from diskgraph_tables.arrays import Floats
from diskgraph_tables.reporting import SILENT, Reporter
from diskgraph_tables.write.table import ADDED_COLUMNS, Spool, Table, TablePage


class TenantLike(Protocol):
    """The calls of `diskgraph.Tenant` that a scene is fetched with."""

    def stats(self) -> Any: ...

    def pages(self) -> Iterable[Any]: ...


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

    @property
    def sizes(self) -> NDArray[np.intp]:
        return np.bincount(self.components, minlength=len(self.names))


def fetch_scene(
    tenant: TenantLike, spool: Spool | None = None, reporter: Reporter = SILENT
) -> Scene:
    """Fetch one consistent view of a tenant. Its rows, with their ids, go to `spool`."""
    stats = tenant.stats()
    numbers: dict[str, int] = {}
    disks, components = [np.empty((3, 0))], [np.empty(0, dtype=np.intp)]
    with reporter.progress("Fetching", stats.disks) as advance:
        for page in tenant.pages():
            new = [name for name in dict.fromkeys(page.components) if name not in numbers]
            numbers.update(zip(new, count(len(numbers))))
            components.append(np.fromiter(map(numbers.__getitem__, page.components), np.intp))
            disks.append(np.stack([page.xs, page.ys, page.rs]))
            if spool is not None and page.ids:
                spool.add(TablePage({"id": page.ids}, page.xs, page.ys, ("x", "y"), "id"))
            advance(len(page.ids))
    xs, ys, rs = np.concatenate(disks, axis=1)
    return Scene(xs, ys, rs, np.concatenate(components), list(numbers), stats.sphere, stats.gap)


def scene_table(scene: Scene, spool: Spool) -> Table:
    """Return a row for each disk of a scene, whose ids `fetch_scene` left in `spool`."""
    names, sizes = np.array(scene.names, dtype=object), scene.sizes
    geometry = {"x": scene.xs, "y": scene.ys, "r": scene.rs}

    def pages() -> Iterator[TablePage]:
        start = 0
        for page in spool:
            rows = slice(start, start := start + len(page))
            page.columns.update({name: values[rows].tolist() for name, values in geometry.items()})
            components = scene.components[rows]
            yield page.labelled(names[components].tolist(), sizes[components].tolist())

    return Table(["id", *geometry, *ADDED_COLUMNS], pages, len(scene.xs), scene.sphere is None)
