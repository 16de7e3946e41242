"""A camera's calibration, from camera_info or from a file."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from sensor_msgs.msg import CameraInfo

from p1ac_ros.io.calibrations.camera_info import Calibration, calibration_from, load_calibration
from p1ac_ros.ros.localizer.inputs.sensor_subscription import SensorSubscription
from p1ac_ros.ros.messages.geometry import stamp_ns_of
from p1ac_ros.ros.runtime.diagnostics import Condition
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.support.errors import InputError

# Of the focal length. Autofocus moves a lens by less in every message, and following that would
# cost the track. The covariance covers such an error, as it does an ordinary calibration's.
_JITTER = 0.003


class CalibrationInput:
    """`calibration` is the newest but for jitter, whatever its stamp; None while unusable.

    Without a `topic`, it waits for `load`.
    """

    def __init__(
        self,
        scope: Scope,
        topic: str,
        condition: Condition,
        is_rectified: bool,
        on_message: Callable[[], None],
    ) -> None:
        self.calibration: Calibration | None = None
        self.message: CameraInfo | None = None
        #: The stamp of the CameraInfo that first held the present calibration.
        self.changed_at_ns: int | None = None
        self._is_rectified, self._notify, self._condition = is_rectified, on_message, condition
        self._topic = SensorSubscription(
            scope, CameraInfo, topic or "camera_info", self._on_message
        )
        self._follows_topic = bool(topic)
        self._path: Path | None = None

    def refresh(self) -> None:
        if self._follows_topic:
            self._topic.refresh()
            if self.calibration is None and not self._condition.is_error:
                self._condition.waiting_for(f"CameraInfo on {self._topic.describe_silence()}")

    def load(self, path: Path) -> None:
        self._path = path
        self._accept(load_calibration(path, is_rectified=self._is_rectified), path)

    def follow(self, is_rectified: bool) -> None:
        """The images now come from another topic."""
        if is_rectified == self._is_rectified:
            return
        self._is_rectified, self.calibration = is_rectified, None
        if self.message is not None:
            self._on_message(self.message)
        elif self._path is not None:
            try:
                self.load(self._path)
            except InputError as error:
                self._condition.error(error)

    def _on_message(self, message: CameraInfo) -> None:
        last, self.message = self.message, message
        if self.calibration is None or last is None or _content(message) != _content(last):
            try:
                received = calibration_from(message, is_rectified=self._is_rectified)
            except InputError as error:
                self.calibration = None  # the old one may no longer be this camera's
                self._condition.error(f"{self._topic.topic}: {error}")
                return
            if not _is_same(received, self.calibration):
                self.changed_at_ns = stamp_ns_of(message.header)
                self._accept(received, self._topic.topic)
        self._notify()

    def _accept(self, calibration: Calibration, source: object) -> None:
        self.calibration, camera = calibration, calibration.camera
        geometry = "rectified" if self._is_rectified else "raw"
        if calibration.warning:
            self._condition.warn(f"{source}: {calibration.warning}")
        else:
            size = f"{camera.width}x{camera.height}" if calibration.has_size else "any size"
            self._condition.ok(f"for {geometry} images of {size}, from {source}")


def _content(info: CameraInfo) -> tuple[object, ...]:
    """Most drivers repeat it with every image, and comparing is far quicker than reading."""
    numbers = (each.tobytes() for each in (info.d, info.k, info.r, info.p))
    sizes = (info.width, info.height, info.binning_x, info.binning_y)
    return (*numbers, *sizes, info.roi, info.distortion_model)


def _is_same(new: Calibration, old: Calibration | None) -> bool:
    if old is None or new == old:
        return old is not None
    a, b = new.camera, old.camera
    lens = {name: getattr(b, name) for name in ("fx", "fy", "cx", "cy", "skew")}
    changes = [(getattr(a, name) - value) / b.fx for name, value in lens.items()]
    if len(a.distortion) == len(b.distortion):
        changes += [x - y for x, y in zip(a.distortion, b.distortion, strict=True)]
        a = replace(a, **lens, distortion=b.distortion)
    return max(map(abs, changes)) < _JITTER and replace(new, camera=a) == old
