"""Scoring poses against the truth, with no trajectory alignment."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.poses import offset_between, pose_error
from p1ac_ros.io.recording import Recording
from p1ac_ros.io.trajectory import read_trajectory
from p1ac_ros.localization.result import Result
from p1ac_ros.localization.verification.covariance import CHI_SQUARED_95
from p1ac_ros.support.arrays import Float1, Float2, Mask1
from p1ac_ros.support.errors import InputError

WRONG_FACTOR = 5


@dataclass(frozen=True)
class Tolerance:
    distance: float = 0.05
    angle_deg: float = 5.0

    def __str__(self) -> str:
        return f"{100 * self.distance:g} cm and {self.angle_deg:g} degrees"


@dataclass(frozen=True, eq=False)
class Score:
    """A frame without a pose counts as infinitely far off, but not as wrong."""

    distance: Float1
    angle_deg: Float1
    tolerance: Tolerance

    @classmethod
    def of(
        cls, poses: Sequence[Float2 | None], truths: Sequence[Float2], tolerance: Tolerance
    ) -> "Score":
        errors = np.array(
            [
                (math.inf, math.inf) if pose is None else pose_error(pose, truth)
                for pose, truth in zip(poses, truths, strict=True)
            ]
        )
        return cls(errors[:, 0], np.degrees(errors[:, 1]), tolerance)

    @property
    def is_right(self) -> Mask1:
        return self._in_tolerances <= 1

    @property
    def is_wrong(self) -> Mask1:
        return (self._in_tolerances > WRONG_FACTOR) & np.isfinite(self.distance)

    @property
    def recall(self) -> float:
        return float(self.is_right.mean())

    @property
    def wrong(self) -> int:
        return int(self.is_wrong.sum())

    @property
    def median_distance(self) -> float:
        return float(np.median(self.distance))

    @property
    def _in_tolerances(self) -> Float1:
        tolerance = self.tolerance
        return np.maximum(self.distance / tolerance.distance, self.angle_deg / tolerance.angle_deg)


def holds_truth(pose: Float2, covariance: Float2, truth: Float2) -> bool:
    """Whether the pose's 95% ellipsoid does."""
    error = offset_between(pose, truth)
    return bool(error @ np.linalg.solve(covariance, error) < CHI_SQUARED_95[6])


def covered_share(results: Sequence[Result], truths: Sequence[Float2]) -> float:
    """The share of the fixes whose 95% ellipsoid holds the truth; NaN if there are none."""
    inside = [
        holds_truth(result.map_from_camera, result.covariance, truth)
        for result, truth in zip(results, truths, strict=True)
        if result.map_from_camera is not None and result.covariance is not None
    ]
    return float(np.mean(inside)) if inside else math.nan


def true_poses(recording: Recording) -> list[Float2]:
    path = recording.source / "groundtruth.txt"
    trajectory, poses = read_trajectory(path), []
    for frame in recording.frames:
        pose = trajectory.at(frame.stamp)
        if pose is None:
            raise InputError(f"{path}: has no pose at the stamp {frame.stamp_text}")
        poses.append(pose)
    return poses
