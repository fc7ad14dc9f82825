"""The public calls that ask more of fixed disks than their components."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal

from diskgraph.frames.keywords import checked_count, checked_value, errors_with_keywords
from diskgraph_tables.options import MOST_PAIRS

if TYPE_CHECKING:
    from diskgraph.frames.subjects import Subject

Library = Literal["pandas", "polars", "pyarrow", "geopandas"]


def _subject(frame: Any, library: Library | None, options: dict[str, Any]) -> Subject:
    from diskgraph.frames.subjects import Subject

    return Subject(frame, library, options)


@errors_with_keywords()
def pairs(
    frame: Any, *, limit: int | None = MOST_PAIRS, library: Library | None = None, **options: Any
) -> Any:
    """List each two disks that touch.

    Args:
        frame: What `label` takes, or a `Tenant`, which is read as of one moment.
        limit: The most rows to return, or None for any number.
        library: For a tenant, whose frame to return. The default is pandas.
        **options: The keywords of `label`. Those that a frame was labelled with are remembered.
            A tenant takes only `gap`, in place of its own.

    Returns:
        A frame of the same type, with the ids `a` and `b` (the later row), their `clearance` (the
        distance of the centres less both radii) and any `by` columns. A GeoDataFrame also has a
        line between the centres.

    Raises:
        TableError: As for `label`, or more than `limit` pairs touch. None is stored before that
            is known.

    Example:
        >>> import diskgraph, pandas
        >>> masts = pandas.DataFrame({"id": list("abcd"), "x": [0, 2, 3, 9], "y": 0, "r": 1})
        >>> diskgraph.pairs(masts)
           a  b  clearance
        0  a  b        0.0
        1  b  c       -1.0
    """
    most = None if limit is None else checked_count("limit", limit, 0)
    subject = _subject(frame, library, options)
    return subject.of_edges(subject.disks.pairs(most))


@errors_with_keywords()
def links(
    frame: Any, max_gap: float | None = None, *, library: Library | None = None, **options: Any
) -> Any:
    """List the cheapest links that would join the components, cheapest first.

    They form a minimum spanning tree, so they answer for every gap at once: the links whose `gap`
    is at most g join exactly what `label(gap=g)` joins.

    Args:
        frame, library, **options: As for `pairs`. With `by`, the subsets follow one another.
        max_gap: Leave out the links that are longer than this.

    Returns:
        A frame of the same type, with the ids `a` and `b` (the later row), the least `gap` with
        which those two touch, its middle as `x` and `y`, and the number of `components` and the
        size of the `largest` once that link is made. A GeoDataFrame also has a line between the
        centres.

    Raises:
        TableError: As for `label`.

    Example:
        >>> import diskgraph, pandas
        >>> masts = pandas.DataFrame({"id": list("abcd"), "x": [0, 2, 3, 9], "y": 0, "r": 1})
        >>> diskgraph.links(masts)
           a  b  gap    x    y  components  largest
        0  c  d  4.0  6.0  0.0           1        4
    """
    most = None if max_gap is None else checked_value("max_gap", max_gap)
    subject = _subject(frame, library, options)
    return subject.of_edges(subject.disks.links(most))


@errors_with_keywords()
def least_gap(frame: Any, a: Any, b: Any, **options: Any) -> float:
    """Return the least gap with which two disks are connected, whatever the call's own gap is.

    Args:
        frame, **options: As for `pairs`.
        a, b: The ids of the disks. If they are in different `by` subsets, the answer is infinite.

    Raises:
        TableError: As for `label`, or an id is unknown or is used in several subsets.

    Example:
        >>> import diskgraph, pandas
        >>> masts = pandas.DataFrame({"id": list("abcd"), "x": [0, 2, 3, 9], "y": 0, "r": 1})
        >>> diskgraph.least_gap(masts, "a", "d")
        4.0
    """
    return _subject(frame, None, options).disks.least_gap(a, b)


@errors_with_keywords()
def critical(
    frame: Any,
    anchors: Iterable[Any] | None = None,
    *,
    library: Library | None = None,
    **options: Any,
) -> Any:
    """Find the single points of failure, and how many disks hang on each.

    Args:
        frame, library, **options: As for `pairs`.
        anchors: The ids of the disks that the others must reach, such as gateways.

    Returns:
        The frame with one more column, `cuts_off`: how many other disks that one's removal would
        part from the largest piece that is left of its component. With `anchors`, it is how many
        would lose their last chain to an anchor.

    Raises:
        TableError: As for `label`, or an anchor is unknown.

    Example:
        >>> import diskgraph, pandas
        >>> masts = pandas.DataFrame({"id": list("abcd"), "x": [0, 2, 3, 9], "y": 0, "r": 1})
        >>> diskgraph.critical(masts, anchors=["a"])["cuts_off"].tolist()
        [2, 1, 0, 0]
    """
    subject = _subject(frame, library, options)
    return subject.with_columns(subject.disks.critical_columns(anchors))


@errors_with_keywords()
def hops(
    frame: Any,
    anchors: Iterable[Any],
    without: Iterable[Any] = (),
    *,
    library: Library | None = None,
    **options: Any,
) -> Any:
    """Count the hops, from disk to touching disk, that take each to its nearest anchor.

    Args:
        frame, library, **options: As for `pairs`.
        anchors: The ids of the disks to reach. With `by`, an id counts in every subset that has it.
        without: The ids of disks that count as gone, to see what their failure would do.

    Returns:
        The frame with two more columns: `hops`, which is 0 at an anchor and missing if no chain
        leads to one, and `via`, the id of the next disk on a shortest chain.

    Raises:
        TableError: As for `label`, or an id is unknown.

    Example:
        >>> import diskgraph, pandas
        >>> masts = pandas.DataFrame({"id": list("abcd"), "x": [0, 2, 3, 9], "y": 0, "r": 1})
        >>> diskgraph.hops(masts, ["a"])["hops"].tolist()
        [0, 1, 2, <NA>]
    """
    subject = _subject(frame, library, options)
    return subject.with_columns(
        subject.disks.hop_columns(anchors, () if without is None else without)
    )
