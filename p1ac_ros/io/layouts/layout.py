"""What the commands ask of a SOURCE, and the answers that hold for most kinds."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.io.calibrations.camera_info import load_calibration
from p1ac_ros.io.recording import Footage, Recording, calibrated
from p1ac_ros.io.trajectory import Poses, poses_from_file
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress


@dataclass(frozen=True)
class CameraChoice:
    """Which images of a source are meant, and their calibration. Empty leaves it to the source."""

    camera_file: Path | None = None
    image_topic: str = ""  # or a dataset's camera
    info_topic: str = ""

    def as_options(self) -> dict[str, object]:
        topics = {"image_topic": self.image_topic, "info_topic": self.info_topic}
        return {"camera": self.camera_file, **topics}


class Layout(ABC):
    name: ClassVar[str]  # for messages
    #: The options that only some kinds take.
    options: ClassVar[frozenset[str]] = frozenset({"camera", "poses", "reconstruct"})
    #: Whether a map of it gets computed poses without being asked to, if it has none.
    may_lack_poses: ClassVar[bool] = False

    def __init__(self, path: Path, choice: CameraChoice) -> None:
        self.path, self.choice = path, choice
        self.refuse(**choice.as_options())

    @abstractmethod
    def footage(self, camera: Camera | None, progress: Progress) -> Footage:
        """The `camera` says which way up the images are wanted."""

    def recording(self, progress: Progress) -> Recording:
        if (origin := self.calibration_file()) is None:
            own = f", or as {self.usual_place()}" if self.path.is_dir() else ""
            raise InputError(
                f"{self.path}: is {self.name} with no calibration; give one with --camera{own}"
            )
        calibration = load_calibration(origin)
        return calibrated(self.footage(calibration.camera, progress), calibration, origin)

    def calibration_file(self) -> Path | None:
        return self.choice.camera_file or self.own_calibration()

    def usual_place(self) -> Path:
        """Of its own calibration."""
        return self.path / "camera.yaml"

    def own_calibration(self) -> Path | None:
        return own if (own := self.usual_place()).exists() else None

    @property
    def is_calibrated(self) -> bool:
        return self.calibration_file() is not None

    def pose_file(self) -> Path:
        """Where its poses are, if it has any."""
        return self.path / "groundtruth.txt"

    def poses(self, footage: Footage) -> Poses:
        return poses_from_file(self.pose_file(), footage)

    def views(self, images: Path | None, progress: Progress) -> list[PosedImage] | None:
        """For a kind whose images each have a camera and a pose."""
        return None

    def refuse(self, **options: object) -> None:
        foreign = {name: value for name, value in options.items() if name not in self.options}
        refuse_options(self.path, self.name, **foreign)

    def chosen_camera(self, folders: list[Path]) -> Path:
        """Of a dataset's: the first, unless --image-topic names another."""
        wanted = self.choice.image_topic.strip("/") or folders[0].name
        for folder in folders:
            if folder.name == wanted:
                return folder
        names = ", ".join(folder.name for folder in folders)
        raise InputError(f"{self.path}: has no camera {wanted}; choose from {names}")


def refuse_options(source: Path, what: str, **options: object) -> None:
    """An option that would be ignored is a mistake that the user wants to hear of."""
    for name, value in options.items():
        if value:
            raise InputError(f"{source}: --{name.replace('_', '-')} does not apply to {what}")
