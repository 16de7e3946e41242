"""One relocalization, and carrying its answer forward through the frames that came meanwhile."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Generic, TypeVar

import cv2
import numpy as np

from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import CameraImage, Frame
from p1ac_ros.localization.relocalization.hint import Hint
from p1ac_ros.localization.relocalization.relocalizer import Relocalizer
from p1ac_ros.localization.tracking.track import Track
from p1ac_ros.localization.tracking.tracker import Tracker
from p1ac_ros.localization.verification.verifier import Verifier

NO_MATCH = "the image matches no place in the map"

_KEPT_FRAMES = 32  # more follow the camera through a longer search, and each holds an image
_CATCH_UP_FRAMES = 8  # of those are tracked in a round: more follow faster motion, and arrive later
_CATCH_UP_ROUNDS = 2  # the second takes the frames that came during the first
# A view is new if this share of its quarter-size pixels has changed by more than this many grey
# levels. Less searches again for mere noise, and more overlooks a small opening to the map.
_NEW_SHARE, _NEW_GREY_LEVELS = 0.02, 8


Probed = TypeVar("Probed")


@dataclass(frozen=True, eq=False)
class SearchParts(Generic[Probed]):
    relocalizer: Relocalizer
    tracker: Tracker
    verifier: Verifier
    probe: Callable[[Fix, bool], Probed | None]  # gets the best pose, and whether it passed


class Search(Generic[Probed]):
    """`run` may work in another thread. Until it is `done`, others only add frames or cancel."""

    def __init__(
        self, parts: SearchParts[Probed], frame: Frame, hint: Hint | None, is_quick: bool
    ) -> None:
        self._parts, self.frame, self._hint, self.is_quick = parts, frame, hint, is_quick
        self.done: Future[None] = Future()
        self.is_cancelled = False
        self._newer: list[Frame] = []
        self._lock = threading.Lock()
        self.track: Track | None = None
        self.untracked: list[Frame] = []  # the frames after the track's
        self.reason = NO_MATCH
        self.probe: Probed | None = None

    def run(self) -> None:
        if (fix := self._find(self._parts.relocalizer)) is not None:
            self.reason = self._parts.verifier.rejection_reason(fix)
            self.track = None if self.reason else Track.after(None, fix)
            self.probe = None if self.is_cancelled else self._parts.probe(fix, not self.reason)
        for _ in range(_CATCH_UP_ROUNDS):
            self.catch_up(_CATCH_UP_FRAMES)

    def _find(self, relocalizer: Relocalizer) -> Fix | None:
        """Between the slow searches, a quick one tells whether the newest frame is an easy one."""
        looked_at = self.frame
        for fix in relocalizer.relocalize(self.frame, self._hint):
            if fix is not None or self.is_cancelled or self.is_quick:
                return fix
            if (newer := self._newer) and is_new_view(newest := newer[-1], looked_at):
                looked_at = newest
                if fix := next(relocalizer.relocalize(newest, self._hint)):
                    return fix
        return None

    def add(self, frame: Frame) -> None:
        """A frame that came after the searched one. If there are too many, every other one goes."""
        with self._lock:
            kept = self._newer if len(self._newer) < _KEPT_FRAMES else self._newer[::2]
            self._newer = [*kept, frame]

    def catch_up(self, most: int) -> None:
        """Track `most` of the newer frames at even steps, up to the newest."""
        with self._lock:
            frames, self._newer = self._newer, []
        if self.track is None:
            return
        # It may have started from one of them.
        known, start = [each.identity for each in frames], self.track.fix.frame.identity
        frames = frames[known.index(start) + 1 :] if start in known else frames
        chosen = np.linspace(len(frames) - 1, 0, most).round()
        for number, frame in enumerate(frames):
            self.untracked.append(frame)
            is_due = number in chosen and not self.is_cancelled
            fix = self._parts.tracker.track(self.track, frame) if is_due else None
            if fix is not None and not self._parts.verifier.rejection_reason(fix):
                self.track, self.untracked = Track.after(self.track, fix), []


def is_new_view(frame: Frame, earlier: Frame) -> bool:
    return any(_has_changed(image, earlier.image_of(image.number)) for image in frame.images)


def _has_changed(image: CameraImage, earlier: CameraImage | None) -> bool:
    if earlier is None:
        return True
    level = min(2, len(image.pyramid.levels) - 1)
    change = cv2.absdiff(image.pyramid.level(level), earlier.pyramid.level(level))
    return bool(np.count_nonzero(change > _NEW_GREY_LEVELS) > _NEW_SHARE * change.size)
