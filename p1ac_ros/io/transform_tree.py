"""A tree of coordinate frames through time, as tf2 keeps one. Stamps are integer nanoseconds."""

import bisect
import math
from dataclasses import dataclass, field

import numpy as np

from p1ac_ros.geometry.poses import from_quaternion, invert
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.errors import InputError

#: A translation (x, y, z) and a quaternion (x, y, z, w). Few are ever needed as matrices.
Placement = tuple[tuple[float, float, float], tuple[float, float, float, float]]

#: A stamp further behind than this is not late: the clock was set back, as when a bag loops.
SET_BACK_NS = 10**9
_HISTORY_NS = 10 * 10**9


class MissingTransformError(LookupError):
    """The tree cannot relate two frames at some time. The text says why."""


@dataclass
class _Link:
    """Where a frame has been in its parent."""

    parent: str
    child: str
    is_static: bool
    stamps_ns: list[int] = field(default_factory=list)  # ascending
    placements: list[Placement] = field(default_factory=list)
    # A mount is asked for with every image, and odometry twice at the same stamp.
    last_answer: tuple[int, Float2] | None = None

    def insert(self, stamp_ns: int, placement: Placement) -> None:
        if self.is_static or (self.stamps_ns and stamp_ns < self.stamps_ns[-1] - SET_BACK_NS):
            del self.stamps_ns[:], self.placements[:]
        self.last_answer = None
        start = bisect.bisect_left(self.stamps_ns, stamp_ns)
        same_stamp = slice(start, bisect.bisect_right(self.stamps_ns, stamp_ns, start))
        self.stamps_ns[same_stamp], self.placements[same_stamp] = [stamp_ns], [placement]
        expired = bisect.bisect_left(self.stamps_ns, self.stamps_ns[-1] - _HISTORY_NS)
        del self.stamps_ns[:expired], self.placements[:expired]

    def check_covers(self, stamp_ns: int) -> None:
        if not (self.is_static or self.stamps_ns[0] <= stamp_ns <= self.stamps_ns[-1]):
            side = "earlier" if stamp_ns > self.stamps_ns[-1] else "later"
            raise MissingTransformError(
                f"{self.parent} -> {self.child} is known only at {side} times"
            )

    def parent_from_child(self, stamp_ns: int) -> Float2:
        stamp_ns = 0 if self.is_static else stamp_ns
        if self.last_answer is None or self.last_answer[0] != stamp_ns:
            self.last_answer = (stamp_ns, self._interpolated(stamp_ns))
        return self.last_answer[1]

    def _interpolated(self, stamp_ns: int) -> Float2:
        after = bisect.bisect_left(self.stamps_ns, stamp_ns)
        if self.stamps_ns[after] == stamp_ns:
            return from_quaternion(*self.placements[after])
        start_ns, end_ns = self.stamps_ns[after - 1 : after + 1]
        fraction = (stamp_ns - start_ns) / (end_ns - start_ns)
        return _between(self.placements[after - 1], self.placements[after], fraction)


class TransformTree:
    """Interpolates between the samples of the last ten seconds, and never extrapolates."""

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}  # by child

    def add(self, parent: str, child: str, placement: Placement, stamp_ns: int | None) -> None:
        """Record where `child` is in `parent`. Without a stamp, it is there at all times."""
        translation, xyzw = placement
        if not parent or not child or parent == child:
            raise InputError(f"a transform needs two frames, not {parent!r} and {child!r}")
        if not (all(map(math.isfinite, translation)) and abs(math.hypot(*xyzw) - 1) < 0.01):
            raise InputError(f"{parent} -> {child} is not a translation and a unit quaternion")
        is_static = stamp_ns is None
        link = self._links.get(child)
        if link is None or (link.parent, link.is_static) != (parent, is_static):
            link = self._links[child] = _Link(parent, child, is_static)
        link.insert(stamp_ns or 0, placement)

    def remove(self, child: str) -> None:
        self._links.pop(child, None)

    def set_back(self, from_ns: int, to_ns: int) -> None:
        """Forget the moving links that have not yet followed a jump of the clock."""
        halfway_ns = (from_ns + to_ns) // 2
        self._links = {
            child: link
            for child, link in self._links.items()
            if link.is_static or link.stamps_ns[-1] < halfway_ns
        }

    def lookup(self, target: str, source: str, stamp_ns: int) -> Float2:
        """`target_from_source` at a time, or `MissingTransformError`."""
        chains = self._chains(target, source)
        for link in chains[0] + chains[1]:
            link.check_covers(stamp_ns)
        common_from_target, common_from_source = (_compose(chain, stamp_ns) for chain in chains)
        target_from_source: Float2 = invert(common_from_target) @ common_from_source
        return target_from_source

    def newest_ns(self, target: str, source: str) -> int:
        """The last time at which `lookup` can relate two frames that move against each other."""
        above_target, above_source = self._chains(target, source)
        moving = [link.stamps_ns[-1] for link in above_target + above_source if not link.is_static]
        if not moving:
            raise MissingTransformError("only static transforms connect them")
        return min(moving)

    def _chains(self, target: str, source: str) -> list[list[_Link]]:
        """The links from each frame up to their common ancestor."""
        above_target, above_source = self._lineage(target), self._lineage(source)
        common = next((frame for frame in above_source if frame in above_target), None)
        if common is None:
            raise MissingTransformError("no chain of transforms connects them")
        return [
            [self._links[frame] for frame in lineage[: lineage.index(common)]]
            for lineage in (above_target, above_source)
        ]

    def _lineage(self, frame: str) -> list[str]:
        """The frame, its parent and so on, to the root or once around a loop."""
        lineage = [frame]
        while (link := self._links.get(lineage[-1])) and link.parent not in lineage:
            lineage.append(link.parent)
        return lineage


def frame_name(frame_id: str) -> str:
    """Without the leading slash of ROS 1, which tf2 drops too."""
    return frame_id.removeprefix("/")


def _compose(upwards: list[_Link], stamp_ns: int) -> Float2:
    top_from_bottom: Float2 = np.eye(4)
    for link in upwards:
        top_from_bottom = link.parent_from_child(stamp_ns) @ top_from_bottom
    return top_from_bottom


def _between(start: Placement, end: Placement, fraction: float) -> Float2:
    """A straight line and the shortest arc. Quaternions are much quicker at it than matrices."""
    first, last = (np.divide(xyzw, math.hypot(*xyzw)) for _, xyzw in (start, end))
    cosine = float(first @ last)
    arc = max(math.acos(min(abs(cosine), 1.0)), 1e-9)
    weights = math.sin((1 - fraction) * arc), math.copysign(math.sin(fraction * arc), cosine)
    position = [a + fraction * (b - a) for a, b in zip(start[0], end[0], strict=True)]
    return from_quaternion(position, weights[0] * first + weights[1] * last)
