"""Thinning dense footage to a sharp frame for each bit of motion.

Motion is measured in the image. That needs no poses and no scale, and it weighs a step towards a
near wall against one along a street as the map does.
"""

import math
from collections.abc import Sequence
from typing import Generic, TypeVar

import cv2
import numpy as np

from p1ac_ros.io.recording import Footage, RecordedFrame
from p1ac_ros.io.rigs.recording import RigRecording
from p1ac_ros.support.arrays import Byte2
from p1ac_ros.support.images import to_grey
from p1ac_ros.support.progress import Progress, silently

Item = TypeVar("Item")

_DIAGONAL_PX = 400  # of the thumbnails that are compared
_STEP_PX = 0.03 * _DIAGONAL_PX
_CORNERS = 150
# A stretch ends when this share of its corners is lost or has moved a step. It is well under
# half, since what lies straight ahead of a vehicle hardly moves.
_MOVED = 0.25
_MIN_KEYFRAMES = 8  # even a short clip must give views to triangulate from
_DENSE = 0.6  # footage that would keep a larger share has been thinned already
_NEAR_SHOT = 0.5  # seconds, within which a shot of more cameras makes one of fewer needless


def choose_keyframes(
    frames: Sequence[RecordedFrame], footage: Footage, progress: Progress = silently
) -> list[RecordedFrame]:
    chooser = KeyframeChooser[RecordedFrame](max(len(frames) // _MIN_KEYFRAMES, 1))
    mask = footage.read_mask() if footage.read_mask else None
    shown = progress(frames, "Choosing keyframes")
    found = [chooser.add(frame, to_grey(footage.read(frame)), mask) for frame in shown]
    keyframes = [frame for frame in (*found, chooser.sharpest) if frame is not None]
    return keyframes if len(keyframes) <= _DENSE * len(frames) else list(frames)


def choose_shots(
    recording: RigRecording, frames: Sequence[RecordedFrame], progress: Progress
) -> list[RecordedFrame]:
    """Whole shots, so that a stereo pair stays one. The first camera of each judges it."""
    by_cameras: dict[frozenset[int], list[RecordedFrame]] = {}
    for frame in frames:
        cameras = frozenset(k for k, own in enumerate(recording.shots[frame]) if own)
        by_cameras.setdefault(cameras, []).append(frame)
    candidates: set[RecordedFrame] = set()
    for cameras, own in by_cameras.items():
        fuller = [f.stamp for more, each in by_cameras.items() if more > cameras for f in each]
        times, stamps = np.sort(fuller), np.array([frame.stamp for frame in own])
        before, after = np.searchsorted(times, [stamps - _NEAR_SHOT, stamps + _NEAR_SHOT])
        candidates.update(f for f, is_alone in zip(own, before == after, strict=True) if is_alone)
    kept: set[RecordedFrame] = set()
    for k, each in enumerate(recording.recordings):
        if led := [f for f in frames if f in candidates and recording.shots[f][k] is f]:
            kept.update(choose_keyframes(led, each, progress))
    return [frame for frame in frames if frame in kept]


class KeyframeChooser(Generic[Item]):
    """Chooses the sharpest frame of each stretch in which the image moves little."""

    def __init__(self, longest: float = math.inf) -> None:
        self._longest, self._sharpness = longest, 0.0
        self._stretch: _Stretch | None = None
        self.sharpest: Item | None = None  # of the stretch that has not ended

    def add(self, frame: Item, grey: Byte2, mask: Byte2 | None) -> Item | None:
        """The keyframe of the stretch that has ended before this frame, if one has."""
        small, sharpness, ended = _shrunk(grey, _DIAGONAL_PX), _sharpness(grey), None
        stretch = self._stretch
        if stretch is None or stretch.length == self._longest or not stretch.extend(small):
            usable = None if mask is None else cv2.resize(mask, small.shape[::-1])
            self._stretch, self._sharpness, ended = _Stretch(small, usable), -1.0, self.sharpest
        if sharpness > self._sharpness:
            self._sharpness, self.sharpest = sharpness, frame
        return ended


class _Stretch:
    """Corners are followed from its first frame, so that trembling adds up to nothing."""

    def __init__(self, first: Byte2, mask: Byte2 | None) -> None:
        self._first, self.length = first, 1
        self._corners = cv2.goodFeaturesToTrack(first, _CORNERS, 0.01, 8, mask=mask)
        self._last_seen = self._corners

    def extend(self, image: Byte2) -> bool:
        """Takes the next frame, and says whether it belongs to the stretch."""
        self.length += 1
        if image.shape != self._first.shape:
            return False
        if self._corners is None:
            return bool(np.array_equal(image, self._first))
        self._last_seen, found, _ = cv2.calcOpticalFlowPyrLK(
            self._first,
            image,
            self._corners,
            self._last_seen.copy(),
            winSize=(15, 15),
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        )
        is_near = np.linalg.norm(self._last_seen - self._corners, axis=2) < _STEP_PX
        return bool(np.mean(is_near & (found > 0)) > 1 - _MOVED)


def _sharpness(grey: Byte2) -> float:
    """Fine detail, after a smoothing that keeps noise from passing for detail."""
    smooth = cv2.GaussianBlur(_shrunk(grey, 2 * _DIAGONAL_PX), (5, 5), 1)
    detail = cv2.meanStdDev(cv2.Laplacian(smooth, cv2.CV_16S, ksize=3))[1]
    return float(detail[0, 0])


def _shrunk(grey: Byte2, diagonal_px: float) -> Byte2:
    scale = min(diagonal_px / np.hypot(*grey.shape), 1)
    height, width = (max(round(side * scale), 1) for side in grey.shape)
    return cv2.resize(grey, (width, height), interpolation=cv2.INTER_AREA)
