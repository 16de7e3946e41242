"""Whether poses can be those of the optical frame, judged by the images.

A body's axes are a right angle off a camera's, so even rough poses pass where those of the wrong
frame fail. An offset between frames with parallel axes may go unnoticed.
"""

import logging
import math
from collections.abc import Sequence

import numpy as np

from p1ac_ros.features.description.matching import mutual_matches
from p1ac_ros.features.description.root_sift import unit_descriptors
from p1ac_ros.features.detection.sift import detect_features
from p1ac_ros.geometry.camera import to_bearings
from p1ac_ros.io.recording import RecordedFrame, Recording
from p1ac_ros.io.trajectory import Poses
from p1ac_ros.support.arrays import Float2, Float3, unit_rows
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.images import to_grey

_PAIRS = 7
_FEATURES, _RATIO, _MIN_MATCHES = 500, 0.8, 20
_MAX_SIDE_PX = 640
_MIN_MOTION = math.radians(0.5)
_MAX_UNEXPLAINED = 0.15  # of the features' motion
_LAGS_NS = np.arange(-10, 11) * 50_000_000

_log = logging.getLogger(__name__)


def credible_poses(
    readings: Sequence[Poses], recording: Recording, frames: list[RecordedFrame]
) -> Poses:
    """The reading that fits `frames` best. A guess that does not fit is refused."""
    rows = {frame: row for row, frame in enumerate(recording.frames)}
    starts = np.unique(np.linspace(0, len(frames) - 2, min(_PAIRS, len(frames) - 1)).astype(int))
    shares = []
    for pair in (frames[start : start + 2] for start in starts):
        if rays := _matched_rays(recording, pair):
            both = [rows[frame] for frame in pair]
            tried = [_at_each_lag(each, both, pair) for each in readings]
            shares.append([[_unexplained(*rays, *poses) for poses in each] for each in tried])
    medians = np.median(shares, axis=0).min(axis=1) if shares else np.full(len(readings), np.nan)
    best, share = readings[int(medians.argmin())], medians.min()
    if best.is_guess and not share <= _MAX_UNEXPLAINED:
        raise InputError(
            f"{best.origin}: the images do not confirm this. The topic does not name the frame "
            "that it has poses of: give it as --pose-frame, with a transform in TF from it to the "
            "camera, or give the camera's own poses as --poses FILE"
        )
    if share > _MAX_UNEXPLAINED:
        _log.warning(
            "%s: the images do not move as these poses say; these are very rough (see --refine), "
            "or do not lead to the optical frame (see --camera-frame and --pose-frame)",
            best.origin,
        )
    return best


def _at_each_lag(poses: Poses, rows: list[int], pair: list[RecordedFrame]) -> list[Float3]:
    """A lag is no fault of the frames, and refinement corrects it."""
    plain = poses.map_from_optical[rows]
    stamps_ns = np.array([frame.stamp_ns for frame in pair])
    lagged = [poses.at(stamps_ns - lag) if poses.at else plain for lag in _LAGS_NS]
    return [each if np.isfinite(each).all() else plain for each in lagged]


def _matched_rays(recording: Recording, pair: list[RecordedFrame]) -> tuple[Float2, Float2] | None:
    """Unit rays in each frame's optical axes, if there are enough and they have moved."""
    level = (max(recording.camera.width, recording.camera.height) // _MAX_SIDE_PX).bit_length()
    found = [detect_features(to_grey(recording.image(f)), _FEATURES, level=level) for f in pair]
    descriptors = [unit_descriptors(each.descriptor) for each in found]
    matches, _ = mutual_matches(descriptors[0], descriptors[1], _RATIO)
    first, second = (
        to_bearings(recording.camera, each.pixel[rows])[0] @ recording.camera_from_optical[:3, :3]
        for each, rows in zip(found, matches.T, strict=True)
    )
    has_moved = np.linalg.norm(first - second, axis=1) > _MIN_MOTION
    return (first[has_moved], second[has_moved]) if has_moved.sum() >= _MIN_MATCHES else None


def _unexplained(
    first: Float2, second: Float2, map_from_first: Float2, map_from_second: Float2
) -> float:
    """How far the rays miss their epipolar planes, against how far they have moved."""
    before, after = first @ map_from_first[:3, :3].T, second @ map_from_second[:3, :3].T
    baseline = map_from_second[:3, 3] - map_from_first[:3, 3]
    if baseline.any():
        misses = np.abs((unit_rows(np.cross(baseline, before)) * after).sum(axis=1))
    else:
        misses = np.linalg.norm(after - before, axis=1)
    return float(np.median(misses) / np.median(np.linalg.norm(first - second, axis=1)))
