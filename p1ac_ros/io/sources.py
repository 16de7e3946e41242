"""What kind of thing a SOURCE is."""

from collections.abc import Callable
from pathlib import Path

from p1ac_ros.io.bags.storage.listing import holds_bag_files, is_bag
from p1ac_ros.io.colmap.models import model_folders
from p1ac_ros.io.images import videos
from p1ac_ros.io.images.folders import image_files
from p1ac_ros.io.layouts import common, nerfstudio
from p1ac_ros.io.layouts.euroc import Euroc, euroc_cameras
from p1ac_ros.io.layouts.kitti import Kitti, kitti_cameras
from p1ac_ros.io.layouts.layout import CameraChoice, Layout
from p1ac_ros.io.recording import Recording
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress, silently

_Signs = tuple[tuple[Callable[[Path], object], type[Layout]], ...]

#: The first sign that a source shows decides.
_FILES: _Signs = (
    (is_bag, common.BagSource),
    (lambda file: file.suffix.lower() in videos.SUFFIXES, common.Video),
    (lambda file: file.match("transforms*.json"), nerfstudio.Nerfstudio),
)
_FOLDERS: _Signs = (
    (lambda folder: (folder / "rgb.txt").exists(), common.TumFolder),
    (is_bag, common.BagSource),
    (model_folders, common.ColmapModel),
    (euroc_cameras, Euroc),
    (kitti_cameras, Kitti),
    (nerfstudio.is_dataset, nerfstudio.Nerfstudio),
    (image_files, common.ImageFolder),
    (holds_bag_files, common.BagSource),  # ROS 1's, which may lie beside anything
)


def kind_of(source: Path) -> type[Layout]:
    try:
        if not source.exists():
            raise InputError(f"{source}: there is no such folder or file")
        for shows, kind in _FOLDERS if source.is_dir() else _FILES:
            if shows(source):
                return kind
    except OSError as error:
        raise InputError(f"{source}: cannot be read: {error.strerror}") from None
    if source.is_dir():
        raise InputError(
            f"{source}: holds no images, bag, COLMAP model or dataset of EuRoC, KITTI or "
            f"Nerfstudio, and there is no {source / 'rgb.txt'}"
        )
    raise InputError(
        f"{source}: is not a bag (.mcap, .db3, .bag) or a video ({', '.join(videos.SUFFIXES)}); "
        "for images or a COLMAP model, name their folder"
    )


def layout_of(source: Path, choice: CameraChoice) -> Layout:
    return kind_of(source)(source, choice)


def open_source(source: Path, choice: CameraChoice, progress: Progress = silently) -> Recording:
    return layout_of(source, choice).recording(progress)
