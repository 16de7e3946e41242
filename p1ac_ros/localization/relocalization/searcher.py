"""When to search the whole map, and doing it on an executor.

A search reads what it was handed and returns an answer. It changes nothing that a frame uses.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import cv2
import numpy as np

from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import CameraImage, Frame
from p1ac_ros.localization.relocalization.places import Hint
from p1ac_ros.localization.relocalization.relocalizer import Relocalizer
from p1ac_ros.localization.verification.verifier import Verifier
from p1ac_ros.support.threads import Deadline, one_blas_thread

NO_MATCH = "the image matches no place in the map"

# A search that expects to find nothing is a check. An undisputed belief gets one after these
# seconds, in case it is wrong without a trace. A view that is not new gets one after these frames,
# since its noise may be kinder. Every so many are full searches. Less of each keeps a core busier.
_CHECK_SECONDS, _CHECK_FRAMES, _CHECKS_TO_FULL = 1.0, 30, 5
# A view is new if this share of its quarter-size pixels has changed by more than this many grey
# levels. Less searches again for mere noise, and more overlooks a small opening to the map.
_NEW_SHARE, _NEW_GREY_LEVELS = 0.02, 8
# Of the frames that come during a search, and of those that its answer is tracked through. More
# follow faster motion. Each of the first holds an image, and each of the second takes its time.
_KEPT_FRAMES, _TRACKED_FRAMES = 32, 8

Probed = TypeVar("Probed")


@dataclass(frozen=True, eq=False)
class Answer(Generic[Probed]):
    fix: Fix | None  # if it passed verification
    reason: str
    probe: Probed | None
    later: list[Frame]  # some of those that came meanwhile, and the newest


@dataclass(eq=False)
class _Search(Generic[Probed]):
    frame: Frame
    is_quick: bool
    done: Future[tuple[Fix | None, str, Probed | None]]
    cancelled: threading.Event
    later: list[Frame] = field(default_factory=list)


class Searcher(Generic[Probed]):
    """Runs one search at a time. `prober` makes what examines a search's best pose."""

    def __init__(
        self,
        relocalizer: Relocalizer,
        verifier: Verifier,
        prober: Callable[[Frame], Callable[[Fix, bool], Probed | None]],
    ) -> None:
        self._relocalizer, self._verifier, self._prober = relocalizer, verifier, prober
        self._search: _Search[Probed] | None = None
        self._newest: Frame | None = None  # that was searched, or passed over
        self._failed: dict[int, CameraImage] = {}  # each camera's last that a full search failed on
        self._waits_since: float | None = None  # the stamp of the last check, or of the loss
        self._old_frames = 0  # in a row that showed nothing new
        self._checks = 0

    @property
    def frame(self) -> Frame | None:
        """That of the search that is running."""
        return None if self._search is None else self._search.frame

    def answer(
        self,
        frame: Frame,
        hint: Hint | None,
        is_urgent: bool,
        executor: Executor,
        deadline: Deadline,
    ) -> Answer[Probed] | None:
        """Of the search that is running, or else of one for this frame, if it comes in time."""
        if self._search is None and not frame.is_same(self._newest):
            self._newest = frame
            if is_urgent or self._is_check_due(frame):
                self._search = self._start(frame, hint, is_urgent, executor)
        if (search := self._search) is None:
            return None
        if not frame.is_same([search.frame, *search.later][-1]):
            kept = search.later if len(search.later) < _KEPT_FRAMES else search.later[::2]
            search.later = [*kept, frame]
        if not deadline.wait_for(search.done):
            return None
        self._search = None
        fix, reason, probe = search.done.result()  # raises what the search raised
        if fix is None and not search.is_quick:
            self._failed |= {image.number: image for image in search.frame.images}
        rows = np.linspace(len(search.later) - 1, 0, _TRACKED_FRAMES).round()
        return Answer(fix, reason, probe, [f for k, f in enumerate(search.later) if k in rows])

    def cancel(self) -> None:
        """The answer is no longer wanted."""
        if self._search is not None:
            self._search.cancelled.set()
            self._search.done.cancel()
        self._search, self._newest, self._failed = None, None, {}
        self._waits_since = None

    def _is_check_due(self, frame: Frame) -> bool:
        if self._waits_since is None or frame.stamp < self._waits_since:
            self._waits_since = frame.stamp
        if is_due := frame.stamp - self._waits_since >= _CHECK_SECONDS:
            self._waits_since = frame.stamp
        return is_due

    def _start(
        self, frame: Frame, hint: Hint | None, is_urgent: bool, executor: Executor
    ) -> _Search[Probed] | None:
        is_new = any(_has_changed(image, self._failed.get(image.number)) for image in frame.images)
        self._old_frames = 0 if is_new else self._old_frames + 1
        if self._old_frames % _CHECK_FRAMES:
            return None
        self._checks = 0 if is_urgent and is_new else self._checks + 1
        is_quick = self._checks % _CHECKS_TO_FULL > 0
        cancelled, probe = threading.Event(), self._prober(frame)

        @one_blas_thread()
        def run() -> tuple[Fix | None, str, Probed | None]:
            for fix in self._relocalizer.relocalize(frame, hint, is_quick):
                if fix is not None or cancelled.is_set():
                    break
            if fix is None or cancelled.is_set():
                return None, NO_MATCH, None
            reason = self._verifier.rejection_reason(fix)
            return None if reason else fix, reason, probe(fix, not reason)

        return _Search(frame, is_quick, executor.submit(run), cancelled)


def _has_changed(image: CameraImage, earlier: CameraImage | None) -> bool:
    if earlier is None:
        return True
    level = min(2, len(image.pyramid.levels) - 1)
    change = cv2.absdiff(image.pyramid.level(level), earlier.pyramid.level(level))
    return bool(np.count_nonzero(change > _NEW_GREY_LEVELS) > _NEW_SHARE * change.size)
