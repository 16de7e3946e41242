"""Correcting rough or drifting poses until the views agree with each other."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from p1ac_ros.geometry.poses import invert
from p1ac_ros.mapping.adjustment.bundles import distances_of
from p1ac_ros.mapping.adjustment.loop_closing import PoseGraph
from p1ac_ros.mapping.adjustment.loop_detection import Loop, detect_loops
from p1ac_ros.mapping.adjustment.mounts import Mounts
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
from p1ac_ros.mapping.adjustment.stereo_scale import metres_per_unit, rescaled
from p1ac_ros.mapping.points import Points, oriented
from p1ac_ros.mapping.triangulation.pairs import choose_pairs, match_pairs
from p1ac_ros.mapping.triangulation.tracks import triangulate
from p1ac_ros.mapping.view_features import ViewFeatures
from p1ac_ros.mapping.workers import Workers
from p1ac_ros.support.arrays import Byte2, Float2, Float3, Index1, Index2, Mask1, Single2
from p1ac_ros.support.errors import InputError

_ROUGH_FEATURES = 700  # a view's largest: matching in wide bands takes time as their square
_MIN_POINTS_PER_VIEW = 15
_REACH = 3.0  # scene distances, beyond which views that look alike are of different places
# Poses keep a scale that is this near to the rig's: a baseline is rarely known much better, and
# rescaling takes the map out of their frame.
_SAME_SCALE = 0.02

_log = logging.getLogger(__name__)


class PoseRefiner:
    """`roughly_adjusted` makes the poses good enough to build a map with; `adjusted` ends that."""

    def __init__(
        self,
        known: Refinement,
        mounts: Mounts,
        retrieval: Single2,
        measured: Sequence[Points],  # by depth images, in each view's frame
        to_unit: Callable[[Byte2], Single2],
        workers: Workers,
    ) -> None:
        self._known, self._retrieval, self._measured = known, retrieval, measured
        self._mounts, self._to_unit, self._workers = mounts, to_unit, workers
        self._trust: Steps | AbsolutePoses
        self._reach, self._is_rescaled = math.inf, False
        self.loops: list[Loop] = []

    def roughly_adjusted(self, view_features: ViewFeatures) -> ViewFeatures:
        rows = [np.sort(np.argsort(-f.radii_px)[:_ROUGH_FEATURES]) for f in view_features.features]
        largest = [found[own] for found, own in zip(view_features.features, rows, strict=True)]
        measured = [points.of(own) for points, own in zip(self._measured, rows, strict=True)]
        rough, mounts = replace(view_features, features=largest), self._mounts
        given = self._in_metres(rough)
        rough = rough.with_poses(mounts.view_poses(given))
        poses = None if self._known.drifts is False else self._along_the_drive(rough, measured)
        if poses is None:
            scene = self._matched(rough, self.pairs(rough.map_from_camera), measured)
            self._trust = AbsolutePoses(given)
            poses = in_rounds(scene, self._trust, progress=self._workers.progress)
        return view_features.with_poses(mounts.view_poses(poses))

    def pairs(self, poses: Float3) -> list[tuple[int, int]]:
        """The views to match, given their own poses."""
        mounts, is_drive = self._mounts, self._reach < math.inf
        near = mounts.pairs_in_sequence(poses, (1,)) if is_drive else mounts.stereo_pairs()
        alike = {*choose_pairs(poses, self._retrieval, self._reach)}
        return sorted({*near, *(alike - {pair[::-1] for pair in near})})

    def adjusted(
        self, view_features: ViewFeatures, positions: Float2, point_of: Index1, matches: Index2
    ) -> ViewFeatures:
        scene = Scene(view_features, matches, distances_of(self._measured), self._mounts)
        poses = adjusted(scene, self._trust, positions, point_of, finest_tolerance(view_features))
        return scene.with_poses(poses).view_features

    def _in_metres(self, rough: ViewFeatures) -> Float3:
        """The shots' poses, at the scale of the rig's baseline if it has one."""
        given, known = self._mounts.shot_poses(rough.map_from_camera), self._known
        scale = None if known.fixes else metres_per_unit(rough, self._mounts, self._workers)
        if scale is None and not known.has_scale:
            raise InputError(
                "the rig gives no scale, since no two of its cameras agree on the same points at "
                "once; check its calibration, or give --scale"
            )
        if scale is None or (known.has_scale and abs(scale - 1) < _SAME_SCALE):
            return given
        if known.has_scale:
            message = "by the rig's baseline, a unit of the poses is %.3g m; the map is in metres"
            _log.warning(message, scale)
        self._is_rescaled = True
        return rescaled(given, scale)

    def _along_the_drive(self, rough: ViewFeatures, measured: Sequence[Points]) -> Float3 | None:
        """None for images that turn out to be in no order."""
        mounts, known, progress = self._mounts, self._known, self._workers.progress
        given = mounts.shot_poses(rough.map_from_camera)
        self._trust = steps = Steps(given, known)
        pairs = mounts.pairs_in_sequence(rough.map_from_camera)
        scene = self._matched(rough.with_poses(mounts.view_poses(steps.start)), pairs, measured)
        scene = scene.with_poses(self._straightened(scene, steps))
        rough, is_seen = scene.view_features, _are_steps_seen(scene)
        positions, point_of = triangulate(rough.rays(), scene.matches)
        if known.drifts is None and (2 * is_seen.sum() <= len(is_seen) or not len(positions)):
            return None
        if not len(positions):
            return scene.poses
        distance = scene_distance(rough, positions, point_of)
        graph = PoseGraph(scene.poses, steps, is_seen, distance)
        shots = _shots(rough, oriented(rough, positions, point_of), measured)
        near = partial(graph.within_reach, rough.map_from_camera, mounts.shot)
        found = detect_loops(shots, mounts, self._retrieval, near, self._to_unit, self._workers)
        self.loops, self._reach = graph.close(found), _REACH * distance
        steps.loops, poses, absolute = graph.loop_links, graph.poses, AbsolutePoses(given)
        if self._is_rescaled:  # by now the whole drive has had its say
            absolute = AbsolutePoses(rescaled(given, 1 / absolute.scale_from(poses)))
        if known.drifts is None and absolute.agree_with(poses, distance):
            self._trust, poses = absolute, absolute.fitted(poses)
        elif known.drifts is None:
            _log.warning("the poses drift, so only their steps are kept, from the first image on")
        tied = [loop.inliers for loop in self.loops]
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
        return Scene(rough, matches, distances_of(measured), self._mounts)


def warn_of_loose_views(
    view_features: ViewFeatures, point_of: Index1, mounts: Mounts, names: Sequence[str]
) -> None:
    shared = np.bincount(mounts.shot[view_features.view_of[point_of >= 0]], minlength=len(names))
    if len(loose := np.flatnonzero(shared[mounts.shot] < _MIN_POINTS_PER_VIEW)):
        _log.warning(
            "%d of %d views share too few points with the others for their poses to be refined; "
            "the first is %s",
            *(len(loose), len(names), names[loose[0]]),
        )


def _are_steps_seen(scene: Scene) -> Mask1:
    """Whether enough matches on their epipolar planes span the step from each shot to the next."""
    view_features, matches = scene.view_features, scene.matches
    views, poses = view_features.view_of[matches], view_features.map_from_camera
    rays = np.concatenate([rays.direction for rays in view_features.rays()])[matches]
    normals = np.cross(poses[views[:, 1], :3, 3] - poses[views[:, 0], :3, 3], rays[:, 0])
    misses = np.abs(np.sum(normals * rays[:, 1], axis=1))
    fits = misses < finest_tolerance(view_features) * np.linalg.norm(normals, axis=1)
    shots = scene.mounts.shot[views[fits & scene.mounts.are_consecutive(views)]]
    begun, ended = (np.bincount(each, minlength=len(scene.poses)) for each in shots.T)
    return np.cumsum(begun - ended)[:-1] >= _MIN_POINTS_PER_VIEW


def _shots(rough: ViewFeatures, triangulated: Points, measured: Sequence[Points]) -> list[Shot]:
    rows = np.split(np.arange(len(triangulated.of_feature)), rough.starts[1:-1])
    return [
        Shot(camera, features, own.completed_by(triangulated.of(mine).moved(invert(pose))))
        for camera, features, pose, own, mine in zip(
            rough.cameras, rough.features, rough.map_from_camera, measured, rows, strict=True
        )
    ]
