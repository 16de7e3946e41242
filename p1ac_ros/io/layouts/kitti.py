"""A sequence of KITTI's odometry benchmark."""

from decimal import Decimal
from pathlib import Path

import numpy as np

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import checked_pose, rigid
from p1ac_ros.io.calibrations.files import CalibrationFile
from p1ac_ros.io.images.folders import image_files
from p1ac_ros.io.layouts.layout import CameraChoice, Layout
from p1ac_ros.io.recording import Footage, RecordedFrame, file_reader
from p1ac_ros.io.tables.numbers import in_seconds
from p1ac_ros.io.tables.reader import read_plain_rows
from p1ac_ros.io.trajectory import Poses
from p1ac_ros.support.arrays import Float2, finite_array
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.progress import Progress


def kitti_cameras(path: Path) -> list[Path]:
    has_times = (path / "times.txt").is_file()
    return sorted(filter(Path.is_dir, path.glob("image_[0-3]"))) if has_times else []


class Kitti(Layout):
    """An image's name is its row in times.txt and in the pose file."""

    name = "a KITTI odometry sequence"
    options = Layout.options | {"image_topic"}

    def __init__(self, path: Path, choice: CameraChoice) -> None:
        super().__init__(path, choice)
        self._folder = self.chosen_camera(kitti_cameras(path))

    def footage(self, camera: Camera | None, progress: Progress) -> Footage:
        index, paths = self.path / "times.txt", image_files(self._folder)
        times = [f"{Decimal(time):f}" for _, (time,) in read_plain_rows(index, 1)]
        with blaming(index):
            stamps = in_seconds(times, None)
        if not paths:
            raise InputError(f"{self._folder}: holds no images")
        texts = [stamps[_row(path, index, len(stamps))] for path in paths]
        if any(np.diff(np.array(stamps, float)) <= 0):
            raise InputError(f"{index}: the times do not increase from row to row")
        frames = map(RecordedFrame, map(float, texts), texts, paths)
        return Footage(self.path, tuple(frames), file_reader(camera))

    def usual_place(self) -> Path:
        return self.path / "calib.txt"

    def own_calibration(self) -> Path | None:
        calibration = self.usual_place()
        return Path(f"{calibration}:cam{self._folder.name[-1]}") if calibration.exists() else None

    def pose_file(self) -> Path:
        sequence, beside = self.path.resolve(), self.path / "poses.txt"
        usual = sequence.parent.parent / "poses" / f"{sequence.name}.txt"
        return beside if beside.exists() else usual

    def poses(self, footage: Footage) -> Poses:
        file, of_first = self.pose_file(), []
        for place, numbers in read_plain_rows(file, 12):
            matrix = np.array(numbers, float).reshape(3, 4)
            with blaming(place):
                of_first.append(checked_pose("the pose", rigid(matrix[:, :3], matrix[:, 3])))
        if len(of_first) != (times := len(read_plain_rows(self.path / "times.txt", 1))):
            raise InputError(f"{file}: has {len(of_first)} poses, but times.txt has {times} times")
        rows = [_row(frame.path, file, times) for frame in footage.frames]
        span = footage.frames[0].stamp, footage.frames[-1].stamp
        return Poses(str(file), np.array(of_first)[rows] @ self.first_from_camera(), span)

    def first_from_camera(self) -> Float2:
        """The poses are those of image_0, and P = K [I | t] takes points from there."""
        if self._folder.name == "image_0":
            return np.eye(4)
        if (origin := self.own_calibration()) is None:
            raise InputError(f"{self.path}: has no calib.txt to say where {self._folder.name} is")
        file = CalibrationFile(origin)
        with blaming(origin):
            p = finite_array("P", file.numbers("projection_matrix", 12), np.float64, (12,))
        return rigid(np.eye(3), -np.linalg.solve(file.camera(size=(1, 1)).matrix, p[3::4]))


def _row(image: Path, table: Path, rows: int) -> int:
    if not (image.stem.isascii() and image.stem.isdigit() and int(image.stem) < rows):
        raise InputError(f"{table}: has {rows} rows, and none for {image}")
    return int(image.stem)
