"""Joining the cameras' images into groups of one stamp, which leave in the order of their stamps.

Nothing is configured: each camera's rate and delay are learned. `now` is steady time in seconds.
"""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Generic, TypeVar

from p1ac_ros.io.transform_tree import SET_BACK_NS

Image = TypeVar("Image")

_SAME_NS = 2_000_000  # more joins looser triggers, and ignores more of the motion between them
# Seconds for which a camera that is due is awaited: its recent delay and a margin, within limits.
# More drops fewer of a slow camera's images, and holds up the others longer when one is lost.
_LEAST_WAIT, _LONGEST_WAIT, _MARGIN, _FADING = 0.04, 0.3, 1.5, 0.98
_ALIVE = 0.5  # seconds after its last image for which a camera sets the clock for those after it
_LATE_IMAGES = 3  # in a row before that is named: the first only teaches the delay
_REMEMBERED_GROUPS = 256


@dataclass(eq=False)
class _Camera:
    newest_ns: int | None = None
    arrived_at: float = -math.inf
    intervals_ns: deque[int] = field(default_factory=lambda: deque(maxlen=5))
    due_ns: float = -math.inf  # no group before this stamp waits for it
    awaited_until: float | None = None  # None until a group does
    wait: float = _LEAST_WAIT
    served: int = 0  # the turn at which an image of it last left
    is_owed: bool = False  # since then, one was dropped
    late_images: int = 0
    fault: str = ""


@dataclass(eq=False)
class _Group(Generic[Image]):
    stamp_ns: int
    images: dict[int, Image]


