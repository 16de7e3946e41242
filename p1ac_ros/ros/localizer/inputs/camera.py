"""The camera's images, joined with its calibration and its mask into frames."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from sensor_msgs.msg import CompressedImage, Image

from p1ac_ros.io.calibrations.camera_info import Calibration, is_rectified_topic
from p1ac_ros.io.transform_tree import frame_name
from p1ac_ros.ros.localizer.inputs.calibration import CalibrationInput
from p1ac_ros.ros.localizer.inputs.sensor_subscription import SensorSubscription
from p1ac_ros.ros.messages.geometry import stamp_ns_of
from p1ac_ros.ros.runtime.awaited_file import AwaitedFile
from p1ac_ros.ros.runtime.parameters import Parameters
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.support.arrays import Byte2
from p1ac_ros.support.images import GREY, read_image

_REFRESH_PERIOD = 0.2
_QUIET_SHARE, _LONGEST_QUIET = 0.6, 0.02  # of the last interval between images; seconds
_PAUSE = (0.1, 0.4)  # the least and most seconds without an image that make one
_SILENCE = 3.0  # seconds without an image before it is reported


@dataclass(frozen=True, eq=False)
class Frame:
    image: Image | CompressedImage
    calibration: Calibration
    topic: str
    mask: Byte2 | None = None

    @property
    def stamp_ns(self) -> int:
        return stamp_ns_of(self.image.header)

    @property
    def optical_frame(self) -> str:
        return frame_name(self.image.header.frame_id)


class CameraInput:
    """Holds the newest image, and counts those that a newer one replaced.

    Images are subscribed to only once `is_wanted`, so a publisher that waits for a subscriber
    loses none while the node gets ready.
    """

    def __init__(
        self,
        scope: Scope,
        parameters: Parameters,
        is_wanted: Callable[[], bool],
        on_frame: Callable[[], None],
    ) -> None:
        self.dropped = 0
        self._node = scope.node
        self._is_wanted, self._on_frame = is_wanted, on_frame
        self._image: Image | CompressedImage | None = None
        self._arrived_at, self._interval = -math.inf, 0.0
        self._newest_ns: int | None = None
        self._shares_stamps = False  # with its CameraInfo
        self._condition = scope.condition("images")

        # Resolved first, so that remapping image moves image/compressed too.
        raw = self._node.resolve_topic_name("image")
        self._transports = {"raw": raw, "compressed": f"{raw}/compressed"}
        is_raw = parameters["image_transport"] == "raw"
        kind, topic = (Image, "image") if is_raw else (CompressedImage, f"{raw}/compressed")
        reliability = parameters["camera_reliability"]
        self._images = SensorSubscription(scope, kind, topic, self._on_image, reliability)

        geometry = parameters["image_geometry"]
        is_rectified = geometry == "rectified" or (geometry == "auto" and is_rectified_topic(raw))
        self._calibrations = CalibrationInput(
            scope, parameters["camera_file"], is_rectified, on_frame
        )

        self._mask: Byte2 | None = None
        self._mask_condition = scope.condition("mask")
        AwaitedFile(scope, parameters["mask_file"], self._mask_condition, self._load_mask)
        scope.every(_REFRESH_PERIOD, self._refresh)

    def take(self) -> Frame | None:
        """The newest frame that has not been taken, if there is one."""
        calibration = self._calibrations.calibration
        if self._image is None or calibration is None or self._mask_condition.is_error:
            return None
        image, self._image = self._image, None
        return Frame(image, calibration, self._images.topic, self._mask)

    @property
    def has_image(self) -> bool:
        return self._image is not None

    @property
    def has_paused(self) -> bool:
        """Whether the next image is overdue."""
        patience = min(max(2 * self._interval, _PAUSE[0]), _PAUSE[1])
        return time.monotonic() - self._arrived_at > patience

    def is_miscalibrated(self, frame: Frame) -> bool:
        """Whether the frame's own CameraInfo came just after it, and changed the calibration."""
        newest = self._calibrations
        return newest.changed_at_ns == frame.stamp_ns and newest.calibration != frame.calibration

    def quiet_for(self) -> float:
        """The seconds in which nothing more is expected of the camera."""
        if self._shares_stamps and self._calibrations.newest_ns != self._newest_ns:
            return 0.0
        quiet = min(_QUIET_SHARE * self._interval, _LONGEST_QUIET)
        return max(self._arrived_at + quiet - time.monotonic(), 0.0)

    def put_back(self, frame: Frame) -> None:
        if self._image is None:
            self._image = frame.image
        else:
            self.dropped += 1

    def _on_image(self, message: Image | CompressedImage) -> None:
        self.dropped += self._image is not None
        now, earlier_ns = time.monotonic(), self._newest_ns
        self._image, self._newest_ns = message, stamp_ns_of(message.header)
        self._arrived_at, self._interval = now, now - self._arrived_at
        if earlier_ns is not None and self._calibrations.newest_ns in (earlier_ns, self._newest_ns):
            self._shares_stamps = True
        self._condition.ok(f"arriving on {self._images.topic}")
        self._on_frame()

    def _load_mask(self, path: Path) -> None:
        self._mask = read_image(path, GREY)
        self._mask_condition.ok(f"from {path}")

    def _refresh(self) -> None:
        self._calibrations.refresh()
        if self._is_wanted():
            self._images.refresh()
            if time.monotonic() - self._arrived_at > _SILENCE:
                silence = self._images.describe_silence()
                self._condition.waiting_for(f"images on {silence}{self._other_transport()}")

    def _other_transport(self) -> str:
        for transport, topic in self._transports.items():
            if topic != self._images.topic and self._node.count_publishers(topic):
                return f" (for {topic}, set image_transport to {transport})"
        return ""
