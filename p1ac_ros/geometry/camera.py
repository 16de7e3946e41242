"""A calibrated camera."""

import math
import numbers
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from p1ac_ros.geometry.lens import (
    MODELS,
    PINHOLE_MODELS,
    RANGES,
    RARE_COEFFICIENTS,
    magnification,
    pack_lens,
)
from p1ac_ros.geometry.linalg import inverse_2x2
from p1ac_ros.geometry.projection import project_all, unproject_all
from p1ac_ros.support.arrays import Array, Float1, Float2, Float3, finite_array
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import PathLike
from p1ac_ros.support.images import MAX_SIDE_PX, check_image_limits

#: Mapping works on the plane z = 1, which a wide lens's outer rays meet far away or never.
MAX_NORMALIZED_ANGLE = math.radians(80)

_MAX_COEFFICIENT = 1e15


@dataclass(frozen=True)
class Camera:
    """A camera and its lens. Pixel (0, 0) is the centre of the first pixel.

    `distortion` is as in ROS and OpenCV: (k1, k2, p1, p2, k3) for `plumb_bob`, those and
    (k4, k5, k6) for `rational_polynomial`, and (k1, k2, k3, k4) for `equidistant`. OpenCV's
    (s1, s2, s3, s4, tau_x, tau_y) may follow `rational_polynomial`'s. docs/files.md has the
    other models. `skew` is K's, in pixels.
    """

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()
    model: str = "plumb_bob"
    skew: float = 0.0

    def __post_init__(self) -> None:
        for name in ("width", "height"):
            side = getattr(self, name)
            if not isinstance(side, numbers.Integral) or not 1 <= int(side) <= MAX_SIDE_PX:
                raise InputError(
                    f"the image {name} must be an integer from 1 to {MAX_SIDE_PX}, not {side!r}"
                )
            object.__setattr__(self, name, int(side))
        check_image_limits(self.width, self.height)
        for name in ("fx", "fy", "cx", "cy", "skew"):
            object.__setattr__(self, name, float(getattr(self, name)))
        if not (0 < self.fx < math.inf and 0 < self.fy < math.inf):
            raise InputError(
                f"the focal length must be positive and finite, not ({self.fx}, {self.fy}); "
                "is the camera calibrated?"
            )
        if not (math.isfinite(self.cx) and math.isfinite(self.cy)):
            raise InputError(f"the principal point must be finite, not ({self.cx}, {self.cy})")
        if not abs(self.skew) < self.fx:
            raise InputError(f"the skew must be less than the focal length, not {self.skew}")
        object.__setattr__(self, "distortion", _coefficients(self.model, self.distortion))

    @classmethod
    def load(cls, path: PathLike) -> "Camera":
        """Read a calibration file of ROS, OpenCV, Kalibr, ORB-SLAM or stella_vslam."""
        # These two methods are released here. Files belong to `io`, which builds on this module.
        from p1ac_ros.io.calibrations.files import CalibrationFile

        return CalibrationFile(path).camera(cls)

    def save(self, path: PathLike) -> None:
        """Write the calibration in ROS's YAML."""
        from p1ac_ros.io.calibrations.files import write_calibration

        write_calibration(path, self)

    @property
    def matrix(self) -> Float2:
        """The 3x3 matrix K."""
        return np.array([[self.fx, self.skew, self.cx], [0, self.fy, self.cy], [0, 0, 1]])

    @cached_property
    def _lens(self) -> Float1:
        pinhole = (self.fx, self.fy, self.cx, self.cy, self.skew)
        return pack_lens(pinhole, self.model, self.distortion)

    @cached_property
    def _focal_px(self) -> float:
        return (self.fx + self.fy) / 2 * magnification(self._lens)


def _coefficients(model: str, distortion: tuple[float, ...]) -> tuple[float, ...]:
    """As many as the model has. Zeros at the end may be left out, or be too many."""
    if model not in MODELS:
        names = ", ".join(MODELS)
        raise InputError(f"the distortion model must be one of {names}, not {model[:40]!r}")
    count = len(MODELS[model].coefficients)
    given = finite_array("the distortion", distortion, np.float64, (None,)).tolist()
    # In the other models, a coefficient that was forgotten would make a fisheye a pinhole.
    is_plain = model in (*PINHOLE_MODELS, "equidistant") and not any(given)
    is_short = len(given) < count and len(given) not in MODELS[model].short_counts
    if model == "rational_polynomial" and any(given[count:]) and len(given) in (12, 14):
        count += len(RARE_COEFFICIENTS)
    elif any(given[count:]) or (is_short and not is_plain):
        listed = f": {', '.join(MODELS[model].coefficients)}" if count else ""
        raise InputError(f"{model} takes {count} distortion coefficients, not {len(given)}{listed}")
    for name, value in zip(MODELS[model].coefficients, given, strict=False):
        if name in RANGES and not RANGES[name][0](value):
            raise InputError(f"{model}'s {name} must be {RANGES[name][1]}, not {value:g}")
    if any(abs(value) > _MAX_COEFFICIENT for value in given):
        raise InputError(f"a distortion coefficient is over {_MAX_COEFFICIENT:g}")
    return (*given, *[0.0] * count)[:count]


