"""What the localizer says about a frame."""

import enum
from dataclasses import dataclass, field, replace

import numpy as np

from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1


class _Name(str, enum.Enum):
    """Compares equal to its lower-case name."""

    def __str__(self) -> str:
        return str(self.value)


class State(_Name):
    LOST = "lost"
    RELOCALIZED = "relocalized"
    TRACKING = "tracking"


class Source(_Name):
    MAP = "map"
    VISUAL_ODOMETRY = "visual_odometry"
    ODOMETRY = "odometry"
    IMU = "imu"
    PREDICTION = "prediction"


@dataclass(frozen=True, eq=False)
class ContinuousPose:
    """The best guess of a frame's pose, with or without a fix. It is not verified."""

    map_from_camera: Float2
    covariance: Float2  # as a fix's
    source: Source  # what this frame's step was measured by
    _lens_doubt: Float2 = field(repr=False)
    _twist: Float1 = field(repr=False)  # linear and angular, on the camera's axes
    _twist_variance: Float1 = field(repr=False)
    #: If the pose is a guess only because its odometry is late, what that will be placed by.
    _map_from_odom: Float2 | None = field(default=None, repr=False)

    @property
    def map_from_rig(self) -> Float2:
        return self.map_from_camera


@dataclass(frozen=True, eq=False)
class InlierFeatures:
    """The N inlier features of a pose, for drawing."""

    pixel: Float2 = field(default_factory=lambda: np.empty((0, 2)))
    #: The measured affine from the map's view, which takes a circle there to an ellipse here.
    frame: Float3 = field(default_factory=lambda: np.empty((0, 2, 2)))
    position: Float2 = field(default_factory=lambda: np.empty((0, 3)))  # in the map
    camera: Index1 = field(default_factory=lambda: np.empty(0, np.int64))  # in the rig


@dataclass(frozen=True, eq=False)
class Contradiction:
    """A fault of the robot that would make a pose of its base, or map -> odom, wrong."""

    cause: str
    frame_from_camera: Float2 | None  # a rotation, if the mounting is off


@dataclass(frozen=True, eq=False)
class Result:
    """A frame's fix or, when the state is lost, None in place of pose, covariance and solver."""

    state: State
    map_from_camera: Float2 | None = None
    #: 6x6, as in ROS: the camera's position in the map, then rotations about the map's axes.
    covariance: Float2 | None = None
    inliers: int = 0
    #: The minimal solver whose hypothesis won, such as "3q3" or "linearized".
    solver: str | None = None
    #: Why there is no pose, in words for people.
    reason: str = ""
    #: None before the first fix.
    continuous: ContinuousPose | None = None
    #: What is wrong with the robot or its set-up, in words for people.
    warnings: tuple[str, ...] = ()
    _features: InlierFeatures = field(default_factory=InlierFeatures, repr=False)
    _contradiction: Contradiction | None = field(default=None, repr=False)
    _late: "tuple[float, Result] | None" = field(default=None, repr=False)

    @property
    def map_from_rig(self) -> Float2 | None:
        """A rig counts as one camera, whose frame is the rig's. So this is `map_from_camera`."""
        return self.map_from_camera


def inlier_features_of(result: Result) -> InlierFeatures:
    return result._features


def map_from_odom_of(continuous: ContinuousPose) -> Float2 | None:
    return continuous._map_from_odom


def lens_doubt_of(continuous: ContinuousPose) -> Float2:
    return continuous._lens_doubt


def twist_of(continuous: ContinuousPose) -> tuple[Float1, Float1]:
    """The twist and its variances."""
    return continuous._twist, continuous._twist_variance


def contradiction_of(result: Result) -> Contradiction | None:
    return result._contradiction


def late_fix_of(result: Result) -> tuple[float, Result] | None:
    """The stamp and fix of an earlier frame, which came too late and could not be tracked on."""
    return result._late


def without_features(result: Result) -> Result:
    """For keeping the results of a long recording."""
    return replace(result, _features=InlierFeatures())
