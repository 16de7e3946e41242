"""A calibrated camera."""

import math
import numbers
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from p1ac_ros.geometry import lens as lens_kernels
from p1ac_ros.geometry.calibration import read_calibration, write_calibration
from p1ac_ros.support.arrays import Array, Float1, Float2, Float3, finite_array
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.files import PathLike, read_text, write_text
from p1ac_ros.support.images import MAX_SIDE_PX


@dataclass(frozen=True)
class Camera:
    """A pinhole camera with lens distortion. Pixel (0, 0) is the centre of the first pixel.

    `distortion` is (k1, k2, p1, p2, k3), as in ROS and OpenCV; k3, or all five, may be left out.
    """

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()
    model: str = "plumb_bob"

    def __post_init__(self) -> None:
        for name in ("width", "height"):
            side = getattr(self, name)
            if not isinstance(side, numbers.Integral) or not 1 <= int(side) <= MAX_SIDE_PX:
                raise InputError(
                    f"the image {name} must be an integer from 1 to {MAX_SIDE_PX}, not {side!r}"
                )
            object.__setattr__(self, name, int(side))
        for name in ("fx", "fy", "cx", "cy"):
            object.__setattr__(self, name, float(getattr(self, name)))
        if not (0 < self.fx < math.inf and 0 < self.fy < math.inf):
            raise InputError(
                f"the focal length must be positive and finite, not ({self.fx}, {self.fy}); "
                "is the camera calibrated?"
            )
        if not (math.isfinite(self.cx) and math.isfinite(self.cy)):
            raise InputError(f"the principal point must be finite, not ({self.cx}, {self.cy})")
        if self.model != "plumb_bob":
            raise InputError(f"the distortion model must be plumb_bob, not {self.model!r}")
        given = finite_array("the distortion", self.distortion, np.float64, (None,)).tolist()
        if len(given) not in (0, 4, 5):
            raise InputError(f"plumb_bob takes 5 distortion coefficients, not {len(given)}")
        object.__setattr__(self, "distortion", (*given, *[0.0] * (5 - len(given))))

    @classmethod
    def load(cls, path: PathLike) -> "Camera":
        """Read a ROS calibration file, as `camera_calibration` writes it."""
        text = read_text(path)
        with blaming(path):
            return cls(**read_calibration(text))

    def save(self, path: PathLike) -> None:
        size = (self.width, self.height)
        write_text(path, write_calibration(size, self.matrix, self.model, self.distortion))

    @property
    def matrix(self) -> Float2:
        """The 3x3 matrix K."""
        return np.array([[self.fx, 0, self.cx], [0, self.fy, self.cy], [0, 0, 1]])

    @cached_property
    def _lens(self) -> Float1:
        return lens_kernels.pack_lens((self.fx, self.fy, self.cx, self.cy), self.distortion)


def lens_of(camera: Camera) -> Float1:
    """The camera as kernels take it."""
    return camera._lens


def focal_px(camera: Camera) -> float:
    return (camera.fx + camera.fy) / 2


def to_pixels(camera: Camera, normalized: Array) -> tuple[Float2, Float3]:
    """Pixels (N, 2) of normalized points, and the derivatives (N, 2, 2) of that map."""
    return lens_kernels.project_all(camera._lens, np.ascontiguousarray(normalized, np.float64))


def to_normalized(camera: Camera, pixels: Array) -> tuple[Float2, Float3]:
    """Normalized, undistorted points (N, 2), and the derivatives (N, 2, 2) of that map."""
    return lens_kernels.unproject_all(camera._lens, np.ascontiguousarray(pixels, np.float64))


def project_points(camera: Camera, points_in_camera: Array) -> Float2:
    """Pixels (N, 2) of 3D points; NaN for those behind the camera."""
    depth = points_in_camera[:, 2:]
    return to_pixels(camera, points_in_camera[:, :2] / np.where(depth > 0, depth, np.nan))[0]


def check_image_size(camera: Camera, image: Array) -> None:
    height, width = image.shape[:2]
    if (width, height) != (camera.width, camera.height):
        raise InputError(
            f"the image is {width}x{height}, "
            f"but the calibration is for {camera.width}x{camera.height}"
        )
