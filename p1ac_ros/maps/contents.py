"""The parts of a map. Each checks itself, whether it came from a file, a message or a builder."""

from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import checked_pose
from p1ac_ros.support.arrays import (
    Byte2,
    Float2,
    Index1,
    Single1,
    Single2,
    Single3,
    finite_array,
)
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.images import GREY, check_image_limits, decode_image

_IMAGE_STARTS = (b"\xff\xd8", b"\x89PNG\r\n\x1a\n")


@dataclass(frozen=True, eq=False)
class View:
    """A reference image with a known pose."""

    name: str
    camera: Camera
    map_from_camera: Float2
    encoded_image: bytes  # grey, JPEG or PNG
    retrieval: Single1  # compared by dot product

    def __post_init__(self) -> None:
        with blaming(f"view {self.name!r}"):
            pose = checked_pose("the pose", self.map_from_camera)
            retrieval = finite_array("the retrieval vector", self.retrieval, np.float32, (None,))
            if not self.encoded_image.startswith(_IMAGE_STARTS):
                raise InputError("the image is damaged: it is neither JPEG nor PNG")
            self.image()
        # A file name need not be Unicode, but a message and a terminal want that.
        object.__setattr__(self, "name", self.name.encode(errors="replace").decode())
        object.__setattr__(self, "map_from_camera", pose)
        object.__setattr__(self, "retrieval", retrieval)

    def image(self) -> Byte2:
        return decode_image(self.encoded_image, GREY, self._check_size)

    def _check_size(self, width: int, height: int) -> None:
        check_image_limits(width, height)
        if (width, height) != (self.camera.width, self.camera.height):
            raise InputError(
                f"the image is {width}x{height}, "
                f"but its camera has {self.camera.width}x{self.camera.height}"
            )


@dataclass(frozen=True, eq=False)
class Observations:
    """M sightings of points in views, in the order of the views."""

    view: Index1
    point: Index1
    pixel: Single2  # (M, 2)
    frame: Single3  # (M, 2, 2) takes the feature's unit circle to pixels
    descriptor: Byte2  # (M, D)

    def __post_init__(self) -> None:
        view = finite_array("the observations' view", self.view, np.int64, (None,))
        order = slice(None) if (np.diff(view) >= 0).all() else np.argsort(view, kind="stable")
        object.__setattr__(self, "view", view[order])
        for name, dtype, shape in (
            ("point", np.int64, ()),
            ("pixel", np.float32, (2,)),
            ("frame", np.float32, (2, 2)),
            ("descriptor", np.uint8, (None,)),
        ):
            label = f"the observations' {name}"
            array = finite_array(label, getattr(self, name), dtype, (len(view), *shape))
            object.__setattr__(self, name, array[order])

    def __len__(self) -> int:
        return len(self.view)
