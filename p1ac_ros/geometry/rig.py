"""Cameras that move as one."""

from collections.abc import Sequence
from dataclasses import dataclass

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import checked_pose
from p1ac_ros.support.arrays import Array
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import PathLike

_MAX_CAMERAS = 64


@dataclass(frozen=True, eq=False)
class Rig:
    """Cameras, and the 4x4 pose of each one's optical frame in any frame that they share.

    `names` serve the warnings, and are cam0, cam1 and so on unless they are given.
    """

    cameras: Sequence[Camera]
    rig_from_cameras: Sequence[Array]
    names: Sequence[str] = ()

    def __post_init__(self) -> None:
        try:
            cameras, poses = tuple(self.cameras), tuple(self.rig_from_cameras)
        except TypeError:
            raise InputError("a rig takes a list of cameras, and a list of their poses") from None
        names = tuple(map(str, self.names)) or tuple(f"cam{k}" for k in range(len(cameras)))
        if not 1 <= len(cameras) <= _MAX_CAMERAS:
            raise InputError(f"a rig has 1 to {_MAX_CAMERAS} cameras, not {len(cameras)}")
        for kind, count in (("poses", len(poses)), ("names", len(names))):
            if count != len(cameras):
                raise InputError(f"the rig has {len(cameras)} cameras, but {count} {kind}")
        for name, camera in zip(names, cameras, strict=True):
            if not isinstance(camera, Camera):
                raise InputError(f"{name} must be a Camera, not a {type(camera).__name__}")
        poses = tuple(
            checked_pose(f"the pose of {name} in the rig", pose)
            for name, pose in zip(names, poses, strict=True)
        )
        object.__setattr__(self, "cameras", cameras)
        object.__setattr__(self, "rig_from_cameras", poses)
        object.__setattr__(self, "names", names)

    @classmethod
    def load(cls, path: PathLike) -> "Rig":
        """Read a Kalibr camchain, or a EuRoC folder with camN/sensor.yaml.

        The rig's frame is the IMU's or the body's if the file has one (T_cam_imu, T_BS), and else
        the first camera's.
        """
        from p1ac_ros.io.calibrations.rigs import read_rig  # as in `Camera.load`

        return read_rig(path).rig(cls)
