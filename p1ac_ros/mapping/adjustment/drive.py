"""A drive's shots in a chain, with the steps that the images and the given poses agree on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import median_filter

from p1ac_ros.geometry.poses import invert, rotation_angle
from p1ac_ros.mapping.adjustment.bundles import distances_of
from p1ac_ros.mapping.adjustment.lag import lagged
from p1ac_ros.mapping.adjustment.mounts import ShotMounts
from p1ac_ros.mapping.adjustment.priors import Refinement, chained, progress_of, steps_of
from p1ac_ros.mapping.adjustment.registration import Shot, shots_of
from p1ac_ros.mapping.adjustment.rounds import (
    Scene,
    roughly_matched,
    scene_distance,
    straightened,
)
from p1ac_ros.mapping.adjustment.step_check import are_steps_seen, mended
from p1ac_ros.mapping.adjustment.window import Window
from p1ac_ros.mapping.depth.consistency import in_unit_of_poses
from p1ac_ros.mapping.points import Points, oriented
from p1ac_ros.mapping.triangulation.tracks import triangulate
from p1ac_ros.mapping.view_features import ViewFeatures
from p1ac_ros.mapping.workers import Workers
from p1ac_ros.support.arrays import Byte2, Float1, Float3, Mask1, Single2

_PASSES = 3  # of straightening, while the images find new steps
# The images contradict a step that is off by more than this angle, and this share of itself.
_WRONG_ANGLE, _WRONG_SHARE = np.radians(1.5), 0.5
# Where they see nothing, a step is a jump if it is this many times as fast as those around it, and
# as a brisk robot: in metres and radians a second.
_FASTER, _BRISK, _AROUND = 4.0, np.array([1.0, 2.0]), 9
_ROOM = 3.0  # metres to the scene, where no point tells


@dataclass(frozen=True, eq=False)
class Drive:
    scene: Scene
    shots: Sequence[Shot]  # of each view
    scene_distance: float
    given: Float3  # without the lag
    lag: float
    measured: Float3  # the given steps, and NaN for those that have lost their weight
    is_seen: Mask1  # the images have measured the step
    is_tied: Mask1  # they have at least borne it out
    is_wrong: Mask1


def straight_drive(
    rough: ViewFeatures,
    mounts: ShotMounts,
    depths: Sequence[Points],
    known: Refinement,
    to_unit: Callable[[Byte2], Single2],
    workers: Workers,
) -> Drive:
    given, lag = mounts.shot_poses(rough.map_from_camera), 0.0
    told = measured = steps_of(given) if known.steps is None else known.steps
    poses, is_wrong = given, np.zeros(len(told), bool)
    for number in range(_PASSES):
        rough = rough.with_poses(mounts.view_poses(poses))
        pairs = mounts.pairs_in_sequence(rough.map_from_camera)
        scene = roughly_matched(rough, pairs, distances_of(depths), mounts, workers)
        scene = scene.with_poses(straightened(scene, measured, workers))
        rough, is_seen = scene.view_features, are_steps_seen(scene)
        positions, point_of = triangulate(rough.rays(), scene.matches)
        distance = scene_distance(rough, positions, point_of) if len(positions) else _ROOM
        points = oriented(rough, positions, point_of)
        usable = in_unit_of_poses(rough, depths, points)
        alone = list(map(Shot, rough.cameras, rough.features, usable))
        window = partial(Window, alone, distance, to_unit)
        poses, is_tied, is_new = mended(scene, point_of, window, workers.progress)
        is_tied, is_late = is_tied | is_seen, False
        if known.stamps is not None and known.poses_at is not None and not lag:
            timed = given, known.stamps, known.poses_at
            lag, given = lagged(*timed, poses, is_seen | is_new, distance)
            if is_late := bool(lag):
                told = np.where(np.isfinite(told), steps_of(given), np.nan)
        found = steps_of(poses)
        errors = progress_of(invert(told) @ found, distance)
        most = np.maximum(_WRONG_ANGLE, _WRONG_SHARE * progress_of(found, distance))
        was_wrong, is_wrong = is_wrong, is_tied & (errors > most)
        is_jump = ~is_tied & _are_too_fast(found, known.stamps)
        found[is_jump] = np.eye(4)
        is_wrong |= is_jump | (was_wrong & ~is_tied)
        measured = np.where(is_wrong[:, None, None], np.nan, told)
        if is_late:
            found = np.where(~is_tied[:, None, None] & np.isfinite(measured), told, found)
        poses = chained(given[0], found)
        if not (is_new.any() or is_late or (is_wrong.any() and not number)):
            break
    shots = shots_of(rough, points, usable)
    return Drive(
        scene.with_poses(poses), shots, distance, given, lag, measured, is_seen, is_tied, is_wrong
    )


def _are_too_fast(steps: Float3, stamps: Float1 | None) -> Mask1:
    if stamps is None or not len(steps):
        return np.zeros(len(steps), bool)
    sizes = [np.linalg.norm(steps[:, :3, 3], axis=1), rotation_angle(steps, np.eye(4))]
    speeds = np.transpose(sizes / np.maximum(np.abs(np.diff(stamps)), 0.03))
    usual = np.maximum(median_filter(speeds, (_AROUND, 1), mode="mirror"), _BRISK)
    return np.asarray((speeds > _FASTER * usual).any(axis=1))
