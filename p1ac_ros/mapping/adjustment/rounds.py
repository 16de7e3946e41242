"""Triangulating and adjusting in turn, while the tolerance shrinks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from p1ac_ros.geometry.camera import focal_px
from p1ac_ros.mapping.adjustment.blocks import adjusted_in_blocks
from p1ac_ros.mapping.adjustment.bundles import bundle_of
from p1ac_ros.mapping.adjustment.mounts import ShotMounts
from p1ac_ros.mapping.adjustment.priors import (
    AbsolutePoses,
    Refinement,
    Steps,
    at_scale_of,
    chained,
    steps_of,
)
from p1ac_ros.mapping.triangulation.pairs import match_pairs
from p1ac_ros.mapping.triangulation.tracks import triangulate
from p1ac_ros.mapping.view_features import TOLERANCE_PX, ViewFeatures, ViewRays
from p1ac_ros.mapping.workers import Workers
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1, Index2
from p1ac_ros.support.progress import Progress, silently

#: How far a given pose, or a few steps, may misplace a point, as an angle in the view.
ROUGHNESS = math.radians(6)
ROUNDS = 4

_SCALE = 1 / 6  # of the loss, in tolerances
_SEGMENT, _OVERLAP = 48, 8  # shots; the second is on either side


@dataclass(frozen=True, eq=False)
class Scene:
    """What is adjusted. Features are numbered across the views, and poses are the shots'."""

    view_features: ViewFeatures
    matches: Index2
    distances: Float1  # by depth images, or NaN
    mounts: ShotMounts

    @property
    def poses(self) -> Float3:
        return self.mounts.shot_poses(self.view_features.map_from_camera)

    def with_poses(self, poses: Float3) -> "Scene":
        moved = self.view_features.with_poses(self.mounts.view_poses(poses))
        return replace(self, view_features=moved)

    def part(self, shots: Index1) -> "Scene":
        is_own = np.isin(self.mounts.shot, shots)
        views, inside = np.flatnonzero(is_own), is_own[self.view_features.view_of]
        matches = (np.cumsum(inside) - 1)[self.matches[inside[self.matches].all(axis=1)]]
        own, mounts = chosen_views(self.view_features, views), self.mounts.part(views)
        return Scene(own, matches, self.distances[inside], mounts)


def chosen_views(whole: ViewFeatures, views: Index1) -> ViewFeatures:
    cameras, features = [whole.cameras[v] for v in views], [whole.features[v] for v in views]
    return ViewFeatures(cameras, whole.map_from_camera[views], features)


def roughly_matched(
    rough: ViewFeatures,
    pairs: Sequence[tuple[int, int]],
    distances: Float1,
    mounts: ShotMounts,
    workers: Workers,
) -> Scene:
    matches = match_pairs(tolerating(rough, ROUGHNESS), pairs, workers, "Matching roughly")
    return Scene(rough, matches, distances, mounts)


def in_rounds(
    scene: Scene, trust: Steps | AbsolutePoses, count: int = ROUNDS, progress: Progress = silently
) -> Float3:
    """The poses after the last `count` rounds."""
    tolerances = np.geomspace(ROUGHNESS, finest_tolerance(scene.view_features), ROUNDS)[-count:]
    for tolerance in progress(tolerances, "Adjusting"):
        points = triangulate(tolerating(scene.view_features, tolerance), scene.matches)
        scene = scene.with_poses(adjusted(scene, trust, *points, tolerance))
    return scene.poses


def straightened(scene: Scene, measured: Float3, workers: Workers) -> Float3:
    """The poses with the steps that the images and the `measured` ones ask for.

    Segment by segment: unbending a whole drive swings its end by metres, which no step of
    Levenberg-Marquardt does well.
    """
    given = scene.poses
    starts = range(0, len(given) - 1, _SEGMENT)

    def prepare(start: int) -> Callable[[], Float3]:
        first, stop = max(start - _OVERLAP, 0), min(start + _SEGMENT + _OVERLAP, len(given))
        part, known = (
            scene.part(np.arange(first, stop)),
            Refinement(steps=measured[first : stop - 1]),
        )
        return partial(in_rounds, part, Steps(part.poses, known))

    parts = zip(starts, workers.run("Straightening", starts, prepare), strict=True)
    steps = [steps_of(found)[min(start, _OVERLAP) :][:_SEGMENT] for start, found in parts]
    return chained(given[0], np.concatenate([np.empty((0, 4, 4)), *steps]))


def adjusted(
    scene: Scene,
    trust: Steps | AbsolutePoses,
    positions: Float2,
    point_of: Index1,
    tolerance: float,
) -> Float3:
    """The poses after one bundle adjustment."""
    view_features, sigma = scene.view_features, _SCALE * tolerance
    poses, mounts = scene.poses, scene.mounts
    if not len(positions):
        return poses
    priors = trust.priors(poses, scene_distance(view_features, positions, point_of), sigma)
    if isinstance(trust, AbsolutePoses):
        bundle = bundle_of(view_features, positions, point_of, sigma, mounts=mounts)
        return adjusted_in_blocks(poses, priors, bundle)
    bundle = bundle_of(
        view_features, positions, point_of, sigma, scene.distances, scene.matches, mounts
    )
    poses = adjusted_in_blocks(poses, priors, bundle)
    has_scale = trust.fixes or bundle.origin.any() or np.isfinite(scene.distances).any()
    return poses if has_scale else at_scale_of(priors.links, poses)


def scene_distance(view_features: ViewFeatures, positions: Float2, point_of: Index1) -> float:
    seen, centres = point_of >= 0, view_features.map_from_camera[:, :3, 3]
    arms = positions[point_of[seen]] - centres[view_features.view_of[seen]]
    return float(np.median(np.linalg.norm(arms, axis=1)))


def finest_tolerance(view_features: ViewFeatures) -> float:
    return TOLERANCE_PX / float(np.median([focal_px(camera) for camera in view_features.cameras]))


def tolerating(view_features: ViewFeatures, angle: float) -> list[ViewRays]:
    return [replace(rays, tolerance=angle) for rays in view_features.rays()]
