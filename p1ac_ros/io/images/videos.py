"""Video files, through OpenCV's FFmpeg."""

import itertools
import logging
import os
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.io.recording import Cursor, Footage, RecordedFrame
from p1ac_ros.support.arrays import Array
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress, counted, silently

SUFFIXES = (".avi", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".mts", ".webm", ".wmv")

_TURNS_THE_WRONG_WAY = cv2.__version__.startswith("4.6.")
_USUAL_RATE = 30.0
_WHOLE = 0.9  # of the announced frames, which some containers only estimate

_log = logging.getLogger(__name__)


def video_footage(path: Path, camera: Camera | None, progress: Progress = silently) -> Footage:
    """Stamps are seconds from the start.

    A phone stores its sensor's rows, with a note on how to turn them upright. They are turned
    unless `camera` has the stored shape and not the upright one.
    """
    with _opened(path, upright=True) as capture:
        is_portrait = capture.get(cv2.CAP_PROP_FRAME_HEIGHT) > capture.get(cv2.CAP_PROP_FRAME_WIDTH)
        is_sideways = bool(capture.get(cv2.CAP_PROP_ORIENTATION_META) % 180)
        stamps_ns = _stamps_ns(path, capture, progress)
    upright = camera is None or is_portrait == (camera.height > camera.width)

    def play() -> Generator[cv2.VideoCapture, None, None]:
        with _opened(path, upright) as capture:
            while capture.grab():
                yield capture

    def read(frame: RecordedFrame) -> Array:
        assert frame.position is not None
        is_decoded, image = cursor.at(frame.position).retrieve()
        if not is_decoded:
            raise InputError(f"{frame.place}: the video is damaged")
        is_inverted = upright and is_sideways and _TURNS_THE_WRONG_WAY
        return cv2.rotate(image, cv2.ROTATE_180) if is_inverted else image

    cursor = Cursor(path, play)
    return Footage(
        path, tuple(RecordedFrame.at(ns, path, i) for i, ns in enumerate(stamps_ns)), read
    )


def _stamps_ns(path: Path, capture: cv2.VideoCapture, progress: Progress) -> list[int]:
    announced = int(np.clip(np.nan_to_num(capture.get(cv2.CAP_PROP_FRAME_COUNT)), 0, 2**31))
    rate = capture.get(cv2.CAP_PROP_FPS)
    period_us = round(1e6 / (rate if 1e-3 < rate < 1e5 else _USUAL_RATE))
    grabbed = itertools.takewhile(lambda _: capture.grab(), itertools.count())
    stamps_us: list[int] = []
    for _ in counted(progress, grabbed, announced, "Reading"):
        stamp_us = round(1000 * capture.get(cv2.CAP_PROP_POS_MSEC))
        # Phones vary their frame rate, so the file's own times count wherever it has them.
        is_timed = not stamps_us or stamp_us > stamps_us[-1]
        stamps_us.append(max(stamp_us, 0) if is_timed else stamps_us[-1] + period_us)
    if not stamps_us:
        raise InputError(f"{path}: the video has no frame that OpenCV can decode")
    if len(stamps_us) < _WHOLE * announced:
        _log.warning("%s: only %d of %d frames can be read", path, len(stamps_us), announced)
    return [1000 * stamp for stamp in stamps_us]


@contextmanager
def _opened(path: Path, upright: bool) -> Iterator[cv2.VideoCapture]:
    # FFmpeg and OpenCV would each print a complaint of their own beside ours.
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
    logs = getattr(cv2.utils, "logging", cv2)  # OpenCV 4.6 has these at the top
    level = logs.getLogLevel()
    logs.setLogLevel(0)
    try:
        # Not by its name: one that is not UTF-8 crashes OpenCV, and 12:30.mp4 looks like a URL.
        with path.open("rb") as file:
            capture = cv2.VideoCapture(f"/dev/fd/{file.fileno()}", cv2.CAP_FFMPEG)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    finally:
        logs.setLogLevel(level)
    try:
        if not capture.isOpened():
            raise InputError(f"{path}: the video is damaged, cut short or in an unknown format")
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, float(upright))
        yield capture
    finally:
        capture.release()
