"""A calibration, and seven offsets that correct it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from p1ac_ros.geometry.camera import Camera, focal_px, lens_of, to_normalized
from p1ac_ros.geometry.lens import (
    K1,
    K2,
    K3,
    MAX_R2,
    MODELS,
    PINHOLE_MODELS,
    RARE_COEFFICIENTS,
    SIMPLE_R2,
)
from p1ac_ros.localization.calibration.finding import Finding
from p1ac_ros.support.arrays import Float1, Float2

#: What a calibration gets wrong in one piece, and the group of each offset.
FOCAL_LENGTH, ASPECT_RATIO, PRINCIPAL_POINT, DISTORTION = GROUPS = range(4)
GROUP_OF = np.array([FOCAL_LENGTH, ASPECT_RATIO, *2 * [PRINCIPAL_POINT], *3 * [DISTORTION]])
OFFSETS = len(GROUP_OF)

#: Distortion is described this far towards the image's corner, where the offsets add up so.
RIM = 0.8
AT_THE_RIM = np.array([0, 0, 0, 0, RIM**2, RIM**4, RIM**6])
#: The step of the finite differences.
NUDGE = 1e-6

_RADIAL = {"k1": K1, "k2": K2, "k3": K3}  # an offset does nothing to a model that lacks its term

LENS = "the calibration does not fit the images"

_ORDINARY_FOCAL_ERROR = 0.022  # is corrected without a word: 1%, and what the map's errors add
_UNDONE = 0.25  # what is left of the given distortion, if the images have none


@dataclass(frozen=True, eq=False)
class Lens:
    """The offsets are of log f, of log (fx / fy), of cx and cy in image widths, and of k1, k2 and
    k3 as the share by which each moves the image's corner. So 0.01 is about as much in each."""

    given: Camera
    offsets: Float1 = field(default_factory=lambda: np.zeros(OFFSETS))

    def changed_by(self, step: Float1) -> "Lens":
        return Lens(self.given, self.offsets + step)

    @cached_property
    def is_given(self) -> bool:
        return not self.offsets.any()

    @cached_property
    def camera(self) -> Camera:
        if self.is_given:
            return self.given
        packed = self.nudged[0].tolist()
        names = MODELS[self.given.model].coefficients + RARE_COEFFICIENTS
        distortion = dict(zip(names, self.given.distortion, strict=False))
        distortion |= {name: packed[place] for name, place in _RADIAL.items() if name in names}
        fx, fy, cx, cy = packed[:4]
        skew, coefficients = self.given.skew * fx / self.given.fx, tuple(distortion.values())
        return replace(self.given, fx=fx, fy=fy, cx=cx, cy=cy, skew=skew, distortion=coefficients)

    @cached_property
    def nudged(self) -> Float2:
        """This lens as kernels take it, and then a row with each offset a little larger."""
        given, offsets = self.given, self.offsets + NUDGE * np.eye(OFFSETS + 1, OFFSETS, -1)
        packed = np.tile(lens_of(given), (len(offsets), 1))
        packed[:, :2] *= np.exp(offsets[:, :1] + offsets[:, 1:2] * (0.5, -0.5))
        packed[:, 2:4] += given.width * offsets[:, 2:4]
        corner = corner_radius(given) * np.exp(-offsets[:, :1])
        has_term = [name in MODELS[given.model].coefficients for name in _RADIAL]
        packed[:, K1 : K3 + 1] += has_term * offsets[:, 4:] / corner ** np.array([2, 4, 6])
        # Only inliers are projected, and where the given lens folds back says nothing about them.
        packed[:, MAX_R2], packed[:, SIMPLE_R2] = math.inf, math.inf if packed[0, SIMPLE_R2] else 0
        return packed


def corner_radius(camera: Camera) -> float:
    return math.hypot(camera.width, camera.height) / (camera.fx + camera.fy)


def lens_finding(lens: Lens, faults: tuple[int, ...]) -> Finding | None:
    if not faults or (faults == (FOCAL_LENGTH,) and abs(lens.offsets[0]) < _ORDINARY_FOCAL_ERROR):
        return None
    given, found = lens.given, lens.camera
    ratio = focal_px(given) / focal_px(found)
    parts = {
        FOCAL_LENGTH: f"its focal length of {focal_px(given):.1f} px is {abs(ratio - 1):.1%} too "
        f"{'long' if ratio > 1 else 'short'}, and should be {focal_px(found):.1f}",
        ASPECT_RATIO: f"its fx / fy of {given.fx / given.fy:.3f} should be "
        f"{found.fx / found.fy:.3f}, as if the images were stretched",
        PRINCIPAL_POINT: f"its principal point ({given.cx:.1f}, {given.cy:.1f}) should be "
        f"({found.cx:.1f}, {found.cy:.1f})",
        DISTORTION: _distortion(given, found),
    }
    return Finding(LENS, "; ".join(parts[group] for group in faults))


def _distortion(given: Camera, found: Camera) -> str:
    claimed, real = _bends(given, found)
    text = f"the lens moves the image's rim by {real:+.1%}, and not by {claimed:+.1%}"
    if not any(given.distortion) and given.model in PINHOLE_MODELS:
        return f"{text}, as if raw images were taken as rectified"
    if abs(real) < _UNDONE * abs(claimed):
        return f"{text}, as if rectified images were taken as raw"
    return text


def _bends(*cameras: Camera) -> list[float]:
    """Against a pinhole, at the rim or as near to it as all the lenses reach."""
    radii = RIM * corner_radius(cameras[-1]) * np.linspace(1, 0.1, 10)
    rays = [
        to_normalized(c, np.column_stack([c.cx + radii * c.fx, np.full_like(radii, c.cy)]))[0]
        for c in cameras
    ]
    bends = radii / np.linalg.norm(rays, axis=2) - 1
    return list(bends[:, np.isfinite(bends).all(axis=0).argmax()])
