"""Withholding the base's pose and TF while the evidence contradicts the robot's transforms."""

from p1ac_ros.localization.calibration.hand_eye import BODY_FROM_OPTICAL
from p1ac_ros.localization.calibration.robot_faults import (
    NOT_OPTICAL,
    is_level_as_body_frame,
    may_be_body_frame,
    mounting_advice,
)
from p1ac_ros.localization.result import Contradiction
from p1ac_ros.ros.runtime.parameters import Parameters
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.support.arrays import Float2

_BODY_FRAME = Contradiction(str(NOT_OPTICAL), BODY_FROM_OPTICAL)


class RobotGate:
    def __init__(self, scope: Scope, parameters: Parameters) -> None:
        self._parameters, self._condition = parameters, scope.condition("robot")
        #: What the localizer has found from the motion, as of its newest frame.
        self.contradiction: Contradiction | None = None
        self._is_body_frame = False

    def check_axes(
        self, name: str, fix: Float2, base_from_frame: Float2, odom_from_base: Float2 | None
    ) -> None:
        """This needs no motion. Without odometry the base is taken to be level, which can raise
        the suspicion but not lift it."""
        odom_from_frame = (
            base_from_frame if odom_from_base is None else odom_from_base @ base_from_frame
        )
        if not may_be_body_frame(name, base_from_frame):
            self._is_body_frame = False
        elif (
            is_level := is_level_as_body_frame(fix, odom_from_frame)
        ) or odom_from_base is not None:
            self._is_body_frame = is_level

    def admits(self, base_from_frame: Float2) -> bool:
        fault = self.contradiction or (_BODY_FRAME if self._is_body_frame else None)
        if fault is None:
            self._condition.ok()
            return True
        cause = fault.cause + mounting_advice(base_from_frame, fault.frame_from_camera)
        if self._parameters["calibration.robot"] == "warn":
            self._condition.warn(cause)
            return True
        self._condition.error(f"~/pose and /tf are withheld, because {cause}")
        return False
