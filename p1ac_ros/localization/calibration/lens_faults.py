"""A wrong calibration, in words."""

import numpy as np

from p1ac_ros.geometry.camera import Camera, focal_px, to_normalized
from p1ac_ros.geometry.lens import PINHOLE_MODELS
from p1ac_ros.localization.calibration.finding import Finding
from p1ac_ros.localization.calibration.lens import (
    ASPECT_RATIO,
    DISTORTION,
    FOCAL_LENGTH,
    PRINCIPAL_POINT,
    RIM,
    Lens,
    corner_radius,
)

LENS = "the calibration does not fit the images"

_ORDINARY_FOCAL_ERROR = 0.022  # is corrected without a word: 1%, and what the map's errors add
_UNDONE = 0.25  # what is left of the given distortion, if the images have none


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
