"""Thinning dense footage to a sharp frame for each bit of motion.

Motion is measured in the image. That needs no poses and no scale, and it weighs a step towards a
near wall against one along a street as the map does.
"""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from p1ac_ros.io.recording import Frame
from p1ac_ros.support.arrays import Array, Byte2
from p1ac_ros.support.images import to_grey
from p1ac_ros.support.progress import Progress, silently

_DIAGONAL_PX = 400  # of the thumbnails that are compared
_STEP_PX = 0.03 * _DIAGONAL_PX
_CORNERS = 150
# A stretch ends when this share of its corners is lost or has moved a step. It is well under
# half, since what lies straight ahead of a vehicle hardly moves.
_MOVED = 0.25
_MIN_KEYFRAMES = 8  # even a short clip must give views to triangulate from
_DENSE = 0.6  # footage that would keep a larger share has been thinned already


def choose_keyframes(
    frames: Sequence[Frame], read: Callable[[Frame], Array], progress: Progress = silently
) -> list[Frame]:
    """The sharpest frame of each stretch in which the image moves little."""
    sharpest: list[tuple[float, Frame]] = []
    stretch: _Stretch | None = None
    longest = max(len(frames) // _MIN_KEYFRAMES, 1)
    for frame in progress(frames, "Choosing keyframes"):
        grey = to_grey(read(frame))
        small, sharpness = _shrunk(grey, _DIAGONAL_PX), _sharpness(grey)
        if stretch is None or stretch.length == longest or not stretch.extend(small):
            stretch = _Stretch(small)
            sharpest.append((sharpness, frame))
        elif sharpness > sharpest[-1][0]:
            sharpest[-1] = (sharpness, frame)
    is_dense = len(sharpest) <= _DENSE * len(frames)
    return [frame for _, frame in sharpest] if is_dense else list(frames)


class _Stretch:
    """Corners are followed from its first frame, so that trembling adds up to nothing."""

    def __init__(self, first: Byte2) -> None:
        self._first, self.length = first, 1
        self._corners = cv2.goodFeaturesToTrack(first, _CORNERS, 0.01, 8)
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
