"""Images with their poses, as the map builder takes them."""

import logging
from collections.abc import Sequence
from functools import partial

import numpy as np

from p1ac_ros.features.extractors import Extractors
from p1ac_ros.geometry.poses import invert
from p1ac_ros.io.images.depth_images import Depths, listed_depths
from p1ac_ros.io.recording import Footage, RecordedFrame, Recording
from p1ac_ros.io.rigs.recording import RigRecording
from p1ac_ros.io.trajectory import Poses, poses_from_file
from p1ac_ros.mapping.builder import EmptyMapError, build_map
from p1ac_ros.mapping.posed_image import Mounting, PosedImage
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.progress import Progress, silently

_log = logging.getLogger(__name__)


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


def rig_views(
    recording: RigRecording, frames: Sequence[RecordedFrame], of_first: Sequence[PosedImage]
) -> list[PosedImage]:
    """`of_first` has the first camera's pose and depth at each shot, even one that it missed."""
    if len(recording.recordings) == 1:
        return list(of_first)
    rig, views = recording.rig, []
    for number, (frame, first) in enumerate(zip(frames, of_first, strict=True)):
        for k, own in enumerate(recording.shots[frame]):
            if own is not None:
                mount = rig.rig_from_cameras[k]
                views.append(
                    PosedImage(
                        f"{rig.names[k].strip('/')}/{own.name}",
                        rig.cameras[k],
                        first.map_from_camera @ mount,
                        partial(recording.recordings[k].image, own),
                        first.read_depth if k == 0 else None,
                        mounting=Mounting(number, mount),
                        read_mask=recording.recordings[k].read_mask,
                    )
                )
    return views
