"""A simulated robot that runs its errands in real time, and steers by the localizer's TF alone."""

import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image
from tf2_msgs.msg import TFMessage

from p1ac_ros.geometry.poses import from_quaternion
from p1ac_ros.msg import LocalizationStatus
from p1ac_ros.ros.environment import private_domain
from p1ac_ros.ros.messages.geometry import (
    header_message,
    placement_from,
    stamp_ns_of,
    transform_message,
)
from p1ac_ros.ros.messages.images import camera_info_message, image_message
from p1ac_ros.ros.replaying.node_process import (
    TIME_TO_ANSWER,
    NodeProcess,
    Spinner,
    private_remappings,
)
from p1ac_ros.ros.runtime.context import camera_node
from p1ac_ros.ros.runtime.scope import latched
from p1ac_ros.simulation.building import BASE_FROM_CAMERA, CAMERA
from p1ac_ros.simulation.errand import Errand
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.images import to_grey

_FIRST_STAMP_NS = 1000 * 10**9


def drive(
    map_file: Path, errands: Iterable[Errand], max_drift: float, *, in_lockstep: bool = False
) -> Iterator[Errand]:
    """Each errand when it is over. Each has a localizer of its own.

    In lockstep, the robot's time stands still until the localizer has answered its image.
    """
    parameters = {
        "map_file": str(map_file.absolute()),
        "transform_tolerance": 1.0,
        "max_drift": max_drift,
        "planar": True,
    }
    for errand in errands:
        remappings = private_remappings()
        with private_domain(), ExitStack() as stack:
            child = stack.enter_context(
                closing(NodeProcess("p1ac_localizer", parameters, remappings))
            )
            node = stack.enter_context(camera_node("p1ac_robot", remappings))
            robot = _Robot(node, errand)
            spinner = stack.enter_context(closing(Spinner(node, [child])))
            spinner.await_start(robot.is_connected, child.output)
            start = time.monotonic()
            while not errand.is_over:
                robot.tick()
                if in_lockstep:
                    spinner.spin(TIME_TO_ANSWER, until=robot.is_answered)
                else:
                    spinner.spin(max(start + errand.seconds - time.monotonic(), 0.002))
        yield errand


class _Robot:
    def __init__(self, node: Node, errand: Errand) -> None:
        self._errand = errand
        self._images = node.create_publisher(Image, "image", 10)
        self._tf = node.create_publisher(TFMessage, "/tf", 100)
        self._calibrations = node.create_publisher(CameraInfo, "camera_info", 10)
        self._mount = node.create_publisher(TFMessage, "/tf_static", latched())
        self._mount.publish(_transform("base_link", "camera", BASE_FROM_CAMERA, 0))
        self._map_to_odom: tuple[int, Float2] | None = None
        node.create_subscription(TFMessage, "/tf", self._on_tf, 100)
        self._shown_ns = self._answered_ns = 0
        node.create_subscription(LocalizationStatus, "p1ac_localizer/status", self._on_status, 100)

    def is_connected(self) -> bool:
        return bool(self._images.get_subscription_count())

    def is_answered(self) -> bool:
        return self._answered_ns == self._shown_ns

    def tick(self) -> None:
        errand = self._errand
        self._shown_ns = now_ns = _FIRST_STAMP_NS + round(1e9 * errand.seconds)
        self._tf.publish(_transform("odom", "base_link", errand.odom_from_base, now_ns))
        self._calibrations.publish(camera_info_message(CAMERA))
        self._images.publish(
            image_message(to_grey(errand.image()), header_message(now_ns, "camera"))
        )
        # As tf2 does, it takes no transform past its stamp.
        newest = self._map_to_odom
        errand.step(newest[1] if newest is not None and newest[0] >= now_ns else None)

    def _on_status(self, message: LocalizationStatus) -> None:
        self._answered_ns = stamp_ns_of(message.header)

    def _on_tf(self, message: TFMessage) -> None:
        for each in message.transforms:
            if each.header.frame_id == "map":
                pose = from_quaternion(*placement_from(each.transform))
                self._map_to_odom = (stamp_ns_of(each.header), pose)


def _transform(parent: str, child: str, parent_from_child: Float2, stamp_ns: int) -> TFMessage:
    header, transform = header_message(stamp_ns, parent), transform_message(parent_from_child)
    return TFMessage(
        transforms=[TransformStamped(header=header, child_frame_id=child, transform=transform)]
    )
