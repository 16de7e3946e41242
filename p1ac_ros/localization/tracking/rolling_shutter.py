"""Rolling shutters, which read their rows one after another and so shear a moving image.

Before a wall, a pose that is tilted by many degrees fits such an image almost as well as the true
one. Nobody knows their camera's readout time, and it may be zero. So the turn during the readout is
fitted together with the pose, and taken only if the residuals clearly ask for it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from p1ac_ros.geometry.bearings import bearings_of, pixel_offsets, pose_jacobian
from p1ac_ros.geometry.linalg import combine, cross, dot, load_pose, scaled, transposed
from p1ac_ros.geometry.poses import motion_between, offset_by
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.estimation import pixel_weights
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.verification.covariance import correlation_factor
from p1ac_ros.support.arrays import Float1, Float2
from p1ac_ros.support.jit import kernel
from p1ac_ros.support.timing import timed

#: The standard deviation of a readout time that nobody has measured, in seconds.
UNKNOWN_READOUT = 0.02

_SHORTEST_INTERVAL = 1 / 30  # seconds: stamps that are closer are taken to be wrong
# The threshold grows by this many standard deviations of the shear at the image's top, up to a
# limit. More keeps the track in a fast turn, and admits outliers.
_ALLOWED_SIGMAS, _MAX_ALLOWANCE_PX = 0.8, 8.0
_WORTH_FITTING = math.radians(0.6)  # less corrects slower turns, and slows more frames
_ANY_TURN = math.radians(5)  # during the readout, where the motion is not known
_ACROSS = 0.15  # of the turn, about other axes than the last motion's: more follows a jerk
_UNEXPECTED_SIGMAS = 3.0  # beyond this, any turn is allowed: more holds on to a wrong expectation
_SIGNIFICANT = 16.0  # chi-squared: less shears a global shutter's image to fit the map's errors
# Blurred patches stay near where they were expected, and hide most of the shear. So a mere
# suspicion is followed up if it would turn the pose this far, and the patches are aligned anew
# until it turns less than this. Less of each is safer, and takes longer.
_SUSPICIOUS, _HIGH_STAKE, _CONVERGED, _ROUNDS = 3.0, math.radians(1), math.radians(0.2), 6
_NO_TURN = np.zeros(3)


class ShearFit(NamedTuple):
    """A least-squares step in the turn during the readout, with the pose free to follow."""

    information: Float2  # (K, K)
    gradient: Float1
    following: Float2  # (6, K + 1): the pose's offset by the unknowns, and then without a step
    excess: float  # the variance that the step would leave, for a residual of weight one

    @classmethod
    def of(
        cls, index: MapIndex, frame: Frame, pose: Float2, seen: Correspondences, axes: Float2
    ) -> "ShearFit":
        """The turn is `axes` (3, K) times K unknowns."""
        poses, positions = pose @ frame.layout.rig_from_cameras, index.positions(seen.observation)
        residual = pixel_offsets(
            seen.bearing, seen.jacobian, bearings_of(positions, seen.camera, poses)
        )
        by_pose = pose_jacobian(positions, seen.camera, seen.bearing, seen.jacobian, poses, pose)
        # A row that is read later sees the rig turned further.
        by_turn = by_pose[:, :, 3:] @ (pose[:3, :3] @ axes) * _row_times(frame, seen)[:, None, None]
        roots = np.sqrt(pixel_weights(index, seen, pose, frame.layout))[:, None, None]
        rows = np.nan_to_num(roots * np.dstack([by_pose, by_turn, residual])).reshape(
            2 * len(seen), -1
        )
        system = rows.T @ rows
        system += 1e-9 * np.diag(system.diagonal() + 1)
        following = -np.linalg.solve(system[:6, :6], system[:6, 6:])
        reduced = system[6:, 6:] + system[6:, :6] @ following
        information, gradient = reduced[:-1, :-1], reduced[:-1, -1]
        left = reduced[-1, -1] - gradient @ np.linalg.solve(information, gradient)
        return cls(information, gradient, following, max(left / max(len(rows) - 9, 1), 1e-3))


@dataclass(frozen=True, eq=False)
class RollingShutter:
    """What may be left to correct in a frame: a turn of `spread` times a standard normal vector."""

    spread: Float2 | None = None
    allowance_px: float = 0.0  # the error that a pose without correction must be allowed

    @classmethod
    def between(cls, last: Fix, frame: Frame, pose: Float2) -> "RollingShutter":
        interval, pose_before, turn = frame.stamp - last.frame.stamp, last.pose, _NO_TURN
        seconds = interval if interval > _SHORTEST_INTERVAL else _SHORTEST_INTERVAL
        if (attitude := frame.attitude) is not None and attitude.readout_error is not None:
            # What the gyroscope failed to predict, it has also failed to correct.
            measured = attitude.turn_since(last.frame.attitude)
            pose_before = last.pose if measured is None else last.pose @ measured
            turn = attitude.readout_error * attitude.angular_velocity
        mounting = frame.layout.rig_from_cameras[last.support.leading_camera]
        motion, share = motion_between(pose_before, pose), UNKNOWN_READOUT / seconds
        turn, size = _largest_turn(turn, motion, share, mounting, last.scene_distance)
        allowance_px = min(_ALLOWED_SIGMAS * size * frame.layout.focal_px / 2, _MAX_ALLOWANCE_PX)
        if size < _WORTH_FITTING:
            return cls(None, allowance_px)
        return cls(np.outer(turn, turn / size) + _ACROSS * size * np.eye(3), allowance_px)

    @classmethod
    def unknown(cls, frame: Frame) -> "RollingShutter":
        """For a frame that does not follow from another. The fit could hide a wrong lens."""
        return cls(_ANY_TURN * np.eye(3) if frame.is_lens_sure else None)

    @timed("shutter")
    def corrected(
        self, index: MapIndex, fix: Fix, match: Callable[[Frame, Float2], Fix | None]
    ) -> Fix | None:
        """The fix itself if it shows no shear. Else `match` makes that of the middle row's time."""
        if (spread := self.spread) is None:
            return fix
        found, turn = fix, np.zeros(3)
        for number in range(_ROUNDS):
            fit = ShearFit.of(index, found.frame, found.pose, found.inliers, spread)
            variance = fit.excess * correlation_factor(found, fit.excess)
            information = fit.information / variance + np.eye(3)
            step = -np.linalg.solve(information, fit.gradient / variance + turn)
            offset, evidence = fit.following[:, :3] @ step, step @ information @ step
            stake = math.hypot(*offset[3:])
            if not number and evidence < (_SUSPICIOUS if stake > _HIGH_STAKE else _SIGNIFICANT):
                return fix
            is_narrow = spread.diagonal().min() < _ANY_TURN and fix.frame.is_lens_sure
            if is_narrow and math.hypot(*(turn + step)) > _UNEXPECTED_SIGMAS:
                # The shear has also bent the pose that the spread was taken from.
                return RollingShutter(spread + _ANY_TURN * np.eye(3)).corrected(index, fix, match)
            if number and stake < _CONVERGED:
                break
            frame, turn = found.frame.turning_by(spread @ step), turn + step
            if (again := match(frame, offset_by(found.pose, offset))) is None:
                return None if number or evidence >= _SIGNIFICANT else fix
            found = again
        if turn @ information @ turn < _SIGNIFICANT:
            return fix
        covariance = np.linalg.inv(information)
        # In the units of least squares, which the published covariance widens.
        loose = fit.following[:, :3] @ covariance @ fit.following[:, :3].T * fit.excess / variance
        wider = found.consensus.covariance + (loose + loose.T) / 2
        return replace(found, consensus=replace(found.consensus, covariance=wider))


@kernel
def _largest_turn(
    known: Float1, motion: Float1, share: float, rig_from_camera: Float2, scene_distance: float
) -> tuple[Float1, float]:
    """With its angle: the `known` one, that of a `share` of the motion, or the one that would move
    the image as that does. A shear can make a turn pass for a shift across the view."""
    axis = transposed(load_pose(rig_from_camera)[0])[2]
    own = scaled(share, (motion[3], motion[4], motion[5]))
    across = cross(axis, (motion[0], motion[1], motion[2]))
    largest = known[0], known[1], known[2]
    for turn in (own, combine(1.0, own, share / scene_distance, across)):
        largest = turn if dot(turn, turn) > dot(largest, largest) else largest
    return np.array(largest), math.sqrt(dot(largest, largest))


def _row_times(frame: Frame, seen: Correspondences) -> Float1:
    """When each pixel was read, in readout times from the middle row."""
    heights = np.ones(len(frame.layout.corners))
    for image in frame.images:
        heights[image.number] = image.camera.height
    return np.asarray(seen.pixel[:, 1] / heights[seen.camera] - 0.5)