class Synchronizer(Generic[Image]):
    """With one camera, it just holds the image that came last."""

    def __init__(self, cameras: int) -> None:
        self.dropped = 0
        self._cameras = [_Camera() for _ in range(cameras)]
        self._groups: list[_Group[Image]] = []  # by stamp
        self._begun: deque[tuple[int, float]] = deque(maxlen=_REMEMBERED_GROUPS)
        self._taken_ns, self._turn = -math.inf, 0

    def fault(self, camera: int) -> str:
        """Why its images are dropped, if they all are."""
        return self._cameras[camera].fault

    def add(self, camera: int, stamp_ns: int, image: Image, now: float) -> None:
        if len(self._cameras) == 1:
            self._drop(self._groups)
        elif not self._admits(camera, stamp_ns, now):
            self.dropped += 1
            return
        group = next((g for g in self._groups if abs(g.stamp_ns - stamp_ns) <= _SAME_NS), None)
        if group is None:
            group = self._begin(stamp_ns, now)
        self.dropped += camera in group.images
        group.images[camera] = image
        self._drop_superseded(now)

    def has_ready(self, usable: Collection[int], now: float) -> bool:
        return any(camera in usable for group in self._ready(now) for camera in group.images)

    def is_waiting(self, now: float) -> bool:
        return len(self._ready(now)) < len(self._groups)

    def take(self, usable: Collection[int], now: float) -> dict[int, Image]:
        """The oldest group that no newer ones replace, or none. While images have to be dropped,
        the cameras take turns: the oldest group might always be the same camera's."""
        self._drop_superseded(now)
        ready = self._ready(now)
        newest = {camera: group for group in ready for camera in group.images if camera in usable}
        if not newest:
            return {}
        if owed := [camera for camera in newest if self._cameras[camera].is_owed]:
            group = newest[min(owed, key=lambda camera: self._cameras[camera].served)]
        else:
            group = min(newest.values(), key=ready.index)
        self._drop(ready[: ready.index(group)])
        self._groups.remove(group)
        self._taken_ns, self._turn = group.stamp_ns, self._turn + 1
        for camera in group.images:
            self._cameras[camera].served, self._cameras[camera].is_owed = self._turn, False
        return {camera: group.images[camera] for camera in sorted(group.images) if camera in usable}

    def put_back(self, images: dict[int, Image]) -> None:
        """Those that were taken last, unless there are newer ones."""
        if self._groups:
            self.dropped += len(images)
        else:
            self._groups.append(_Group(int(self._taken_ns), images))

    def _admits(self, camera: int, stamp_ns: int, now: float) -> bool:
        own = self._cameras[camera]
        earlier_ns, own.newest_ns = own.newest_ns, stamp_ns
        if stamp_ns != earlier_ns:  # a clock that stands still must not lead
            own.arrived_at = now
        leader = next((each for each in self._cameras if now - each.arrived_at < _ALIVE), own)
        if abs(lead_ns := stamp_ns - (leader.newest_ns or 0)) > SET_BACK_NS:
            own.due_ns, side = math.inf, "ahead of" if lead_ns > 0 else "behind"
            apart = f"its stamps are {abs(lead_ns) / 1e9:.1f} s {side} the other cameras'"
            self._blame(own, "its stamps stand still" if stamp_ns == earlier_ns else apart)
            return False
        if self._begun and stamp_ns < self._begun[-1][0] - SET_BACK_NS:
            self._start_over()
        if earlier_ns is not None and stamp_ns > earlier_ns:
            own.intervals_ns.append(stamp_ns - earlier_ns)
        delay = now - self._begun_at(stamp_ns - _SAME_NS, now)
        wait = max(_MARGIN * delay, _FADING * own.wait, _LEAST_WAIT)
        own.wait = min(wait, _LONGEST_WAIT) if delay < _LONGEST_WAIT else 0.0
        interval_ns = min(own.intervals_ns, default=0)  # longer ones may span a lost image
        own.due_ns = stamp_ns + max(interval_ns - 2 * _SAME_NS, _SAME_NS + 1)
        begun_at = self._begun_at(own.due_ns, math.inf)
        own.awaited_until = None if begun_at == math.inf else begun_at + own.wait
        if stamp_ns <= self._taken_ns + _SAME_NS:
            late = f"its images come {delay:.2f} s after the other cameras' of the same time"
            self._blame(own, "its stamps stand still" if stamp_ns == earlier_ns else late)
            return False
        own.late_images, own.fault = 0, ""
        return True

    def _blame(self, own: _Camera, fault: str) -> None:
        own.late_images += 1
        own.fault = fault if own.late_images >= _LATE_IMAGES else ""

    def _start_over(self) -> None:
        """The clock was set back."""
        self._drop(self._groups)
        self._begun.clear()
        self._taken_ns = -math.inf
        for each in self._cameras:
            each.due_ns, each.awaited_until = -math.inf, None

    def _begin(self, stamp_ns: int, now: float) -> _Group[Image]:
        group: _Group[Image] = _Group(stamp_ns, {})
        self._groups.append(group)
        self._groups.sort(key=lambda each: each.stamp_ns)
        self._begun.append((stamp_ns, now))
        for each in self._cameras:
            if each.awaited_until is None and each.due_ns <= stamp_ns:
                each.awaited_until = now + each.wait
        return group

    def _begun_at(self, stamp_ns: float, default: float) -> float:
        """When the first image of this stamp or a later one came."""
        return next((at for begun_ns, at in self._begun if begun_ns >= stamp_ns), default)

    def _ready(self, now: float) -> list[_Group[Image]]:
        """A camera that fails to come is awaited once, and then not until it is back."""
        awaited = [
            (k, c.due_ns) for k, c in enumerate(self._cameras) if now < (c.awaited_until or 0)
        ]

        def is_ready(group: _Group[Image]) -> bool:
            return all(k in group.images or group.stamp_ns < due_ns for k, due_ns in awaited)

        return list(takewhile(is_ready, self._groups))

    def _drop_superseded(self, now: float) -> None:
        newer: set[int] = set()
        for group in reversed(self._ready(now)):
            if newer.issuperset(group.images):
                self._drop([group])
            newer.update(group.images)

    def _drop(self, groups: list[_Group[Image]]) -> None:
        for group in tuple(groups):
            self._groups.remove(group)
            self.dropped += len(group.images)
            for camera in group.images:
                self._cameras[camera].is_owed = True
