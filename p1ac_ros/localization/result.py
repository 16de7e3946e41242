"""What the localizer says about a frame."""

import enum
from dataclasses import dataclass, field, replace

import numpy as np

from p1ac_ros.support.arrays import Float2, Float3


class State(str, enum.Enum):
    """Compares equal to its lower-case name."""

    LOST = "lost"
    RELOCALIZED = "relocalized"
    TRACKING = "tracking"

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True, eq=False)
class InlierFeatures:
    """The N inlier features of a pose, for drawing."""

    pixel: Float2 = field(default_factory=lambda: np.empty((0, 2)))
    #: The measured affine from the map's view, which takes a circle there to an ellipse here.
    frame: Float3 = field(default_factory=lambda: np.empty((0, 2, 2)))
    position: Float2 = field(default_factory=lambda: np.empty((0, 3)))  # in the map


@dataclass(frozen=True, eq=False)
class Result:
    """A frame's pose or, when the state is lost, None in place of pose, covariance and solver."""

    state: State
    map_from_camera: Float2 | None = None
    #: 6x6, as in ROS: the camera's position in the map, then rotations about the map's axes.
    covariance: Float2 | None = None
    inliers: int = 0
    #: The minimal solver whose hypothesis won, such as "3q3" or "linearized".
    solver: str | None = None
    #: Why there is no pose, in words for people.
    reason: str = ""
    _features: InlierFeatures = field(default_factory=InlierFeatures, repr=False)


def inlier_features_of(result: Result) -> InlierFeatures:
    return result._features


def without_features(result: Result) -> Result:
    """For keeping the results of a long recording."""
    return replace(result, _features=InlierFeatures())
