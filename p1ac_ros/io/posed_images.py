"""Images with their poses, as the map builder takes them: a recording's, or a model's list."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from p1ac_ros.features.extractors import Extractors
from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import invert
from p1ac_ros.io.calibrations.camera_info import Calibration
from p1ac_ros.io.images.depth_images import Depths, listed_depths
from p1ac_ros.io.recording import (
    Footage,
    RecordedFrame,
    Recording,
    file_reader,
    fitted_to_image,
    warn_of_scaling,
)
from p1ac_ros.io.tables.listed_files import find_listed
from p1ac_ros.io.trajectory import read_trajectory
from p1ac_ros.mapping.builder import EmptyMapError, build_map
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Float2, Float3, Index1
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.progress import Progress, silently

_MAX_ROUGH_GAP = 0.55  # seconds between poses, across which a lag can still be measured

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Poses:
    origin: str  # for messages
    map_from_optical: Float3  # at each frame of a recording; NaN where it is not known
    span: tuple[float, float]  # the first and the last stamp that the origin has
    is_guess: bool = False  # as to which frame the origin speaks of
    drifts: bool | None = None  # as odometry does; None if the origin does not say
    #: At any other stamps, in nanoseconds, if the origin goes by time.
    at: Callable[[Index1], Float3] | None = None


def map_of_recording(
    recording: Recording, progress: Progress = silently, extractors: Extractors | None = None
) -> OrientedPointMap:
    images = posed_images(recording)
    with blaming(recording.source, EmptyMapError):
        return build_map(images, progress, extractors=extractors)


def posed_images(recording: Recording) -> list[PosedImage]:
    """Every frame of a TUM-layout folder that has a pose, with depth where there is some."""
    poses = poses_from_file(recording.source / "groundtruth.txt", recording)
    frames = frames_with_pose(recording, poses)
    return assemble(recording, frames, poses, listed_depths(recording.source, recording.camera))


def poses_from_file(path: Path, footage: Footage) -> Poses:
    known = read_trajectory(path)
    poses = known.at_each(np.array([frame.stamp for frame in footage.frames]))
    span = known.stamps[0], known.stamps[-1]
    return Poses(str(path), poses, span, at=lambda ns: known.at_each(ns / 1e9, _MAX_ROUGH_GAP))


def frames_with_pose(footage: Footage, poses: Poses) -> list[RecordedFrame]:
    is_known = np.isfinite(poses.map_from_optical).all(axis=(1, 2))
    if not is_known.any():
        (start, end), first, last = poses.span, footage.frames[0], footage.frames[-1]
        overlaps = start <= last.stamp and first.stamp <= end
        raise InputError(
            f"{poses.origin}: has no pose at the stamp of any image; the images run from "
            f"{first.stamp_text} to {last.stamp_text}, and the poses from {start:.3f} to {end:.3f}"
            + (", too far apart to interpolate" if overlaps else "")
        )
    if missing := int((~is_known).sum()):
        _log.warning("%s: %d images have no pose and are left out", poses.origin, missing)
    return [footage.frames[row] for row in np.flatnonzero(is_known)]


def assemble(
    recording: Recording, frames: list[RecordedFrame], poses: Poses, depths: Depths | None
) -> list[PosedImage]:
    map_from_camera = poses.map_from_optical @ invert(recording.camera_from_optical)
    pose_of = dict(zip(recording.frames, map_from_camera, strict=True))
    depth_frames = [None] * len(frames) if depths is None else depths.nearest(frames)
    return [
        PosedImage(
            frame.name,
            recording.camera,
            pose_of[frame],
            partial(recording.image, frame),
            partial(depths.footage.read, depth) if depths and depth else None,
            read_mask=recording.read_mask,
        )
        for frame, depth in zip(frames, depth_frames, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class ListedView:
    """An image that a file lists with a camera and a pose of its own."""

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
