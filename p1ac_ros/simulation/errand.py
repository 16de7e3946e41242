"""A wheeled robot's errand through the building, on a bad day."""

import math
from dataclasses import dataclass, field

import numpy as np

from p1ac_ros.geometry.poses import invert, perturbed
from p1ac_ros.simulation.building import BASE_FROM_CAMERA, Building, is_free
from p1ac_ros.support.arrays import Array, Float2

RATE = 15.0
START = (3.4, 1.6, math.pi)
#: Across the first room, along the corridor, and into the second room. There the robot is carried
#: back to the first, from where it has one more goal.
GOALS = ((0.8, 1.8), (0.8, 5.2), (9.2, 5.2), (9.2, 3.0), (7.4, 1.3), (1.0, 1.0))
KIDNAPPED_AT, KIDNAPPED_TO = 5, (3.3, 2.8, -2.4)  # the number of goals reached by then
_BLACKOUT_AT, _BLACKOUT_SECONDS = 4, 2.0

_RADIUS = 0.2
_ARRIVED, _TOLERANCE = 0.1, 0.35  # metres: as the robot believes, and in truth
_SPEED, _TURN_RATE, _ACCELERATION = 1.0, 1.3, 2.5
_PATIENCE = 4.0  # seconds without a pose
_CARRYING_SECONDS = 1.0  # the robot stands still for this long, and is moved at the start of it
_SCALE_ERROR, _HEADING_ERROR, _STEP_NOISE = 0.015, math.radians(0.25), 0.02  # the second a metre


def planar_pose(x: float, y: float, yaw: float) -> Float2:
    return perturbed(np.eye(4), np.array([x, y, 0, 0, 0, yaw]))


@dataclass
class Log:
    true_path: list[tuple[float, float]] = field(default_factory=list)
    believed_path: list[tuple[float, float]] = field(default_factory=list)  # NaN without a pose
    goals_reached: int = 0
    failure: str = ""

    def summary(self) -> dict[str, float | str]:
        errors = np.linalg.norm(np.subtract(self.true_path, self.believed_path), axis=1)
        posed = errors[np.isfinite(errors)]
        return {
            "goals": self.goals_reached,
            "outcome": self.failure or "done",
            "seconds": len(errors) / RATE,
            "seconds_without_tf": (len(errors) - len(posed)) / RATE,
            "median_error_m": float(np.median(posed)) if len(posed) else math.nan,
            "seconds_over_half_a_metre_off": np.count_nonzero(posed > 0.5) / RATE,
        }


class Errand:
    """The seed sets the odometry's errors, the images' noise and where the people are."""

    def __init__(self, building: Building, seed: int, goals: int = len(GOALS)) -> None:
        self._building, self._goals = building, GOALS[:goals]
        self._rng = np.random.default_rng(seed)
        self._map_from_base, self.odom_from_base = planar_pose(*START), np.eye(4)
        self._bias = self._rng.normal(0, (_SCALE_ERROR, _SCALE_ERROR, _HEADING_ERROR))
        self._people_ahead = self._rng.uniform(0, 10)
        self._velocity = np.zeros(2)  # forward and turning
        self.seconds = self._posed_at = 0.0
        self._dark_until = self._resting_until = -math.inf
        self.log = Log()

    @property
    def is_over(self) -> bool:
        return bool(self.log.failure) or self.log.goals_reached == len(self._goals)

    def image(self) -> Array:
        pose, seconds = self._map_from_base @ BASE_FROM_CAMERA, self.seconds + self._people_ahead
        image = self._building.photograph(pose, self._rng, seconds)
        return image if self.seconds > self._dark_until else np.zeros_like(image)

    def step(self, map_from_odom: Float2 | None) -> None:
        """One tick. Without a valid transform, the robot brakes."""
        believed = None if map_from_odom is None else map_from_odom @ self.odom_from_base
        x, y = self._map_from_base[:2, 3]
        self.log.true_path.append((x, y))
        self.log.believed_path.append(
            (math.nan,) * 2 if believed is None else tuple(believed[:2, 3])
        )
        wanted = np.zeros(2)
        if believed is not None:
            self._posed_at = self.seconds
            wanted = self._steer(believed) if self.seconds > self._resting_until else wanted
        elif self.seconds - self._posed_at > _PATIENCE:
            self.log.failure = "no pose"
        if not is_free(x, y, _RADIUS):
            self.log.failure = "collision"
        self._drive(wanted)

    def _steer(self, believed: Float2) -> Array:
        goal = self._goals[self.log.goals_reached]
        ahead, left = (invert(believed) @ (*goal, 0, 1))[:2]
        distance, bearing = math.hypot(ahead, left), math.atan2(left, ahead)
        if distance < _ARRIVED:
            self._arrive(goal)
            return np.zeros(2)
        speed = min(_SPEED, 2 * distance) * max(math.cos(min(abs(3 * bearing), math.pi)), 0)
        return np.array([speed, np.clip(3 * bearing, -_TURN_RATE, _TURN_RATE)])

    def _arrive(self, goal: tuple[float, float]) -> None:
        if math.dist(self._map_from_base[:2, 3], goal) > _TOLERANCE:
            self.log.failure = "missed goal"
            return
        self.log.goals_reached += 1
        if self.log.goals_reached == _BLACKOUT_AT:
            self._dark_until = self.seconds + _BLACKOUT_SECONDS
        if self.log.goals_reached == KIDNAPPED_AT:
            self._map_from_base = planar_pose(*KIDNAPPED_TO)
            self._resting_until = self.seconds + _CARRYING_SECONDS

    def _drive(self, wanted: Array) -> None:
        limit = _ACCELERATION / RATE * np.array([1, 2])
        self._velocity += np.clip(wanted - self._velocity, -limit, limit)
        forward, turn = self._velocity / RATE
        scales = 1 + self._bias[:2] + self._rng.normal(0, _STEP_NOISE, 2)
        self._map_from_base = self._map_from_base @ planar_pose(forward, 0, turn)
        measured = planar_pose(scales[0] * forward, 0, scales[1] * turn + self._bias[2] * forward)
        self.odom_from_base, self.seconds = self.odom_from_base @ measured, self.seconds + 1 / RATE
