"""The call that has the worker paint a tenant."""

import zlib
from collections.abc import Iterable
from typing import Any, SupportsFloat

from diskgraph._answers import Raster
from diskgraph._calls.forms import call
from diskgraph._checks import Id, number, whole_number
from diskgraph._jobs.request import Request, one_job
from diskgraph_protocol.errors import invalid, short_repr
from diskgraph_protocol.jobs import Function, disk_id


class Pictures:
    """Builds the request for a picture. `as_methods` makes a method of the builder."""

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
        shape = whole_number(height, "height"), whole_number(width, "width")
        if camera is not None and not isinstance(camera, Iterable):
            raise invalid("camera", f"must be (x, y, scale), got {short_repr(camera)}")
        return one_job(
            Function.RASTER,
            lambda result: _read_raster(result, shape),
            width=shape[1],
            height=shape[0],
            camera=None if camera is None else [number(value, "camera") for value in camera],
            mark=None if mark is None else disk_id(mark, "mark"),
        )


def _read_raster(result: dict[str, Any], shape: tuple[int, int]) -> Raster:
    import numpy as np

    pixels = np.frombuffer(zlib.decompress(result["pixels"]), np.uint8).reshape(shape)
    largest = [(name, disks) for name, disks in result["largest"]]
    return Raster(pixels, tuple(result["camera"]), result["disks"], result["components"], largest)
