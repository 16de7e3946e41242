"""Keeping the keyframes that a map lacks, with enough around them to tie them to it."""

import math
import shutil
import time
import uuid
from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np

from p1ac_ros.geometry.poses import pose_error
from p1ac_ros.io.keyframe_folder import SUFFIX, Keyframe, keyframe_files, packed
from p1ac_ros.io.keyframes import KeyframeChooser
from p1ac_ros.maps.parts import Catalogue
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import make_folder, write_bytes

_AROUND = 10  # keyframes before and after: their fixes give the others a place
# The map lacks a view if none of its own is this near: the turn, and the shift as seen from the
# scene. Less records more of what the map has, from a little to the side.
_NEAR = 0.7
_STILL = 0.005  # metres and radians: what changes in the image then is people
_MIN_CONTRAST = 4.0  # grey levels; darkness is nothing but new keyframes
_RESERVE_BYTES = 50_000_000  # of the disk, for the robot's other files
_LATE_FRAMES = 256
_RECOUNT_SECONDS = 5.0


class Recorder:
    """Use it from one thread. It raises no error of the disk's, but keeps it as `fault`."""

    def __init__(self, folder: Path, limit_bytes: float) -> None:
        self._folder, self._limit_bytes = folder, limit_bytes
        self._run = f"{time.strftime('%Y%m%dT%H%M%S', time.gmtime())}-{uuid.uuid4().hex[:6]}"
        self._chooser = KeyframeChooser[tuple[Keyframe, bool]]()
        self._before: deque[Keyframe] = deque(maxlen=_AROUND)
        self._odometry: deque[tuple[float, Float2]] = deque(maxlen=_LATE_FRAMES)
        self._last_odometry: Float2 | None = None
        self._follows: str | None = None
        self._to_follow, self._bytes, self._counted_at = 0, math.inf, -math.inf
        self.written, self.fault = 0, ""

    def add_odometry(self, stamp: float, odom_from_rig: Float2) -> None:
        """Of an earlier frame."""
        self._odometry.append((stamp, odom_from_rig))

    def add(self, frame: Keyframe, has_fix: bool, known: Catalogue) -> None:
        first = frame.pictures[0]
        if first.grey[::8, ::8].std() >= _MIN_CONTRAST:
            is_lacking = not (has_fix and _is_shown(frame, known))
            if ended := self._chooser.add((frame, is_lacking), first.grey, first.mask):
                self._keep(*ended)

    def interrupt(self) -> None:
        """What comes next does not follow from the frames so far."""
        if self._chooser.sharpest:
            self._keep(*self._chooser.sharpest)
        self._chooser, self._follows, self._to_follow = KeyframeChooser(), None, 0
        self._before.clear()

    def _keep(self, keyframe: Keyframe, is_lacking: bool) -> None:
        if (odometry := keyframe.odom_from_rig) is None:
            odometry = dict(self._odometry).get(keyframe.stamp)
        last = self._last_odometry
        if odometry is not None and last is not None and max(pose_error(last, odometry)) < _STILL:
            return
        if len(self._before) == _AROUND:
            self._follows = None
        self._last_odometry = odometry
        self._before.append(replace(keyframe, odom_from_rig=odometry))
        self._to_follow = _AROUND if is_lacking else self._to_follow - 1
        while self._to_follow >= 0 and self._before and (is_lacking or self._follows):
            self._write(self._before.popleft())

    def _write(self, keyframe: Keyframe) -> None:
        name = f"{self._run}-{self.written:07d}{SUFFIX}"
        follows, self._follows = self._follows, None
        try:
            content = packed(keyframe, follows)
            self._make_room(len(content))
            write_bytes(self._folder / name, content)
        except (InputError, OSError) as error:
            self.fault = str(error)
        else:
            self._bytes += len(content)
            self._follows, self.written, self.fault = name, self.written + 1, ""

    def _make_room(self, size: int) -> None:
        """Nothing is deleted. Someone may empty the folder, so a full one is counted anew."""
        make_folder(self._folder)
        is_due = time.monotonic() > self._counted_at + _RECOUNT_SECONDS
        if self._bytes + size > self._limit_bytes and is_due:
            self._bytes = sum(path.stat().st_size for path in keyframe_files(self._folder))
            self._counted_at = time.monotonic()
        if self._bytes + size > self._limit_bytes:
            raise InputError(
                f"{self._folder}: has reached its limit of {self._limit_bytes / 1e6:g} MB"
            )
        if shutil.disk_usage(self._folder).free < size + _RESERVE_BYTES:
            raise InputError(f"{self._folder}: the disk is full")


def _is_shown(frame: Keyframe, known: Catalogue) -> bool:
    assert frame.map_from_rig is not None
    views, pose = known.map_from_view, frame.map_from_rig @ frame.pictures[0].rig_from_camera
    with np.errstate(all="ignore"):
        shifts = np.linalg.norm(views[:, :3, 3] - pose[:3, 3], axis=1) / known.scene_distance
    return bool((shifts + np.linalg.norm(views[:, :3, 2] - pose[:3, 2], axis=1) < _NEAR).any())