def whole_sphere(width: int, height: int) -> tuple[float, float, float, float]:
    """fx, fy, cx and cy of an equirectangular image that shows every direction."""
    return width / math.tau, height / math.pi, (width - 1) / 2, (height - 1) / 2


def fitted_to(camera: Camera, width: int, height: int) -> Camera:
    """The calibration for images of this size, which must be scaled copies of the camera's."""
    across, down = width / camera.width, height / camera.height
    if across == down == 1:
        return camera
    # A side of the smaller image was rounded by up to a pixel. One that stays means a crop.
    rounding_px = abs(across - down) * min(camera.width, camera.height) / max(across, 1)
    if 1 in (across, down) or rounding_px > 1:
        raise InputError(
            f"the image is {width}x{height}, but the calibration is for "
            f"{camera.width}x{camera.height}, which is another shape"
        )
    return replace(
        camera,
        width=width,
        height=height,
        fx=camera.fx * across,
        fy=camera.fy * down,
        skew=camera.skew * across,
        # Scaling holds the image's corner still, which lies at (-0.5, -0.5).
        cx=(camera.cx + 0.5) * across - 0.5,
        cy=(camera.cy + 0.5) * down - 0.5,
    )


def without_rare_terms(camera: Camera) -> Camera:
    """Without skew, thin-prism and tilt terms, for which maps and COLMAP have no place."""
    count = len(MODELS[camera.model].coefficients)
    return replace(camera, skew=0.0, distortion=camera.distortion[:count])


def lens_of(camera: Camera) -> Float1:
    """The camera as kernels take it."""
    return camera._lens


def focal_px(camera: Camera) -> float:
    """Pixels a radian, in the middle of the image."""
    return camera._focal_px


def to_bearings(camera: Camera, pixels: Array) -> tuple[Float2, Float3]:
    """Unit rays (N, 3), and the pixels' derivatives (N, 2, 2) by each ray's tangent plane."""
    return unproject_all(camera._lens, np.ascontiguousarray(pixels, np.float64))


def project_points(camera: Camera, points_in_camera: Array) -> Float2:
    """Pixels (N, 2) of 3D points; NaN for those that the lens does not show."""
    return project_all(camera._lens, np.ascontiguousarray(points_in_camera, np.float64))[0]


def depths_of(camera: Camera, points_in_camera: Float2) -> Float1:
    """As depth images give them: along z, but along the ray for a panorama, which has no axis."""
    if camera.model == "equirectangular":
        return np.asarray(np.linalg.norm(points_in_camera, axis=1))
    return points_in_camera[:, 2]


def to_pixels(camera: Camera, normalized: Array) -> tuple[Float2, Float3]:
    """Pixels (N, 2) of normalized points, and the derivatives (N, 2, 2) of that map."""
    rays = np.column_stack([normalized, np.ones(len(normalized))])
    pixels, by_ray = project_all(camera._lens, np.ascontiguousarray(rays, np.float64))
    return pixels, np.ascontiguousarray(by_ray[:, :, :2])


def to_normalized(camera: Camera, pixels: Array) -> tuple[Float2, Float3]:
    """Normalized, undistorted points (N, 2), and the derivatives (N, 2, 2) of that map."""
    bearings = to_bearings(camera, pixels)[0]
    least = 0.0 if camera.model in PINHOLE_MODELS else math.cos(MAX_NORMALIZED_ANGLE)
    normalized = bearings[:, :2] / np.where(bearings[:, 2:] > least, bearings[:, 2:], np.nan)
    return normalized, inverse_2x2(to_pixels(camera, normalized)[1])


def check_image_size(camera: Camera, image: Array) -> None:
    height, width = image.shape[:2]
    if (width, height) != (camera.width, camera.height):
        raise InputError(
            f"the image is {width}x{height}, "
            f"but the calibration is for {camera.width}x{camera.height}"
        )
