"""Poses for images that have none, by COLMAP's structure from motion."""

import itertools
import logging
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from p1ac_ros.features.description.root_sift import unit_descriptors
from p1ac_ros.features.detection.sift import detect_features
from p1ac_ros.features.local_features import Features
from p1ac_ros.features.retrieval import retrieval_vector, train_vocabulary
from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import invert, mean_up, rigid
from p1ac_ros.io.colmap.models import read_model
from p1ac_ros.io.colmap.reconstructor import MIN_IMAGES, Reconstructor
from p1ac_ros.io.recording import Footage, RecordedFrame
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.mapping.resampling import resampled, view_camera
from p1ac_ros.support.arrays import Float2, Float3, unit_rows
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import write_bytes, write_text
from p1ac_ros.support.images import encode_png, to_grey
from p1ac_ros.support.progress import Progress

_RETRIEVAL_FEATURES = 500
_STEPS = (1, 2, 3, 5, 8)  # to the later images that each is matched with
_LOOKALIKES = 8

_log = logging.getLogger(__name__)


def reconstruct(
    footage: Footage, frames: list[RecordedFrame], camera: Camera | None, progress: Progress
) -> tuple[dict[RecordedFrame, PosedImage], str]:
    """The frames that could be placed, and what their unit of length is, in words.

    Without `camera`, COLMAP estimates that too. With it, COLMAP is shown one view of each image.
    """
    if len(frames) < MIN_IMAGES:
        raise InputError(
            f"{footage.source}: poses can be computed from {MIN_IMAGES} or more different views, "
            f"but there are only {len(frames)}"
        )
    shown = footage
    if camera is not None:
        shown = replace(footage, read=lambda frame: resampled(footage.read(frame), camera))
    with tempfile.TemporaryDirectory(prefix="p1ac-") as name:
        workspace = Path(name)
        names = _export(shown, frames, camera is None, workspace, progress)
        Reconstructor(footage.source, workspace, camera and view_camera(camera)).run(progress)
        placed = {image.name: image for image in read_model(workspace)}
    kept = [frame for frame, name in zip(frames, names, strict=True) if name in placed]
    images = [
        PosedImage(
            frame.name, camera or at.camera, at.map_from_camera, partial(footage.read, frame)
        )
        for frame, at in zip(frames, map(placed.get, names), strict=True)
        if at is not None
    ]
    if missing := len(frames) - len(images):
        _log.warning("%s: %d images could not be placed and are left out", footage.source, missing)
    poses, farthest = _in_own_frame(np.array([image.map_from_camera for image in images]))
    unit = f"the distance between the cameras of {images[0].name} and {images[farthest].name}"
    found = zip(kept, images, poses, strict=True)
    return {frame: replace(image, map_from_camera=pose) for frame, image, pose in found}, unit


def _export(
    footage: Footage,
    frames: list[RecordedFrame],
    needs_exif: bool,
    workspace: Path,
    progress: Progress,
) -> list[str]:
    """Write the images and the pairs to match. Returns the images' new names."""
    (folder := workspace / "images").mkdir()
    names, features = [], []
    for number, frame in enumerate(progress(frames, "Preparing")):
        grey = to_grey(footage.read(frame))
        features.append(detect_features(grey, _RETRIEVAL_FEATURES, level=_level(grey.shape)))
        is_photo = needs_exif and frame.path.suffix.lower() in (".jpg", ".jpeg")
        names.append(f"{number:06}{'.jpg' if is_photo else '.png'}")
        if is_photo:  # its EXIF may tell the focal length
            (folder / names[-1]).symlink_to(frame.path.absolute())
        else:
            write_bytes(folder / names[-1], encode_png(grey))
    if not any(map(len, features)):
        raise InputError(f"{footage.source}: the images have no features: they are blank or dark")
    lines = (f"{names[first]} {names[second]}\n" for first, second in _pairs(features))
    write_text(workspace / "pairs.txt", "".join(lines))
    return names


def _level(shape: Sequence[int]) -> int:
    return (max(shape) // 1000).bit_length()


def _pairs(features: list[Features]) -> list[tuple[int, int]]:
    """Neighbours in the sequence, and images that look alike, which close loops."""
    vocabulary = train_vocabulary((f.descriptor for f in features), sum(map(len, features)))
    vectors = np.array(
        [retrieval_vector(unit_descriptors(f.descriptor), f.radii_px, vocabulary) for f in features]
    )
    pairs = {(i, i + step) for step in _STEPS for i in range(len(features) - step)}
    for i, vector in enumerate(vectors):
        ranked = ((min(i, j), max(i, j)) for j in np.argsort(-vectors @ vector).tolist() if j != i)
        pairs.update(itertools.islice(ranked, _LOOKALIKES))
    return sorted(pairs)


def _in_own_frame(poses: Float3) -> tuple[Float3, int]:
    """COLMAP's frame and unit differ from run to run; these do not, so a scale can be given.

    The first camera is the origin, and the farthest from it, whose index is returned, is 1 away.
    """
    distances = np.linalg.norm(poses[:, :3, 3] - poses[0, :3, 3], axis=1)
    poses = invert(rigid(_level_axes(poses), poses[0, :3, 3])) @ poses
    poses[:, :3, 3] /= distances.max()
    return poses, int(distances.argmax())


def _level_axes(poses: Float3) -> Float2:
    """Columns x, y and z: z is the images' mean up, and x is where the first camera looks."""
    up = unit_rows(mean_up(poses))
    left = unit_rows(np.cross(up, poses[0, :3, 2]))
    return np.column_stack([np.cross(left, up), left, up])
