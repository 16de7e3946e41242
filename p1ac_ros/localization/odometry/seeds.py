"""The points that a new keyframe starts with: those of known depth, and corners between them."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from p1ac_ros.geometry.projection import unproject_all
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.frames import CameraImage
from p1ac_ros.localization.oriented_points import OrientedPoints
from p1ac_ros.support.arrays import Float1, Float2, Mask1

_FEATURES = 250  # in view at once: more drift less, and take longer
_CORNER_QUALITY = 0.01  # of the best corner's: less fills bare walls, with patches that slide
_MIN_DEPTH_SIGMA = 0.01  # relative: less lets the map's errors bend the window


class Seeds(NamedTuple):
    pixel: Float2
    inverse_depth: Float1  # along the ray
    sigma: Float1  # of that
    normal: Float2  # in the camera's frame
    is_known: Mask1

    @classmethod
    def known(cls, points: OrientedPoints, inliers: Correspondences, pose: Float2) -> "Seeds":
        """An image's inliers. Their depths hand the scale on."""
        rows = inliers.observation
        depth = np.linalg.norm(points.observation_position[rows] - pose[:3, 3], axis=1)
        relative = np.linalg.norm(points.observation_depth_error[rows], axis=1) / depth
        normal = points.observation_normal[rows] @ pose[:3, :3]
        sigma = np.hypot(relative, _MIN_DEPTH_SIGMA) / depth
        return cls(inliers.pixel, 1 / depth, sigma, normal, np.ones(len(rows), bool))

    def joined(self, other: "Seeds") -> "Seeds":
        return Seeds(*map(np.concatenate, zip(self, other, strict=True)))

    def taken(self, rows: Mask1) -> "Seeds":
        return Seeds(*(column[rows] for column in self))

    def corners_between(self, image: CameraImage) -> "Seeds":
        """Each takes its nearest neighbour's depth as a loose guess, and faces the camera."""
        level = min(image.noise.finest_level + 1, len(image.pyramid.levels) - 1)
        grey, step = image.pyramid.level(level), 2**level
        spacing = math.sqrt(grey.size / _FEATURES) / 1.5
        free = image.usable[::step, ::step].copy()
        for column, row in (self.pixel / step).astype(int).tolist():
            cv2.circle(free, (column, row), round(spacing), 0, -1)
        wanted = max(_FEATURES - len(self.pixel), _FEATURES // 5)
        corners = cv2.goodFeaturesToTrack(grey, wanted, _CORNER_QUALITY, spacing, mask=free)
        pixel = step * np.reshape([] if corners is None else corners, (-1, 2)).astype(float)
        offsets = (pixel @ (1, 1j))[:, None] - self.pixel @ (1, 1j)
        guess = self.inverse_depth[np.abs(offsets).argmin(axis=1)]
        sigma = np.maximum(guess, np.median(self.inverse_depth))
        normal = -unproject_all(image.lens, pixel)[0]
        return Seeds(pixel, guess, sigma, normal, np.zeros(len(pixel), bool))
