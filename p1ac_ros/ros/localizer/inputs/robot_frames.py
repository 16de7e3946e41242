"""The frames of REP 105 by their names, and what TF says about them."""

from p1ac_ros.io.transform_tree import MissingTransformError, frame_name
from p1ac_ros.ros.localizer.inputs.transforms import TransformListener
from p1ac_ros.ros.runtime.parameters import Parameters
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.support.arrays import Float2


class RobotFrames:
    """`odom` is empty where there is no odometry, and `base` where the camera is the base."""

    def __init__(self, scope: Scope, parameters: Parameters) -> None:
        self.map = frame_name(parameters["global_frame_id"])
        self.odom = frame_name(parameters["odom_frame_id"])
        self.base = frame_name(parameters["base_frame_id"])
        self.listener = TransformListener(scope)
        self.listener.subscribe_to_static(scope)
        if self.odom or self.base or len(parameters["cameras"]) > 1:
            self.listener.subscribe_to_moving(scope)

    def known(self, target: str, source: str, stamp_ns: int) -> Float2 | None:
        """`target_from_source`, if TF has it already."""
        if not (target and source):
            return None
        try:
            return self.listener.tree.lookup(target, source, stamp_ns)
        except MissingTransformError:
            return None

    def newest_odometry(self, frame: str) -> tuple[int, Float2] | None:
        """The stamp and `odom_from_frame`."""
        try:
            stamp_ns = self.listener.tree.newest_ns(self.odom, frame)
            return stamp_ns, self.listener.tree.lookup(self.odom, frame, stamp_ns)
        except MissingTransformError:
            return None
