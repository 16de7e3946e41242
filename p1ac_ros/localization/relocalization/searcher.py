"""When to relocalize, and doing it behind the tracker."""

import contextlib
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Generic

from p1ac_ros.localization.frames import CameraImage, Frame
from p1ac_ros.localization.relocalization.hint import Hint
from p1ac_ros.localization.relocalization.search import Probed, Search, SearchParts, is_new_view
from p1ac_ros.localization.tracking.track import Track
from p1ac_ros.support.deadline import Deadline

_SEARCHING = "the search for the image's place in the map is still going on"

# A view that is not new is searched again after this many frames, since its noise may be kinder:
# quickly, and every so many times in full. Fewer find it sooner, and keep a core busy.
_RETRY_FRAMES, _RETRIES_TO_FULL = 30, 10
_NICENESS = 5  # more leaves the cores to the tracker, and to every other process


@dataclass(frozen=True, eq=False)
class Answer(Generic[Probed]):
    track: Track | None = None  # ends at the frame that was asked about
    reason: str = ""
    #: The track of an earlier frame that could not be carried forward, and the frames after it.
    late: tuple[Track, list[Frame]] | None = None
    probe: Probed | None = None  # of the best pose of a search that has just ended


class Searcher(Generic[Probed]):
    """Runs one search at a time. With a deadline, it goes on in a thread after the call."""

    def __init__(self, parts: SearchParts[Probed]) -> None:
        self._parts = parts
        self.thread = ThreadPoolExecutor(1, "p1ac_search", _lower_priority)
        self._search: Search[Probed] | None = None
        self._failed: Search[Probed] | None = None  # the last full one
        self._failed_images: dict[int, CameraImage] = {}  # of each camera, in such searches
        self._newest: Frame | None = None
        self._old_frames = 0  # in a row that showed nothing new

    @property
    def is_busy(self) -> bool:
        return self._search is not None

    def search(self, frame: Frame, hint: Hint | None, deadline: Deadline | None) -> Answer[Probed]:
        """Asking about the same frame again only waits longer."""
        if deadline is None and self._search is not None:
            self.cancel()
        if self._search is not None and frame is not self._newest:
            self._search.add(frame)
        self._newest, late, probe = frame, None, None
        while True:
            search = self._search = self._search or self._start(frame, hint, deadline)
            if search is None:
                return Answer(None, self._failed.reason if self._failed else "", late, probe)
            if deadline is not None and not deadline.wait_for(search.done):
                return Answer(None, _SEARCHING, late, probe)
            self._search = None
            search.done.result()  # raises what the search raised
            search.catch_up(most=1)
            probe = search.probe
            if search.track is None:
                self._note_failure(search)
            elif search.untracked:
                late = (search.track, search.untracked)
            else:
                return Answer(search.track, probe=probe)
            search.untracked = []
            if search.frame is frame:
                return Answer(None, search.reason, late, probe)

    def cancel(self) -> None:
        """The answer is no longer wanted."""
        if self._search is not None:
            self._search.is_cancelled = True
            self._search.done.cancel()
        self._search = self._failed = self._newest = None
        self._failed_images = {}

    def _note_failure(self, search: Search[Probed]) -> None:
        if not search.is_quick:
            self._failed = search
            self._failed_images |= {image.number: image for image in search.frame.images}

    def _start(
        self, frame: Frame, hint: Hint | None, deadline: Deadline | None
    ) -> Search[Probed] | None:
        is_old = not is_new_view(frame, frame.with_images(self._failed_images.values()))
        self._old_frames = self._old_frames + 1 if is_old else 0
        if self._old_frames % _RETRY_FRAMES:
            return None
        search = Search(
            self._parts,
            frame,
            hint,
            is_quick=self._old_frames % (_RETRY_FRAMES * _RETRIES_TO_FULL) > 0,
        )
        if deadline is None:
            search.run()
            search.done.set_result(None)
        else:
            search.done = self.thread.submit(search.run)
        return search


def _lower_priority() -> None:
    """On Linux, a niceness belongs to one thread."""
    with contextlib.suppress(OSError):
        thread = threading.get_native_id()
        os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, thread) + _NICENESS)
