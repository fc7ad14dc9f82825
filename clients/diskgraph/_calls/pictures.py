"""The calls of a viewer, which ask for no more than a screen can show."""

import zlib
from collections.abc import Iterable
from functools import partial
from typing import Any, SupportsFloat

from diskgraph._answers import Disk, Neighbors, Page, Raster, Viewport
from diskgraph._calls.forms import call
from diskgraph._checks import Id, number, whole_number
from diskgraph._jobs.request import Request, from_result, one_job
from diskgraph_protocol.errors import invalid, short_repr
from diskgraph_protocol.jobs import Function, disk_id


class Pictures:
    """Builds a viewer's requests. `as_methods` makes methods of the builders."""

    @call
    @staticmethod
    def raster(
        width: int,
        height: int,
        camera: Iterable[SupportsFloat] | None = None,
        *,
        mark: Id | None = None,
    ) -> Request[Raster]:
        """Have the worker paint the disks into pixels, for when they are too many to fetch.

        A sphere is seen from afar, from above the picture's middle and with north up.

        Args:
            width, height: The picture's size, from 1 to 2,048 pixels each.
            camera: The x and y at the picture's middle, and the length of a pixel's side there (in
                metres on a sphere). None fits the picture to the disks.
            mark: The id of a disk, whose component gets the shade 63, which no other has.

        Returns:
            A byte for each pixel, and counts of what is in the picture.

        Raises:
            InvalidRequestError: A value is malformed or out of range.
            UnknownDiskError: The disk to mark does not exist.

        Example:
            >>> tenant.insert_many(["a", "b"], xs=[0, 2], ys=[0, 0], rs=1).added
            2
            >>> tenant.raster(80, 60).largest
            [('a', 2)]
        """
        arguments = _picture_arguments(width, height, camera, mark)
        return one_job(
            Function.RASTER,
            lambda result: from_result(Raster, _picture(result, arguments)),
            **arguments,
        )

    @call
    @staticmethod
    def viewport(
        width: int,
        height: int,
        camera: Iterable[SupportsFloat] | None = None,
        *,
        mark: Id | None = None,
        anchors: Iterable[Id] | None = None,
    ) -> Request[Viewport]:
        """Fetch what a map shows: the disks in view, or a picture of them if they are many.

        Args:
            width, height, mark: As for `raster`, but a `mark` that is not there is passed over.
            camera: As for `raster`. On a sphere, a fourth value is the roll: north is then that
                many degrees clockwise from the top.
            anchors: Ids of disks. Those that are connected to none of them get the shade 0, and
                are listed.

        Returns:
            The disks or the picture, and counts of what is in view.

        Raises:
            InvalidRequestError: A value is malformed or out of range.

        Example:
            >>> tenant.insert_many(["a", "b", "c"], xs=[0, 2, 9], ys=[0, 0, 0], rs=1).added
            3
            >>> view = tenant.viewport(80, 60, anchors=["a"])
            >>> view.listed.ids, view.unlinked
            (['a', 'b', 'c'], ['c'])
        """
        arguments = _picture_arguments(width, height, camera, mark)
        return one_job(
            Function.VIEWPORT,
            lambda result: from_result(Viewport, _picture(result, arguments) | _listed(result)),
            **arguments,
            anchors=None if anchors is None else _ids(anchors, "anchors"),
        )

    @call
    @staticmethod
    def disks(ids: Iterable[Id]) -> Request[list[Disk | None]]:
        """Look several disks up at one moment.

        Args:
            ids: Up to 10,000 ids.

        Returns:
            What `disk` gives for each id, or None where there is no such disk.

        Example:
            >>> tenant.insert("a", 3, 4, 1).added
            True
            >>> [disk and disk.x for disk in tenant.disks(["a", "b"])]
            [3.0, None]
        """
        return one_job(
            Function.DISKS,
            lambda results: [result and from_result(Disk, result) for result in results],
            ids=_ids(ids, "ids"),
        )

    @call
    @staticmethod
    def first_neighbors(id: Id, limit: int) -> Request[Neighbors]:
        """Count the disks that a disk touches, and list only the oldest.

        Args:
            id: The disk's id.
            limit: How many to list at most, from 1 to 50,000.

        Returns:
            Their `ids`, oldest first, and the `total`.

        Raises:
            UnknownDiskError: The disk does not exist.
        """
        read = partial(from_result, Neighbors)
        return one_job(Function.NEIGHBORS, read, id=disk_id(id), limit=whole_number(limit, "limit"))


def _ids(ids: Iterable[Id], field: str) -> list[str]:
    if isinstance(ids, str | bytes) or not isinstance(ids, Iterable):
        raise invalid(field, f"must be a list of ids, got {short_repr(ids)}")
    return [disk_id(id, field, row) for row, id in enumerate(ids)]


def _picture_arguments(
    width: int, height: int, camera: Iterable[SupportsFloat] | None, mark: Id | None
) -> dict[str, Any]:
    if camera is not None and not isinstance(camera, Iterable):
        raise invalid("camera", f"must be (x, y, scale), got {short_repr(camera)}")
    return {
        "width": whole_number(width, "width"),
        "height": whole_number(height, "height"),
        "camera": None if camera is None else [number(value, "camera") for value in camera],
        "mark": None if mark is None else disk_id(mark, "mark"),
    }


def _picture(result: dict[str, Any], arguments: dict[str, Any]) -> dict[str, Any]:
    import numpy as np

    pixels, shape = result["pixels"], (arguments["height"], arguments["width"])
    return result | {
        "pixels": pixels and np.frombuffer(zlib.decompress(pixels), np.uint8).reshape(shape),
        "camera": tuple(result["camera"]),
        "largest": [(name, disks) for name, disks in result["largest"]],
    }


def _listed(result: dict[str, Any]) -> dict[str, Page]:
    import numpy as np

    xs, ys, rs = (np.frombuffer(result[name], "<f8") for name in ("xs", "ys", "rs"))
    return {"listed": Page(result["ids"], result["names"], xs, ys, rs, None)}
