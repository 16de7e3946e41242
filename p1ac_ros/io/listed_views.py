"""Images that a model lists, each with a camera and a pose of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.io.calibrations.camera_info import Calibration
from p1ac_ros.io.recording import (
    RecordedFrame,
    Recording,
    file_reader,
    fitted_to_image,
    warn_of_scaling,
)
from p1ac_ros.io.tables.listed_files import find_listed
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.progress import Progress


@dataclass(frozen=True, eq=False)
class ListedView:
    name: str
    camera: Camera
    map_from_camera: Float2


def listed_paths(origin: Path, listed: Sequence[ListedView], folder: Path) -> list[Path]:
    with blaming(origin):
        paths = [find_listed(folder, view.name) for view in listed]
    if missing := [view.name for view, path in zip(listed, paths, strict=True) if path is None]:
        raise InputError(
            f"{folder / missing[0]}: there is no such image; "
            f"{len(missing)} of the {len(listed)} that {origin} lists are missing"
        )
    return list(filter(None, paths))


def posed_views(
    origin: Path, listed: Sequence[ListedView], folder: Path, progress: Progress
) -> list[PosedImage]:
    """The images stay as they are stored, whatever their EXIF says, as COLMAP takes them."""
    frames = [RecordedFrame(0.0, "0", path) for path in listed_paths(origin, listed, folder)]
    # The images may be smaller copies of those that the model was made from.
    samples = {view.camera: frame for view, frame in zip(listed, frames, strict=True)}
    fitted = {
        camera: fitted_to_image(Calibration(camera), origin, file_reader()(frame), frame.path)
        for camera, frame in progress(samples.items(), "Checking cameras")
    }
    if scaled := [camera for camera in fitted if fitted[camera] != camera]:
        warn_of_scaling(origin, scaled[0], fitted[scaled[0]])
    footage = (origin, tuple(frames), file_reader())
    recordings = {given: Recording(*footage, camera) for given, camera in fitted.items()}
    return [
        PosedImage(
            view.name,
            fitted[view.camera],
            view.map_from_camera,
            partial(recordings[view.camera].image, frame),
        )
        for view, frame in zip(listed, frames, strict=True)
    ]
