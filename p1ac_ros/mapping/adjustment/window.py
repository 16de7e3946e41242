"""The last few views of a drive, whose points place the next one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from p1ac_ros.geometry.camera import focal_px, to_normalized
from p1ac_ros.geometry.correspondences import homogeneous
from p1ac_ros.geometry.poses import from_quaternion, invert, quaternion_of
from p1ac_ros.mapping.adjustment.bundles import bundle_of, distances_of
from p1ac_ros.mapping.adjustment.factor_graph import Anchor, Priors, adjusted_poses
from p1ac_ros.mapping.adjustment.registration import Shot, register
from p1ac_ros.mapping.adjustment.rounds import ROUGHNESS
from p1ac_ros.mapping.points import Points, oriented
from p1ac_ros.mapping.triangulation.epipolar import match_along_epipolar_lines
from p1ac_ros.mapping.triangulation.tracks import triangulate
from p1ac_ros.mapping.view_features import ViewFeatures, ViewRays
from p1ac_ros.support.arrays import Byte2, Float2, Index2, Single2

_VIEWS = 8  # more give a slow camera more parallax, and take longer
_GAPS = (1, 2, 4, 7)
_FREE_VIEWS = 3  # the newest, which an adjustment moves
_HELD = 1e-4  # the others' sigma, in radians and scene distances
# A step is wrong if it misplaces the points by more. Where their depths are guesses, that is by
# more than a rough pose would.
_MAX_MISS = math.radians(0.75)
_RAY_SIGMA_PX = 1.0


class Window:
    def __init__(
        self, shots: Sequence[Shot], scene_distance: float, to_unit: Callable[[Byte2], Single2]
    ) -> None:
        """The `shots` of the whole drive have the points that depth images gave."""
        self._shots, self._scene_distance, self._to_unit = shots, scene_distance, to_unit
        self.poses: dict[int, Float2] = {}
        self._matches: dict[tuple[int, int], Index2] = {}

    def add(self, view: int, pose: Float2) -> None:
        # Each pose is a product of earlier ones and their inverses, which multiplies rounding.
        pose = from_quaternion(pose[:3, 3], quaternion_of(pose))
        self.poses = dict([*self.poses.items(), (view, pose)][-_VIEWS:])
        self._matches = {k: v for k, v in self._matches.items() if k[0] in self.poses}

    def checked(self, view: int, step: Float2) -> Float2 | None:
        """The `step` from the newest view to this one, unless the images tell another.

        None if they tell nothing.
        """
        views, features, query = list(self.poses), self._features(), self._shots[view]
        positions, point_of = triangulate(features.rays(), self._all_matches(features))
        points, starts, references = oriented(features, positions, point_of), features.starts, []
        for place in reversed(range(len(views))[-_FREE_VIEWS:]):
            own, pose = self._shots[views[place]], self.poses[views[place]]
            seen = points.of(np.arange(*starts[place : place + 2])).moved(invert(pose))
            reference = Shot(own.camera, own.features, own.points.completed_by(seen))
            references.append((reference, invert(pose) @ self.poses[views[-1]], _MAX_MISS))
        references.append((self._guessed(references[0][0]), np.eye(4), ROUGHNESS))
        for reference, reference_from_newest, most in references:
            if found := register(reference, query, self._to_unit):
                if found.miss_of(reference_from_newest @ step, reference) < most:
                    return step
                if found.is_spread(query):
                    return np.asarray(invert(reference_from_newest) @ found.reference_from_query)
        return None

    def adjust(self) -> None:
        """Makes the newest views agree with the others, which keep the scale."""
        features, held = self._features(), max(len(self.poses) - _FREE_VIEWS, 2)
        matches = self._all_matches(features)
        positions, point_of = triangulate(features.rays(), matches)
        if held >= len(self.poses) or not len(positions):
            return
        poses, sigma = features.map_from_camera, _RAY_SIGMA_PX / focal_px(features.cameras[0])
        measured = distances_of([self._shots[view].points for view in self.poses])
        covariance = np.diag(np.repeat([_HELD * self._scene_distance, _HELD], 3) ** 2)
        anchors = [Anchor(n, poses[n], covariance) for n in range(held)]
        bundle = bundle_of(features, positions, point_of, sigma, measured, matches)
        self.poses = dict(
            zip(self.poses, adjusted_poses(poses, Priors(anchors=anchors), bundle), strict=True)
        )

    def _guessed(self, shot: Shot) -> Shot:
        """A camera that only turns gives no depth, and needs none: the nearest point's will do."""
        pixels, known = shot.features.pixel, shot.points.of_feature >= 0
        depths = np.full(len(pixels), self._scene_distance)
        if known.any():
            nearest = KDTree(pixels[known]).query(pixels)[1]
            depths = shot.points.positions[shot.points.of_feature[known][nearest], 2]
        rays = homogeneous(to_normalized(shot.camera, pixels)[0])
        guesses = Points(rays * depths[:, None], -rays, np.arange(len(pixels)))
        return replace(shot, points=shot.points.completed_by(guesses))

    def _features(self) -> ViewFeatures:
        shots, poses = [self._shots[view] for view in self.poses], np.array([*self.poses.values()])
        return ViewFeatures([s.camera for s in shots], poses, [s.features for s in shots])

    def _all_matches(self, features: ViewFeatures) -> Index2:
        views, starts, found = list(self.poses), features.starts, [np.empty((0, 2), np.int64)]
        rays: list[ViewRays] = features.rays()
        for i, j in combinations(range(len(views)), 2):
            if j - i in _GAPS:
                if (pair := (views[i], views[j])) not in self._matches:
                    self._matches[pair] = match_along_epipolar_lines(rays[i], rays[j])
                found.append(self._matches[pair] + starts[[i, j]])
        return np.concatenate(found)
