"""Correcting rough or drifting poses until the views agree with each other."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from p1ac_ros.geometry.poses import invert
from p1ac_ros.mapping.adjustment.bundles import distances_of
from p1ac_ros.mapping.adjustment.loop_closing import PoseGraph
from p1ac_ros.mapping.adjustment.loop_detection import Loop, detect_loops
from p1ac_ros.mapping.adjustment.priors import AbsolutePoses, Refinement, Steps
from p1ac_ros.mapping.adjustment.registration import Shot
from p1ac_ros.mapping.adjustment.rounds import (
    ROUGHNESS,
    Scene,
    adjusted,
    finest_tolerance,
    in_rounds,
    scene_distance,
    straightened,
    tolerating,
)
from p1ac_ros.mapping.points import Points, oriented
from p1ac_ros.mapping.triangulation.pairs import choose_pairs, match_pairs, pairs_in_sequence
from p1ac_ros.mapping.triangulation.tracks import triangulate
from p1ac_ros.mapping.view_features import ViewFeatures
from p1ac_ros.mapping.workers import Workers
from p1ac_ros.support.arrays import Byte2, Float2, Float3, Index1, Index2, Mask1, Single2

_ROUGH_FEATURES = 700  # a view's largest: matching in wide bands takes time as their square
_MIN_POINTS_PER_VIEW = 15
_REACH = 3.0  # scene distances, beyond which views that look alike are of different places

_log = logging.getLogger(__name__)


class PoseRefiner:
    """`roughly_adjusted` makes the poses good enough to build a map with; `adjusted` ends that."""

    def __init__(
        self,
        known: Refinement,
        retrieval: Single2,
        measured: Sequence[Points],  # by depth images, in each view's frame
        to_unit: Callable[[Byte2], Single2],
        workers: Workers,
    ) -> None:
        self._known, self._retrieval, self._measured = known, retrieval, measured
        self._to_unit, self._workers = to_unit, workers
        self._trust: Steps | AbsolutePoses
        self._reach = math.inf
        self.loops: list[Loop] = []

    def roughly_adjusted(self, view_features: ViewFeatures) -> ViewFeatures:
        rows = [np.sort(np.argsort(-f.radii_px)[:_ROUGH_FEATURES]) for f in view_features.features]
        largest = [found[own] for found, own in zip(view_features.features, rows, strict=True)]
        measured = [points.of(own) for points, own in zip(self._measured, rows, strict=True)]
        rough = replace(view_features, features=largest)
        poses = None if self._known.drifts is False else self._along_the_drive(rough, measured)
        if poses is None:
            given = rough.map_from_camera
            scene = self._matched(rough, choose_pairs(given, self._retrieval), measured)
            self._trust = AbsolutePoses(given)
            poses = in_rounds(scene, self._trust, progress=self._workers.progress)
        return view_features.with_poses(poses)

    def pairs(self, poses: Float3) -> list[tuple[int, int]]:
        """The views to match once their poses are good."""
        alike = choose_pairs(poses, self._retrieval, self._reach)
        return (
            sorted({*alike, *pairs_in_sequence(poses, (1,))}) if self._reach < math.inf else alike
        )

    def adjusted(
        self, view_features: ViewFeatures, positions: Float2, point_of: Index1, matches: Index2
    ) -> ViewFeatures:
        scene = Scene(view_features, matches, distances_of(self._measured))
        tolerance = finest_tolerance(view_features)
        return view_features.with_poses(
            adjusted(scene, self._trust, positions, point_of, tolerance)
        )

    def _along_the_drive(self, rough: ViewFeatures, measured: Sequence[Points]) -> Float3 | None:
        """None for images that turn out to be in no order."""
        given, known, progress = rough.map_from_camera, self._known, self._workers.progress
        self._trust = steps = Steps(given, known)
        scene = self._matched(rough.with_poses(steps.start), pairs_in_sequence(given), measured)
        scene = scene.with_poses(self._straightened(scene, steps))
        rough, is_seen = scene.view_features, _are_steps_seen(scene)
        positions, point_of = triangulate(rough.rays(), scene.matches)
        if known.drifts is None and (2 * is_seen.sum() <= len(is_seen) or not len(positions)):
            return None
        if not len(positions):
            return rough.map_from_camera
        distance = scene_distance(rough, positions, point_of)
        graph = PoseGraph(rough.map_from_camera, steps, is_seen, distance)
        shots = _shots(rough, oriented(rough, positions, point_of), measured)
        found = detect_loops(
            shots, self._retrieval, graph.within_reach, self._to_unit, self._workers
        )
        self.loops, self._reach = graph.close(found), _REACH * distance
        steps.loops, poses, absolute = graph.loop_links, graph.poses, AbsolutePoses(given)
        if known.drifts is None and absolute.agree_with(poses, distance):
            self._trust, poses = absolute, absolute.fitted(poses)
        elif known.drifts is None:
            _log.warning("the poses drift, so only their steps are kept, from the first image on")
        starts = rough.starts
        tied = [loop.inliers + starts[[loop.earlier, loop.later]] for loop in self.loops]
        scene = replace(scene.with_poses(poses), matches=np.concatenate([scene.matches, *tied]))
        return in_rounds(scene, self._trust, 2, progress)

    def _straightened(self, scene: Scene, steps: Steps) -> Float3:
        if steps.fixes:  # they have unbent it
            return in_rounds(scene, steps, progress=self._workers.progress)
        return straightened(scene, self._workers)

    def _matched(
        self, rough: ViewFeatures, pairs: Sequence[tuple[int, int]], measured: Sequence[Points]
    ) -> Scene:
        rays = tolerating(rough, ROUGHNESS)
        matches = match_pairs(rays, pairs, self._workers, "Matching roughly")
        return Scene(rough, matches, distances_of(measured))


def warn_of_loose_views(
    view_features: ViewFeatures, point_of: Index1, names: Sequence[str]
) -> None:
    shared = np.bincount(view_features.view_of[point_of >= 0], minlength=len(names))
    if len(loose := np.flatnonzero(shared < _MIN_POINTS_PER_VIEW)):
        _log.warning(
            "%d of %d views share too few points with the others for their poses to be refined; "
            "the first is %s",
            *(len(loose), len(names), names[loose[0]]),
        )


def _are_steps_seen(scene: Scene) -> Mask1:
    """Whether each view has enough matches with the next that lie on their epipolar planes."""
    view_features, matches = scene.view_features, scene.matches
    views, poses = view_features.view_of[matches], view_features.map_from_camera
    rays = np.concatenate([rays.direction for rays in view_features.rays()])[matches]
    normals = np.cross(poses[views[:, 1], :3, 3] - poses[views[:, 0], :3, 3], rays[:, 0])
    misses = np.abs(np.sum(normals * rays[:, 1], axis=1))
    fits = misses < finest_tolerance(view_features) * np.linalg.norm(normals, axis=1)
    counts = np.bincount(views[fits & (views[:, 1] == views[:, 0] + 1), 0], minlength=len(poses))
    return counts[:-1] >= _MIN_POINTS_PER_VIEW


def _shots(rough: ViewFeatures, triangulated: Points, measured: Sequence[Points]) -> list[Shot]:
    rows = np.split(np.arange(len(triangulated.of_feature)), rough.starts[1:-1])
    return [
        Shot(camera, features, own.completed_by(triangulated.of(mine).moved(invert(pose))))
        for camera, features, pose, own, mine in zip(
            rough.cameras, rough.features, rough.map_from_camera, measured, rows, strict=True
        )
    ]
