"""The public calls for dataframes."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Literal, TypeVar, cast

from diskgraph._client import Tenant
from diskgraph._loading import Loaded, load_tables
from diskgraph.frames.keywords import LibraryReporter, checked, errors_with_keywords, read_options
from diskgraph_protocol.degrees import DegreesWarning
from diskgraph_tables.errors import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FrameT = TypeVar("FrameT")


def _is_dask(frame: object) -> bool:
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(frame, module.DataFrame)


@errors_with_keywords()
def label(
    frame: FrameT,
    *,
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    radius: str | None = None,
    diameter: str | None = None,
    area: str | None = None,
    fixed_radius: float | None = None,
    radius_scale: float | None = None,
    coordinate_scale: float | None = None,
    sphere: str | float | None = None,
    crs: Any = None,
    plane: bool = False,
    box: Sequence[float | None] | None = None,
    gap: float = 0.0,
    by: str | Sequence[str] | None = None,
    every: str | float | timedelta | None = None,
    time: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    id: str | None = None,
    row_ids: bool = False,
    id_prefix: str = "",
    decimal: Literal["point", "comma"] | None = None,
    skip_bad_rows: bool = False,
    skip_null_island: bool = False,
    strict: bool = False,
) -> FrameT:
    """Find which of a frame's disks are connected, in this process and with no server.

    Columns and units are found by their names, as `diskgraph label` finds them in a file.

    Args:
        frame: A pandas, Polars or GeoPandas frame, or a PyArrow table. It is not changed.
            A Dask dataframe is checked at once and labelled lazily, and takes no `box`.
        x, y: The columns of the centre. A geometry of points needs neither.
        z: A column of third coordinates, which makes the disks balls. It is never assumed.
        radius, diameter, area: The column of sizes. Give at most one, or `fixed_radius`.
        fixed_radius: One radius for every row.
        radius_scale: A factor for every radius.
        coordinate_scale: A factor for every coordinate, such as 1e-7 for a GPS's integers.
        sphere: "earth", "moon", "mars" or a radius in metres: x and y are then longitude and
            latitude, and lengths are metres. With "sky", lengths are degrees. A frame with a
            coordinate system needs none.
        crs: The coordinate system of x and y, such as "EPSG:32632".
        plane: Take x and y as they are, whatever their names or coordinate system.
        box: (Lx, Ly), or (Lx, Ly, Lz) with `z`: the length after which each axis wraps round,
            or None for one that does not. Centres may lie outside the box.
        gap: Disks whose boundaries are at most this far apart count as touching.
        by: A column, or several, whose subsets are labelled apart, such as the frames of a film.
        every: Round the times among the `by` columns to multiples of this, such as "5min". An id
            with several rows in one such tick is where the latest puts it.
        time: Which of the `by` columns holds the times, if that is not plain.
        date_order: The order of day, month and year, where "03/04/2024" is ambiguous.
        id: The column of ids. The default is `id`, or else the index.
        row_ids: Name disks by their position from 0, even if there are ids or an index.
        id_prefix: Text to put before every id.
        decimal: The decimal mark in columns of text, where "1,234" is ambiguous.
        skip_bad_rows: Leave bad rows out of the result, with a warning.
        skip_null_island: Leave out the rows at exactly 0, 0.
        strict: Raise `TableError` at any guess, warning or row left out.

    Returns:
        A frame of the same type, row order, index and coordinate system, with two more columns:
        `component`, the id of the component's first disk, and `component_size`.

    Raises:
        TableError: The columns are unclear, or a row is bad; a missing value makes it so.

    Warns:
        TableWarning: The frame may mean something other than how it is read.

    Example:
        >>> import diskgraph, pandas
        >>> masts = pandas.DataFrame({"id": list("abc"), "x": [0, 2, 9], "y": 0, "r": 1})
        >>> diskgraph.label(masts)["component"].tolist()
        ['a', 'a', 'c']
    """
    keywords = {name: value for name, value in locals().items() if name != "frame"}
    if _is_dask(frame):
        from diskgraph.frames.partitioned.labelling import label_dask

        return cast(FrameT, label_dask(frame, keywords))
    from diskgraph.frames.labelled import label_frame

    return cast(FrameT, label_frame(frame, keywords))


@errors_with_keywords()
def summarize(labelled: Any, **options: Any) -> Any:
    """Describe each component of a labelled frame, largest first.

    Args:
        labelled: What `label` or `export` returned, or some of its rows.
        **options: The keywords of `label`. Those that the frame was labelled with are remembered.
            A frame that has lost them, as in a pandas `merge` or any change in Polars, gets a
            warning until they are given again.

    Returns:
        A frame of the same library, with `component`, the `by` column if there was one, `size`,
        and the bounds `west`, `south`, `east` and `north`. Those are degrees on a sphere, where
        west is greater than east across the antimeridian; in a plane they are x and y.
        With `z`, `bottom` and `top` follow. With a `box`, `wraps_x`, `wraps_y` and `wraps_z` say
        whether the component reaches a copy of itself that is shifted along that axis.

    Raises:
        TableError: The frame has no `component` column, or cannot be read as `label` would.
    """
    if _is_dask(labelled):
        from diskgraph.frames.partitioned.summaries import summarize_dask

        return summarize_dask(labelled, options)
    from diskgraph.frames.labelled import LabelledFrame

    return LabelledFrame(labelled, options).summary()


@errors_with_keywords()
def outlines(labelled: Any, **options: Any) -> Any:
    """Merge the disks of each component into one shape.

    Args:
        labelled, **options: As for `summarize`.

    Returns:
        A GeoDataFrame of `component`, `component_size` and `geometry`, in order of each
        component's first row, and in the frame's coordinate system if it has one. Each polygon
        lies just outside its circles, grown by half the gap.

    Raises:
        TableError: As for `summarize`, or the disks are balls, or the extra `gis` is missing.
    """
    from diskgraph.frames.labelled import LabelledFrame

    return LabelledFrame(labelled, options).outlines()


@errors_with_keywords()
def plot(
    labelled: Any,
    *,
    ax: Axes | None = None,
    bounds: Sequence[float] | None = None,
    legend: bool = True,
    links: Any = None,
    critical: bool | None = None,
    **options: Any,
) -> Axes:
    """Draw the disks at their true size, coloured by component.

    Args:
        labelled, **options: As for `summarize`. A frame with no `component` is labelled first,
            if it has `cuts_off` or there are links or critical disks to draw.
        ax: The matplotlib axes to draw on. The default is those of a new figure.
        bounds: West, south, east and north of the part to show, as `summarize` gives them.
        legend: Whether to list the largest components in view.
        links: A frame from `links` or `pairs`, to draw as lines, or True to find the links.
        critical: Whether to ring the disks that cut others off. By default that is done if the
            frame has the column `cuts_off`.

    Returns:
        The axes. On a sphere, they are in degrees of longitude and latitude.

    Raises:
        TableError: As for `summarize`, or the bounds are out of order, or the extra `plot` is
            not installed.

    Warns:
        TableWarning: No disk is within the bounds.
    """
    import_extra("matplotlib", extra="plot", purpose="plot")
    from diskgraph.frames.labelled import LabelledFrame
    from diskgraph.frames.subjects import labelled_for_marks, marks_of
    from diskgraph_maps.bounds import checked_view, nothing_in_view
    from diskgraph_maps.picture import draw_on

    disks = LabelledFrame(labelled_for_marks(labelled, links, critical, options), options)
    scene, marks = disks.scene, marks_of(disks.reading, links, critical)
    view = None if bounds is None else checked_view(bounds, scene.sphere)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    if not draw_on(ax, scene, view, legend=legend, marks=marks).disks and view and len(scene.xs):
        LibraryReporter().warn(nothing_in_view(scene, view))
    return ax


@errors_with_keywords()
def load(
    tenant: Tenant,
    frame: Any,
    *,
    put: bool = False,
    time: str | None = None,
    expires_in: float | timedelta | None = None,
    **options: Any,
) -> Loaded:
    """Send a frame's disks to a tenant. Sending the same frame again changes nothing.

    A new tenant gets its sphere, coordinate system and gap from the frame and the options. An
    existing one keeps its own, and the frame is converted to them or refused.

    Args:
        tenant: From `Client.tenant`.
        frame: As for `label`.
        put: Move a disk whose id is already there, instead of refusing its row.
        time: With `put`, the column of report times: each id keeps its latest fix, whatever the
            order of the rows or of the loads. Dates with no zone are taken as UTC.
        expires_in: With `put`, the seconds after which these disks are removed.
        **options: The keywords of `label`. With `by`, each subset goes to a tenant of its own,
            named TENANT-SUBSET.

    Returns:
        How many rows added a disk, moved one, repeated one or were skipped, and how many of
        the repeats were superseded or stale.

    Raises:
        TableError: As for `label`, or an id belongs to another disk. It says what was loaded.
        DiskGraphError: As for `Tenant.insert_many`.

    Warns:
        TableWarning: As for `label`.
    """
    from diskgraph.frames.adapters import Frame

    settings = read_options(checked({"time": time, **options}))
    tables = [Frame(frame, settings)]
    # The reader gives this warning itself, and knows when it is not due.
    with warnings.catch_warnings(action="ignore", category=DegreesWarning):
        return load_tables(
            tenant, tables, settings, LibraryReporter(), put=put, expires_in=expires_in
        )


@errors_with_keywords()
def export(
    tenant: Tenant,
    library: Literal["pandas", "polars", "pyarrow", "geopandas"] = "pandas",
    *,
    bounds: Sequence[float] | None = None,
) -> Any:
    """Read a tenant's disks into a labelled frame, oldest first and all as of one moment.

    Args:
        tenant: From `Client.tenant`.
        library: Whose frame to return. A GeoDataFrame also has the centres as points, in the
            tenant's coordinate system.
        bounds: West, south, east and north of a box: only the disks that meet it are read.

    Returns:
        A frame of `id`, `x`, `y`, `r`, `component` and `component_size`, which `summarize`,
        `outlines` and `plot` accept.

    Raises:
        UnknownTenantError: The tenant does not exist.
        TableError: The library is unknown or is not installed.
    """
    from diskgraph.frames.exported import export_frame

    return export_frame(tenant, library, bounds)
