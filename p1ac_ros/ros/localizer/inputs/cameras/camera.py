"""One camera: its images, its calibration and its mask."""

import math
import posixpath
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from p1ac_ros.io.calibrations.camera_info import (
    TRANSPORTS,
    Calibration,
    is_rectified_topic,
    split_transport,
)
from p1ac_ros.ros.interfaces import image_type
from p1ac_ros.ros.localizer.inputs.cameras.calibration import CalibrationInput
from p1ac_ros.ros.localizer.inputs.cameras.frame import AnyImage
from p1ac_ros.ros.localizer.inputs.cameras.video import VideoInput
from p1ac_ros.ros.localizer.inputs.sensor_subscription import SensorSubscription
from p1ac_ros.ros.messages.geometry import stamp_ns_of
from p1ac_ros.ros.runtime.awaited_file import AwaitedFile
from p1ac_ros.ros.runtime.diagnostics import Condition
from p1ac_ros.ros.runtime.image_topics import image_topics_in
from p1ac_ros.ros.runtime.parameters import Parameters
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.support.arrays import Byte2
from p1ac_ros.support.images import GREY, read_image

_PAUSE = (0.1, 0.4)  # the least and most seconds without an image that make one
_PACKETS = 60  # that may wait, since a lost one costs a video all up to its next keyframe
_SILENCE = 3.0  # seconds without an image before it is reported


class CameraInput:
    """`namespace` is empty for the camera of a node that has no `cameras`."""

    def __init__(
        self,
        scope: Scope,
        parameters: Parameters,
        namespace: str,
        mask_file: str,
        on_image: Callable[[AnyImage], None],
        on_calibration: Callable[[], None],
    ) -> None:
        self.namespace = namespace
        self._scope, self._node, self._notify = scope, scope.node, on_image
        self._arrived_at, self._interval = -math.inf, 0.0
        self._frame_id: str | None = None
        self._condition = self.condition("images")

        # Resolved first, so that remapping image moves image/compressed too.
        name = posixpath.join(namespace, "image")
        self._raw = self._own_raw = self._node.resolve_topic_name(name)
        is_remapped = self._raw != self._node.resolve_topic_name(name, only_expand=True)
        self._may_look_around = bool(namespace) and not is_remapped
        self._transport = parameters["image_transport"]
        self._geometry = parameters["image_geometry"]
        kind, reliability = image_type(self._transport), parameters["camera_reliability"]
        if self._transport == "raw":
            self._images = SensorSubscription(scope, kind, name, self._on_image, reliability)
        else:
            self._video = VideoInput(self.condition("video"), self._on_image)
            topic = _carrier(self._raw, self._transport)
            self._images = SensorSubscription(
                scope, kind, topic, self._on_compressed, reliability, _PACKETS
            )

        info = "" if parameters["camera_file"] else posixpath.join(namespace, "camera_info")
        self.calibration_condition = self.condition("calibration")
        self.calibrations = CalibrationInput(
            scope, info, self.calibration_condition, self._is_rectified, on_calibration
        )

        self.mask: Byte2 | None = None
        self._mask_condition = self.condition("mask")
        AwaitedFile(scope, mask_file, self._mask_condition, self._load_mask)

    def condition(self, subject: str) -> Condition:
        return self._scope.condition(
            f"{subject} of {self.namespace}" if self.namespace else subject
        )

    @property
    def topic(self) -> str:
        return self._images.topic

    @property
    def calibration(self) -> Calibration | None:
        """None while its images cannot be used."""
        return None if self._mask_condition.is_error else self.calibrations.calibration

    @property
    def frame_id(self) -> str | None:
        """Its images'. Before the first, its CameraInfo's lets it join the rig all the same."""
        if self._frame_id is None and (info := self.calibrations.message) is not None:
            return info.header.frame_id or None
        return self._frame_id

    @property
    def has_paused(self) -> bool:
        """Whether the next image is overdue."""
        patience = min(max(2 * self._interval, _PAUSE[0]), _PAUSE[1])
        return time.monotonic() - self._arrived_at > patience

    def is_miscalibrated(self, image: AnyImage, used: Calibration) -> bool:
        """Whether the image's own CameraInfo came just after it, and changed the calibration."""
        newest = self.calibrations
        return newest.changed_at_ns == stamp_ns_of(image.header) and newest.calibration != used

    def refresh(self, are_images_wanted: bool) -> None:
        self.calibrations.refresh()
        if not are_images_wanted:
            return
        if self._may_look_around and self.has_paused:
            self._look_around()
        self._images.refresh()
        if time.monotonic() - self._arrived_at > _SILENCE:
            silence = self._images.describe_silence()
            self._condition.waiting_for(f"images on {silence}{self._other_transport()}")

    @property
    def _is_rectified(self) -> bool:
        is_auto = self._geometry == "auto"
        return is_rectified_topic(self._raw) if is_auto else bool(self._geometry == "rectified")

    def _on_compressed(self, message: Any) -> None:
        self._video.add([message, *self._images.take_all()])

    def _on_image(self, message: AnyImage) -> None:
        now, self._frame_id = time.monotonic(), message.header.frame_id
        self._arrived_at, self._interval = now, now - self._arrived_at
        self._condition.ok(f"arriving on {self.topic}")
        self._notify(message)

    def _load_mask(self, path: Path) -> None:
        self.mask = read_image(path, GREY)
        self._mask_condition.ok(f"from {path}")

    def _look_around(self) -> None:
        """Few drivers call their topic image. One of the wrong transport is better than none,
        since the diagnostics then name the right one."""
        if self._node.count_publishers(self.topic):
            return
        known = (name for name, _ in self._node.get_topic_names_and_types())
        names = image_topics_in(posixpath.dirname(self._own_raw), known, self._geometry)
        published = [name for name in names if self._node.count_publishers(name)]
        published.sort(key=lambda name: split_transport(name)[1] != self._transport)
        if published and (raw := split_transport(published[0])[0]) != self._raw:
            self._raw = raw
            self._images.move_to(_carrier(raw, self._transport))
            self.calibrations.follow(self._is_rectified)

    def _other_transport(self) -> str:
        for transport in TRANSPORTS:
            topic = _carrier(self._raw, transport)
            if topic != self.topic and self._node.count_publishers(topic):
                return f" (for {topic}, set image_transport to {transport})"
        return ""


def _carrier(raw: str, transport: str) -> str:
    return raw if transport == "raw" else f"{raw}/{transport}"
