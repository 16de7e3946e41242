"""A whole bag's transforms, looked up at all of its images' stamps at once.

Poses are stacks (N, 4, 4), with NaN where they are not known.
"""

import math
import posixpath
from array import array
from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from p1ac_ros.geometry.poses import from_quaternion, invert
from p1ac_ros.io.bags.reader import TRANSFORMS, Bag, BagMessage, are_stuck
from p1ac_ros.io.bags.storage.listing import warn_once
from p1ac_ros.io.trajectory import Trajectory
from p1ac_ros.io.transform_tree import frame_name
from p1ac_ros.support.arrays import Float3, Index1
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress

_MAX_TF_GAP = 10.0  # seconds; tf2 remembers no longer
_MAX_DISTANCE = 1e15


class Motion:
    """Where one frame has been in another. Packed, as an hour of TF has millions of samples."""

    def __init__(self) -> None:
        self._times_ns, self._values = array("q"), array("d")

    def __len__(self) -> int:
        return len(self._times_ns) // 2

    def add(self, message: BagMessage, header: Any, position: Any, rotation: Any) -> None:
        """Like tf2, this ignores what is not a translation and a unit quaternion."""
        xyz, xyzw = (position.x, position.y, position.z), [getattr(rotation, k) for k in "xyzw"]
        if math.hypot(*xyz) < _MAX_DISTANCE and abs(math.hypot(*xyzw) - 1) < 0.01:
            self._times_ns.extend((message.stamp_ns(header), message.time_ns))
            self._values.extend((*xyz, *xyzw))

    @property
    def moves(self) -> bool:
        values = np.reshape(self._values, (-1, 7))
        return bool((values != values[:1]).any())

    @property
    def span(self) -> tuple[float, float]:
        known_ns = self._known_ns()
        return known_ns.min() / 1e9, known_ns.max() / 1e9

    def last(self, count: int) -> Float3:
        return np.tile(from_quaternion(self._values[-7:-4], self._values[-4:]), (count, 1, 1))

    def at(self, stamps_ns: Index1, max_gap: float) -> Float3:
        """Interpolated across gaps of up to `max_gap` seconds, and never extrapolated."""
        start_ns, trajectory = self._trajectory
        return trajectory.at_each((stamps_ns - start_ns) / 1e9, max_gap)

    @cached_property
    def _trajectory(self) -> tuple[int, Trajectory]:
        start_ns = (known_ns := self._known_ns()).min()
        times, rows = np.unique((known_ns - start_ns) / 1e9, return_index=True)
        values = np.reshape(self._values, (-1, 7))[rows]
        return start_ns, Trajectory.of(times, values[:, :3], values[:, 3:])

    def _known_ns(self) -> Index1:
        stamps_ns, recorded_ns = np.reshape(self._times_ns, (-1, 2)).T
        return np.asarray(recorded_ns if are_stuck(stamps_ns) else stamps_ns)


class _Link(NamedTuple):
    parent: str
    motion: Motion
    moves: bool


class BagTransforms:
    """The TF of the robot that `image_topic` belongs to."""

    def __init__(self, bag: Bag, image_topic: str, progress: Progress) -> None:
        self._path, self._has_static = bag.path, any(map(_is_static, bag.topics))
        names, own = bag.topics_of(TRANSFORMS), list[str]()
        spaces: dict[str, list[str]] = defaultdict(list)
        for name in names:
            space = posixpath.join(posixpath.dirname(name), "")
            (own if image_topic.startswith(space) else spaces[space]).append(name)
        self._links, self.topics = _read_links(bag, own, progress), own
        # Robots in namespaces each have a TF of their own, with the same frame names. A namespace
        # that places none of our frames is the rest of our robot, unless another could be too.
        others = {space: _read_links(bag, each, progress) for space, each in spaces.items()}
        others = {space: o for space, o in others.items() if not o.keys() & self._links.keys()}
        self._rivals = [
            a for a in others if any(others[a].keys() & others[b].keys() for b in others if b != a)
        ]
        for space in sorted(others.keys() - self._rivals):
            self._links, self.topics = self._links | others[space], self.topics + spaces[space]
        self.topics.sort(key=_is_static)

    def lineage(self, frame: str) -> list[str]:
        """The frame, its parent and so on, to the root or once around a loop."""
        lineage = [frame]
        while (link := self._links.get(lineage[-1])) and link.parent not in lineage:
            lineage.append(link.parent)
        return lineage

    def odom_above(self, frame: str) -> str:
        """Empty if there is none."""
        return next(filter(is_odom, self.lineage(frame)), "")

    def motions_above(self, frame: str) -> list[Motion]:
        """The links that move it against its root."""
        links = (self._links[child] for child in self.lineage(frame)[:-1])
        return [link.motion for link in links if link.moves]

    def what_is_missing(self, frame: str) -> str:
        """Why TF may not lead to this frame, as a clause to append; empty if nothing tells."""
        if self._rivals:
            return f"; {' and '.join(self._rivals)} each have a TF, and the images are in neither"
        above = self.lineage(frame)
        moved = [child for child, link in self._links.items() if link.moves and child not in above]
        if not moved or self.motions_above(frame):
            return ""
        lowest = max(moved, key=lambda child: ("base" in child, len(self.lineage(child))))
        cause = "" if self._has_static else ", since /tf_static was not recorded"
        return f"; the link from {lowest!r} to {above[-1]!r} is missing{cause}"

    def warn_if_cut_off(self, frame: str) -> None:
        if missing := self.what_is_missing(frame):
            warn_once(self._path, f"its odometry is not used{missing}")

    def lookup(self, target: str, source: str, stamps_ns: Index1) -> Float3:
        """`target_from_source`."""
        above_target = self.lineage(target)
        common = next((frame for frame in self.lineage(source) if frame in above_target), None)
        if common is None:
            cause = "" if self._has_static else "; /tf_static was not recorded"
            raise InputError(
                f"{self._path}: its TF has no transform from {target!r} to {source!r}{cause}"
            )
        common_from_target = self._ancestor_from(common, target, stamps_ns)
        poses: Float3 = invert(common_from_target) @ self._ancestor_from(common, source, stamps_ns)
        return poses

    def _ancestor_from(self, ancestor: str, frame: str, stamps_ns: Index1) -> Float3:
        poses = np.tile(np.eye(4), (len(stamps_ns), 1, 1))
        while frame != ancestor:
            frame, motion, moves = self._links[frame]
            step = motion.at(stamps_ns, _MAX_TF_GAP) if moves else motion.last(len(stamps_ns))
            poses = step @ poses
        return poses


def _read_links(bag: Bag, topics: list[str], progress: Progress) -> dict[str, _Link]:
    """By child. Of two parents, the one that is named more often counts."""
    motions: dict[tuple[str, str, bool], Motion] = defaultdict(Motion)
    for message in bag.counted(topics, progress, "Reading TF"):
        for each in message.decoded().transforms:
            parent, child = frame_name(each.header.frame_id), frame_name(each.child_frame_id)
            placement = each.transform.translation, each.transform.rotation
            motions[parent, child, _is_static(message.topic)].add(message, each.header, *placement)
    return {
        child: _Link(parent, motion, not is_static and motion.moves)
        for (parent, child, is_static), motion in sorted(motions.items(), key=lambda m: len(m[1]))
        if motion
    }


def is_odom(frame: str) -> bool:
    """By REP 105's name, with any prefix or suffix, as in robot1/odom or odom_combined."""
    return "odom" in frame.rpartition("/")[2].lower()


def _is_static(topic: str) -> bool:
    return topic.endswith("/tf_static")
