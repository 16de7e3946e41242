"""The option --mask, for the images that go into a map."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from p1ac_ros.geometry.camera import Camera, check_image_size
from p1ac_ros.support.arrays import Array
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.images import read_image, to_grey


def mask_reader(path: Path | str, *cameras: Camera) -> Callable[[], Array]:
    """The mask is read now, and must fit each of the cameras."""
    mask = to_grey(read_image(path))
    with blaming(path):
        for camera in cameras:
            check_image_size(camera, mask)
        if not mask.any():
            raise InputError("the mask is black all over, which hides everything")
    mask = np.where(mask > 0, np.uint8(255), np.uint8(0))
    return lambda: mask
