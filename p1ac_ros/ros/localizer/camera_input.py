"""The camera's two topics, paired into frames."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.ros.localizer.sensor_subscription import SensorSubscription
from p1ac_ros.ros.messages.cameras import camera_from
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.support.errors import InputError

_REFRESH_PERIOD = 0.2
_SILENCE = 3.0  # seconds without an image before it is reported


@dataclass(frozen=True)
class Frame:
    image: Image | CompressedImage
    camera: Camera
    topic: str


class CameraInput:
    """Holds the newest image and the newest calibration, whatever their stamps.

    Images are subscribed to only once `is_wanted`, so a publisher that waits for a subscriber
    loses none while the node gets ready.
    """

    def __init__(
        self,
        scope: Scope,
        transport: str,
        reliability: str,
        is_wanted: Callable[[], bool],
        on_frame: Callable[[], None],
    ) -> None:
        self.dropped = 0
        self._is_wanted, self._on_frame = is_wanted, on_frame
        self._camera: Camera | None = None
        self._image: Image | CompressedImage | None = None
        self._image_arrived_at = -math.inf
        self._calibration_condition = scope.condition("calibration")
        self._image_condition = scope.condition("images")
        # Resolved first, so that remapping image moves image/compressed too.
        compressed = f"{scope.node.resolve_topic_name('image')}/compressed"
        kind, topic = (Image, "image") if transport == "raw" else (CompressedImage, compressed)
        self._images = SensorSubscription(scope, kind, topic, self._on_image, reliability)
        self._calibrations = SensorSubscription(
            scope, CameraInfo, "camera_info", self._on_camera_info, reliability
        )
        scope.every(_REFRESH_PERIOD, self._refresh)
        self._refresh()

    def take(self) -> Frame | None:
        """The newest frame that has not been taken, if there is one."""
        if self._image is None or self._camera is None:
            return None
        image, self._image = self._image, None
        return Frame(image, self._camera, self._images.topic)

    def _on_image(self, message: Image | CompressedImage) -> None:
        self.dropped += self._image is not None
        self._image, self._image_arrived_at = message, time.monotonic()
        self._image_condition.ok(f"arriving on {self._images.topic}")
        self._on_frame()

    def _on_camera_info(self, message: CameraInfo) -> None:
        try:
            self._camera = camera_from(message)
        except InputError as error:
            self._camera = None  # the old calibration may no longer be this camera's
            self._calibration_condition.error(f"{self._calibrations.topic}: {error}")
        else:
            self._calibration_condition.ok(f"{message.width}x{message.height}")
            self._on_frame()

    def _refresh(self) -> None:
        self._calibrations.refresh()
        if self._camera is None and not self._calibration_condition.is_error:
            silence = self._calibrations.describe_silence()
            self._calibration_condition.waiting_for(f"CameraInfo on {silence}")
        if self._is_wanted():
            self._images.refresh()
            if time.monotonic() - self._image_arrived_at > _SILENCE:
                self._image_condition.waiting_for(f"images on {self._images.describe_silence()}")
