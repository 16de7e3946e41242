"""How far the poses that were given are trusted: each in the map, or only their steps."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.poses import invert, offset_between, rigid, rotation_angle
from p1ac_ros.mapping.adjustment.factor_graph import OUTLIER_SIGMAS, Anchor, Link, Priors
from p1ac_ros.support.arrays import Float1, Float2, Float3, Mask1, unit_rows

# The least errors of a step, as shares of its length and of its progress. Smaller ones would let
# odometry's bias, which no count of steps averages out, bend what the images say.
_MIN_SHIFT_ERROR, _MIN_TURN_ERROR = 0.03, 0.03
_STANDSTILL = 0.3  # of the median step: the error that a step has besides its own length's
_FLAT = 1e-3  # metres and radians: wheel odometry is exactly so
_START_SIGMAS = (1e-3, 0.02)  # of the first pose, in scene distances and radians
# Poses that the images turn or move by more, after the best fit, have drifted.
_MAX_TURN, _MAX_SHIFT_OF_EXTENT, _MAX_SHIFT_OF_SCENE = math.radians(3), 0.03, 0.1
_SMOOTHED_VIEWS = 12


@dataclass(frozen=True, eq=False)
class Refinement:
    """What is known about the given poses of the images, which are in the order of a drive.

    With a rig, read "shot" for "image" below: the poses and frames are then the rig's.
    """

    drifts: bool | None = None  # as odometry does; None leaves it to the images to tell
    #: Against gravity, in the frames of those images for which an IMU measured it.
    up: dict[int, Float1] = field(default_factory=dict)
    #: The poses that are known in a map that is being extended.
    fixes: Sequence[Anchor] = ()
    #: From each image to the next, if not those of the poses. NaN where it is not known.
    steps: Float3 | None = None
    #: False if their unit is arbitrary, so that the rig must give the scale.
    has_scale: bool = True
    #: The images' stamps, and the poses at any others, in any unit. NaN where they are not known.
    stamps: Float1 | None = None
    poses_at: Callable[[Float1], Float3] | None = None


def steps_of(poses: Float3) -> Float3:
    return np.asarray(invert(poses[:-1]) @ poses[1:])


def chained(first: Float2, steps: Float3) -> Float3:
    """As true rotations: chains of the steps of chains would multiply their rounding."""
    poses = np.array(list(accumulate(steps, np.matmul, initial=first)))
    poses[:, :3, :3] = Rotation.from_matrix(poses[:, :3, :3]).as_matrix()
    return poses


def progress_of(steps: Float3, scene_distance: Float1 | float) -> Float1:
    """How much each step changes the view, as an angle."""
    lengths = np.linalg.norm(steps[:, :3, 3], axis=1)
    return np.asarray(lengths / scene_distance + rotation_angle(steps, np.eye(4)))


def at_scale_of(links: Sequence[Link], poses: Float3) -> Float3:
    """The poses, scaled about the first to fit the measured steps.

    Rays cost the same at any scale, and steps are so little of a bundle adjustment's cost that it
    stops while the scale is still a few percent off.
    """
    if not (steps := [link for link in links if link.may_be_wrong]):
        return poses
    sigmas, scale = np.array([[link.shift_sigma] for link in steps]), 1.0
    told = np.array([link.first_from_second[:3, 3] for link in steps]) / sigmas
    found = steps_of(poses)[[link.first for link in steps], :3, 3] / sigmas
    if np.sum(found * told) <= np.linalg.norm(found) * np.linalg.norm(told) / 2:  # noise at rest
        return poses
    for _ in range(3):
        weights = 1 / (1 + np.sum((told - scale * found) ** 2, axis=1) / OUTLIER_SIGMAS**2)
        scale = weights @ np.sum(told * found, axis=1) / (weights @ np.sum(found**2, axis=1))
    return rescaled(poses, scale)


def rescaled(poses: Float3, scale: float) -> Float3:
    """About the first."""
    scaled = poses.copy()
    scaled[:, :3, 3] = poses[0, :3, 3] + scale * (poses[:, :3, 3] - poses[0, :3, 3])
    return scaled


class Steps:
    """Odometry: its steps give scale and a start, and a wheeled base or an IMU says what is up."""

    def __init__(self, given: Float3, known: Refinement) -> None:
        self.measured = steps_of(given) if known.steps is None else known.steps
        self.fixes, self._up, self._height = known.fixes, known.up, None
        self.loops: Sequence[Link] = ()
        self.start = _levelled(given, known.up) if known.up else given
        if not known.fixes and is_planar(given):
            self._up, self._height = dict(enumerate(given[:, 2, :3])), float(given[0, 2, 3])
            self.start = given

    def of(self, is_kept: Mask1, poses: Float3) -> "Steps":
        """For some of the shots. Across those that are left out, the steps are those of `poses`."""
        part, rows, number = copy.copy(self), np.flatnonzero(is_kept), np.cumsum(is_kept) - 1
        is_next = (np.diff(rows) == 1)[:, None, None]
        part.measured = np.where(is_next, self.measured[rows[:-1]], steps_of(poses[rows]))
        part.start = self.start[rows] if is_kept[0] else poses[rows]
        part.fixes = [replace(f, view=int(number[f.view])) for f in self.fixes if is_kept[f.view]]
        part._up = {int(number[view]): up for view, up in self._up.items() if is_kept[view]}
        part.loops = [
            replace(link, first=int(number[link.first]), second=int(number[link.second]))
            for link in self.loops
            if is_kept[link.first] and is_kept[link.second]
        ]
        return part

    def priors(self, poses: Float3, scene_distance: float, _least: float) -> Priors:
        """The steps are taken to be as wrong as the corrections so far have shown them to be."""
        rows = np.flatnonzero(np.isfinite(self.measured[:, 0, 0]))
        measured, found = self.measured[rows], steps_of(poses)[rows]
        if not len(rows):
            return self.with_links([], scene_distance)
        # The sizes are the corrected steps': the measured ones would favour those that are short.
        lengths, progress = (
            np.linalg.norm(found[:, :3, 3], axis=1),
            progress_of(found, scene_distance),
        )
        shifts = np.linalg.norm((found - measured)[:, :3, 3], axis=1)
        shift_sigmas = _sigmas(shifts, lengths, _MIN_SHIFT_ERROR, _FLAT * scene_distance)
        turn_sigmas = _sigmas(rotation_angle(found, measured), progress, _MIN_TURN_ERROR, _FLAT)
        links = map(Link, rows.tolist(), (rows + 1).tolist(), measured, shift_sigmas, turn_sigmas)
        return self.with_links([*links, *self.loops], scene_distance)

    def with_links(self, links: Sequence[Link], scene_distance: float) -> Priors:
        sigmas = np.repeat([_START_SIGMAS[0] * scene_distance, _START_SIGMAS[1]], 3)
        anchors = self.fixes or [Anchor(0, self.start[0], np.diag(sigmas**2))]
        return Priors(links, anchors, self._up, self._height)


class AbsolutePoses:
    """Poses that are rough, but in the frame and scale that the map is to have."""

    def __init__(self, given: Float3) -> None:
        self.start = given

    def priors(self, poses: Float3, scene_distance: float, least: float) -> Priors:
        """They are taken to be as wrong as the corrections so far have shown them to be."""
        shift, turn = _rms_errors(poses, self.start)
        sigmas = max(shift / math.sqrt(3), least * scene_distance), max(turn / math.sqrt(3), least)
        covariance = np.diag(np.repeat(sigmas, 3) ** 2)
        return Priors(anchors=[Anchor(v, pose, covariance) for v, pose in enumerate(self.start)])

    def fitted(self, poses: Float3) -> Float3:
        """`poses`, moved and scaled onto these."""
        fitted, middle = self._turned(poses), self.start[:, :3, 3].mean(axis=0)
        fitted[:, :3, 3] = middle + self.scale_from(poses) * _arms(fitted)
        return fitted

    def scale_from(self, poses: Float3) -> float:
        """What `poses` must be multiplied by to have the size of these."""
        arms = _arms(self._turned(poses))
        scale = np.sum(arms * _arms(self.start)) / np.sum(arms**2) if arms.any() else 1
        return float(scale) if scale > 0 else 1.0

    def _turned(self, poses: Float3) -> Float3:
        turns = self.start[:, :3, :3] @ poses[:, :3, :3].swapaxes(1, 2)
        return np.asarray(rigid(Rotation.from_matrix(turns).mean().as_matrix(), 0) @ poses)

    def agree_with(self, poses: Float3, scene_distance: float) -> bool:
        """Drift is smooth along the sequence, and the noise of rough poses averages out."""
        offsets = np.array(list(map(offset_between, self.fitted(poses), self.start)))
        smooth = uniform_filter1d(offsets, min(_SMOOTHED_VIEWS, len(poses) // 2 + 1), axis=0)
        shift, turn = np.sqrt((smooth**2).reshape(-1, 2, 3).sum(axis=2).mean(axis=0))
        extent = np.linalg.norm(np.ptp(poses[:, :3, 3], axis=0))
        most = _MAX_SHIFT_OF_EXTENT * extent + _MAX_SHIFT_OF_SCENE * scene_distance
        return bool(turn < _MAX_TURN and shift < most)


def is_planar(poses: Float3) -> bool:
    """Whether they keep their height and their tilt, as a wheeled base's odometry does."""
    return bool(np.ptp(poses[np.isfinite(poses[:, 2, 3]), 2], axis=0).max() < _FLAT)


def _arms(poses: Float3) -> Float2:
    return np.asarray(poses[:, :3, 3] - poses[:, :3, 3].mean(axis=0))


def _rms_errors(poses: Float3, given: Float3) -> tuple[float, float]:
    shifts = np.linalg.norm((poses - given)[:, :3, 3], axis=1)
    return math.sqrt(np.mean(shifts**2)), math.sqrt(np.mean(rotation_angle(poses, given) ** 2))


def _sigmas(errors: Float1, sizes: Float1, least_share: float, least_size: float) -> Float1:
    sizes = sizes + max(_STANDSTILL * float(np.median(sizes)), least_size)
    return sizes * max(1.5 * float(np.median(errors / sizes)), least_share)


def _levelled(poses: Float3, up: dict[int, Float1]) -> Float3:
    """Turned about the first, so that z is up on average."""
    mean: Float2 = unit_rows(np.sum([poses[view, :3, :3] @ each for view, each in up.items()], 0))[
        None
    ]
    turn, first = Rotation.align_vectors([[0, 0, 1]], mean)[0].as_matrix(), poses[0, :3, 3]
    return np.asarray(rigid(turn, first - turn @ first) @ poses)
