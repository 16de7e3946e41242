"""The images of one moment, and the cameras that took them. Cameras go by their place in the
parameter `cameras`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import Header

from p1ac_ros.geometry.poses import invert
from p1ac_ros.io.calibrations.camera_info import Calibration
from p1ac_ros.io.transform_tree import frame_name
from p1ac_ros.ros.messages.geometry import stamp_ns_of
from p1ac_ros.support.arrays import Byte2, Float2

AnyImage: TypeAlias = Image | CompressedImage


@dataclass(frozen=True, eq=False)
class PlacedCamera:
    """A camera whose lens and place are known."""

    topic: str
    calibration: Calibration
    rig_from_optical: Float2 = field(default_factory=lambda: np.eye(4))
    mask: Byte2 | None = None

    @property
    def rig_from_camera(self) -> Float2:
        return self.rig_from_optical @ invert(self.calibration.camera_from_optical)


@dataclass(frozen=True, eq=False)
class Mounts:
    """The rig's frame is the first camera's. Until that has told its name, another stands in."""

    members: Mapping[int, PlacedCamera]
    frame_id: str
    has_stand_in: bool = False
    rig_from_first: Float2 | None = field(default_factory=lambda: np.eye(4))
    #: By the calibration file, if it has an IMU. The seconds lead from our clock to the IMU's.
    rig_from_imu: Float2 | None = None
    timeshift: float = 0.0


@dataclass(frozen=True, eq=False)
class ReceivedFrame:
    header: Header  # with the rig's frame
    images: Mapping[int, AnyImage]
    mounts: Mounts

    @property
    def stamp_ns(self) -> int:
        return stamp_ns_of(self.header)

    @property
    def optical_frame(self) -> str:
        return frame_name(self.header.frame_id)

    @property
    def topic(self) -> str:
        return ", ".join(self.mounts.members[camera].topic for camera in self.images)
