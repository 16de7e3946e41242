"""Publishing a recording as a camera would."""

import time
from collections.abc import Callable

from rclpy.duration import Duration
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image

from p1ac_ros.io.recording import Recording
from p1ac_ros.ros.messages.cameras import camera_info_message
from p1ac_ros.ros.messages.geometry import header_message
from p1ac_ros.ros.messages.images import image_message
from p1ac_ros.support.errors import blaming
from p1ac_ros.support.progress import Progress

_DEPTH = 10
_DELIVERY_TIMEOUT = Duration(seconds=3)


class Player:
    """Publishes `image` and `camera_info`, reliably, which suits every subscriber."""

    def __init__(self, node: Node, recording: Recording, frame_id: str) -> None:
        self._recording, self._frame_id = recording, frame_id
        self._camera_info = camera_info_message(recording.camera)
        self._images = node.create_publisher(Image, "image", _DEPTH)
        self._calibrations = node.create_publisher(CameraInfo, "camera_info", _DEPTH)

    def has_subscriber(self) -> bool:
        return bool(self._images.get_subscription_count())

    def play(
        self, speed: float, progress: Progress, sleep: Callable[[float], object] = time.sleep
    ) -> None:
        """Publish every frame with its own stamp, at `speed` times the recording's rate."""
        frames = self._recording.frames
        started = None
        for frame in progress(frames, "Playing"):
            with blaming(frame.path):
                header = header_message(frame.stamp_ns, self._frame_id)
            image = image_message(self._recording.image(frame), header)
            started = started or time.monotonic()
            due = started + (frame.stamp - frames[0].stamp) / speed
            sleep(max(due - time.monotonic(), 0))
            self._camera_info.header = header
            self._calibrations.publish(self._camera_info)
            self._images.publish(image)
        self._images.wait_for_all_acked(_DELIVERY_TIMEOUT)
