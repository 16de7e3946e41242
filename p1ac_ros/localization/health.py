"""The monitors of the set-up, and the one report that they make. They never move the pose."""

from p1ac_ros.geometry.rig import Rig
from p1ac_ros.localization.calibration.freeze import FROZEN, FreezeMonitor
from p1ac_ros.localization.calibration.robot_check import RobotCheck
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.fusion.estimator import Estimator
from p1ac_ros.localization.inertial.imu import Imu
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.rig.camera_checks import CameraChecks
from p1ac_ros.localization.settings import Settings
from p1ac_ros.support.arrays import Float2


class Health:
    def __init__(self, index: MapIndex, rig: Rig, settings: Settings) -> None:
        self.cameras, self.imu = CameraChecks(rig, index), Imu(index, len(rig.cameras))
        self.robot = RobotCheck(settings.odometry)
        self.freeze = FreezeMonitor()

    def add_odometry(self, stamp: float, odom_from_rig: Float2) -> None:
        self.robot.add_odometry(stamp, odom_from_rig)
        self.freeze.add_odometry(stamp, odom_from_rig)

    def admit(self, frame: Frame, estimator: Estimator) -> Frame:
        """The frame with the IMU's attitude, and without the images that would mislead."""
        if frame.odom_from_rig is not None:
            self.add_odometry(frame.stamp, frame.odom_from_rig)
        frame = self.freeze.admit(frame, estimator.could_rest)
        return self.cameras.admit(self.imu.admit(frame, estimator.gyroscope_bias))

    def add_fix(self, fix: Fix) -> None:
        if not self.cameras.is_wrong_on_purpose:
            self.robot.add_fix(fix)
            self.imu.add_fix(fix)

    def warnings(self) -> list[str]:
        findings = (*self.cameras.findings, *self.robot.faults.findings, *self.imu.findings)
        return [*map(str, findings), *[FROZEN] * self.freeze.is_frozen]
