"""What kind of thing a SOURCE is, and its images."""

import enum
from dataclasses import dataclass
from pathlib import Path

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.io.bags.images import bag_recording, topic_footage
from p1ac_ros.io.bags.reader import is_bag, open_bag
from p1ac_ros.io.colmap.models import model_folders
from p1ac_ros.io.images import videos
from p1ac_ros.io.images.folders import folder_footage, image_files
from p1ac_ros.io.recording import Footage, Recording, calibrated, listed_footage, open_recording
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress, silently


class Kind(enum.Enum):
    TUM = "a TUM-layout folder"
    BAG = "a bag"
    COLMAP = "a COLMAP model"
    IMAGES = "a folder of images"
    VIDEO = "a video"


@dataclass(frozen=True)
class CameraChoice:
    """Which images of a source are meant, and their calibration. Empty leaves it to the source."""

    camera_file: Path | None = None
    image_topic: str = ""
    info_topic: str = ""


def kind_of(source: Path) -> Kind:
    try:
        return _folder_kind(source) if source.is_dir() else _file_kind(source)
    except OSError as error:
        raise InputError(f"{source}: cannot be read: {error.strerror}") from None


def open_source(source: Path, choice: CameraChoice, progress: Progress = silently) -> Recording:
    kind = kind_of(source)
    if kind is Kind.BAG:
        with open_bag(source) as bag:
            topic = bag.image_topic(choice.image_topic, "--image-topic")
            return bag_recording(bag, topic, choice.camera_file, choice.info_topic, progress)
    _refuse_for_files(source, kind, choice)
    if kind is Kind.TUM:
        return open_recording(source, choice.camera_file)
    camera_file = calibration_file(source, choice)
    if camera_file is None:
        raise InputError(f"{source}: is {kind.value} with no calibration; give one with --camera")
    camera = Camera.load(camera_file)
    return calibrated(file_footage(source, kind, camera, progress), camera, camera_file)


def open_footage(source: Path, choice: CameraChoice, progress: Progress = silently) -> Footage:
    """The images alone, whatever their calibration."""
    kind = kind_of(source)
    if kind is Kind.BAG:
        with open_bag(source) as bag:
            topic = bag.image_topic(choice.image_topic, "--image-topic")
            return topic_footage(bag, topic, progress)
    _refuse_for_files(source, kind, choice)
    return file_footage(source, kind, None, progress)


def file_footage(source: Path, kind: Kind, camera: Camera | None, progress: Progress) -> Footage:
    """The images of a folder or a video."""
    if kind is Kind.VIDEO:
        return videos.video_footage(source, camera, progress)
    return listed_footage(source) if kind is Kind.TUM else folder_footage(source)


def calibration_file(source: Path, choice: CameraChoice) -> Path | None:
    own = source / "camera.yaml"
    return choice.camera_file or (own if own.exists() else None)


def refuse_options(source: Path, what: str, **options: object) -> None:
    """An option that would be ignored is a mistake that the user wants to hear of."""
    for name, value in options.items():
        if value:
            raise InputError(f"{source}: --{name.replace('_', '-')} does not apply to {what}")


def _refuse_for_files(source: Path, kind: Kind, choice: CameraChoice) -> None:
    refuse_options(source, kind.value, image_topic=choice.image_topic, info_topic=choice.info_topic)
    if kind is Kind.COLMAP:
        raise InputError(f"{source}: is {kind.value}, not a recording; name its folder of images")


def _file_kind(source: Path) -> Kind:
    if not source.exists():
        raise InputError(f"{source}: there is no such folder or file")
    if is_bag(source):
        return Kind.BAG
    if source.suffix.lower() in videos.SUFFIXES:
        return Kind.VIDEO
    raise InputError(
        f"{source}: is not a bag (.mcap, .db3, .bag) or a video ({', '.join(videos.SUFFIXES)}); "
        "for images or a COLMAP model, name their folder"
    )


def _folder_kind(folder: Path) -> Kind:
    if (folder / "rgb.txt").exists():
        return Kind.TUM
    if is_bag(folder):
        return Kind.BAG
    if model_folders(folder):
        return Kind.COLMAP
    if image_files(folder):
        return Kind.IMAGES
    raise InputError(
        f"{folder}: holds no images, bag or COLMAP model, and there is no {folder / 'rgb.txt'}"
    )
