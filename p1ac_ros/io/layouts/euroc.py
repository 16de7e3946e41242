"""The ASL layout of the EuRoC and TUM-VI datasets."""

from pathlib import Path

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.io.calibrations.files import CalibrationFile
from p1ac_ros.io.calibrations.formats import CAMERA_NAME
from p1ac_ros.io.layouts.layout import CameraChoice, Layout
from p1ac_ros.io.recording import Footage, file_reader, read_frames
from p1ac_ros.io.trajectory import Poses, poses_from_file
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import natural_order
from p1ac_ros.support.progress import Progress

_TRUTHS = ("state_groundtruth_estimate0", "mocap0")  # EuRoC's and TUM-VI's, both of the IMU


def euroc_cameras(path: Path) -> list[Path]:
    """`path` is a sequence's folder, its mav0, or one camera's."""
    folders = [path.resolve(), *path.glob("cam*"), *path.glob("mav0/cam*")]
    named = (folder for folder in folders if CAMERA_NAME.fullmatch(folder.name))
    found = (f for f in named if (f / "data.csv").is_file() and (f / "data").is_dir())
    return sorted(found, key=natural_order)


class Euroc(Layout):
    name = "a EuRoC-layout folder"
    options = Layout.options | {"image_topic"}

    def __init__(self, path: Path, choice: CameraChoice) -> None:
        super().__init__(path, choice)
        self._folder = self.chosen_camera(euroc_cameras(path))

    def footage(self, camera: Camera | None, progress: Progress) -> Footage:
        frames = read_frames(self._folder / "data.csv", self._folder / "data")
        return Footage(self.path, frames, file_reader(camera))

    def usual_place(self) -> Path:
        return self._folder / "sensor.yaml"

    def own_calibration(self) -> Path | None:
        if (sensor := self.usual_place()).exists():
            return sensor
        chain = self._folder.parent.parent / "dso" / "camchain.yaml"
        return Path(f"{chain}:{self._folder.name}") if chain.exists() else None

    def pose_file(self) -> Path:
        files = [self._folder.parent / name / "data.csv" for name in _TRUTHS]
        return next(filter(Path.exists, files), files[0])

    def poses(self, footage: Footage) -> Poses:
        of_body, mount = poses_from_file(self.pose_file(), footage), self._body_from_camera()
        return of_body.of_mounted(lambda _: mount, footage)

    def _body_from_camera(self) -> Float2:
        for origin in filter(None, (self.own_calibration(), self.choice.camera_file)):
            if (pose := CalibrationFile(origin).body_from_camera()) is not None:
                return pose
        raise InputError(
            f"{self.calibration_file()}: has no T_BS or T_cam_imu to say where the camera is on "
            f"the IMU, whose poses {self.pose_file()} has"
        )
