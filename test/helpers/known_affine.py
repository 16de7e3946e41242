"""How well a detector's frames measure a known affine."""

import cv2
import numpy as np

from p1ac_ros.features.description.matching import mutual_matches

_TURN = cv2.getRotationMatrix2D((0, 0), 50, 1)[:, :2]
#: A wall seen from 48 degrees aside, by a camera that is rolled too.
AFFINE = _TURN @ np.diag([1.25, 0.83]) @ cv2.getRotationMatrix2D((0, 0), 20, 1)[:, :2]


def affine_errors(extractors, level=0):
    """For each right match between a texture and its warp: the error of its affine."""
    rng = np.random.default_rng(1)
    layers = [s * cv2.GaussianBlur(rng.normal(size=(320, 320)), (0, 0), s) for s in (2, 4, 8)]
    texture = np.clip(128 + 90 * sum(layers), 0, 255).astype(np.uint8)
    shift = 160 - AFFINE @ (160, 160)
    warped = cv2.warpAffine(
        texture, np.column_stack([AFFINE, shift]), (320, 320), flags=cv2.INTER_CUBIC
    )
    first, second = (extractors.detect(image, 400, None, level) for image in (texture, warped))
    descriptors = (extractors.unit_descriptors(found.descriptor) for found in (first, second))
    rows, columns = mutual_matches(*descriptors, 0.9)[0].T
    misses = np.linalg.norm(first.pixel[rows] @ AFFINE.T + shift - second.pixel[columns], axis=1)
    affines = second.frame[columns] @ np.linalg.inv(first.frame[rows])
    return np.linalg.norm(affines[misses < 2] - AFFINE, axis=(1, 2))
