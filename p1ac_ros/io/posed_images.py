"""A recording with its poses and depth images, as the map builder takes it."""

import logging
from functools import partial
from pathlib import Path

import numpy as np

from p1ac_ros.geometry.camera import Camera, check_image_size
from p1ac_ros.io.recording import Frame, Recording, read_frames
from p1ac_ros.io.trajectory import read_trajectory
from p1ac_ros.maps.builder import EmptyMapError, build_map
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.maps.posed_image import PosedImage
from p1ac_ros.support.arrays import Single2
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.images import AS_STORED, read_image
from p1ac_ros.support.progress import Progress, silently

DEPTH_UNITS_PER_METRE = 5000

_MAX_DEPTH_DELAY = 0.02

_log = logging.getLogger(__name__)


def map_of_recording(recording: Recording, progress: Progress = silently) -> OrientedPointMap:
    images = posed_images(recording)
    with blaming(recording.folder, EmptyMapError):
        return build_map(images, progress)


def posed_images(recording: Recording) -> list[PosedImage]:
    """The frames that have a pose in groundtruth.txt, with depth where depth.txt lists some."""
    poses_file = recording.folder / "groundtruth.txt"
    trajectory = read_trajectory(poses_file)
    images = []
    for frame, depth_file in zip(recording.frames, _depth_files(recording), strict=True):
        pose = trajectory.at(frame.stamp)
        if pose is not None:
            depth = (
                None if depth_file is None else partial(_read_depth, depth_file, recording.camera)
            )
            image = partial(recording.image, frame)
            images.append(PosedImage(frame.path.name, recording.camera, pose, image, depth))
    if not images:
        raise InputError(
            f"{poses_file}: has no pose at the stamp of any image; the images run from "
            f"{recording.frames[0].stamp_text} to {recording.frames[-1].stamp_text}"
        )
    if missing := len(recording.frames) - len(images):
        _log.warning("%s: %d images have no pose and are left out", poses_file, missing)
    return images


def _depth_files(recording: Recording) -> list[Path | None]:
    index = recording.folder / "depth.txt"
    if not index.exists():
        return [None] * len(recording.frames)
    depths = read_frames(index)
    stamps = np.array([depth.stamp for depth in depths])

    def nearest(frame: Frame) -> Path | None:
        delays = np.abs(stamps - frame.stamp)
        return depths[delays.argmin()].path if delays.min() <= _MAX_DEPTH_DELAY else None

    files = [nearest(frame) for frame in recording.frames]
    if missing := files.count(None):
        _log.warning("%s: %d images have no depth at their stamp; triangulating", index, missing)
    return files


def _read_depth(path: Path, camera: Camera) -> Single2:
    depth = read_image(path, AS_STORED)
    with blaming(path):
        if depth.dtype != np.uint16 or depth.ndim != 2:
            raise InputError("a depth image must have one 16-bit channel")
        check_image_size(camera, depth)
    return depth.astype(np.float32) / DEPTH_UNITS_PER_METRE
