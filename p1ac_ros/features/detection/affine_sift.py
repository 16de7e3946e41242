"""RootSIFT features whose angle and descriptor come from the affine-normalized patch."""

from p1ac_ros.features.description.gradients import (
    RIM,
    dominant_angles,
    gaussian_window,
    patch_gradients,
    sift_descriptors,
)
from p1ac_ros.features.description.normalized_patches import normalized_patches
from p1ac_ros.features.detection.baumberg import adapted_frames
from p1ac_ros.features.detection.sift import detect_blobs, rotations
from p1ac_ros.features.local_features import Features
from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.support.arrays import Byte2

_ANGLE_SIDE, _ANGLE_STEP = 17, 0.7  # patch pixels, and radii for each
_ANGLE_WINDOW = gaussian_window(_ANGLE_SIDE, 3.5)
_SIDE, _STEP = 25, 0.7


def detect_affine_features(
    grey: Byte2, limit: int, mask: Byte2 | None = None, level: int = 0
) -> Features:
    pixels, radii_px = detect_blobs(grey, limit, mask, level)
    if not len(pixels):
        return Features.none()
    pyramid = Pyramid.of(grey)
    shapes = adapted_frames(pyramid, pixels, radii_px)
    patches = normalized_patches(pyramid, pixels, _ANGLE_STEP * shapes, _ANGLE_SIDE + 2 * RIM)
    rows, angles = dominant_angles(*patch_gradients(patches), _ANGLE_WINDOW)
    if not len(rows):
        return Features.none()
    pixels, frames = pixels[rows], shapes[rows] @ rotations(angles)
    patches = normalized_patches(pyramid, pixels, _STEP * frames, _SIDE + 2 * RIM)
    return Features(pixels, frames, sift_descriptors(*patch_gradients(patches)))
