"""A whole bag's transforms, looked up at all of its images' stamps at once.

Poses are stacks (N, 4, 4), with NaN where they are not known.
"""

import math
import posixpath
from array import array
from collections import defaultdict
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from p1ac_ros.geometry.poses import from_quaternion, invert
from p1ac_ros.io.bags.reader import TRANSFORMS, Bag
from p1ac_ros.io.trajectory import SAME_INSTANT
from p1ac_ros.io.transform_tree import frame_name
from p1ac_ros.support.arrays import Float3, Index1
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress, counted

_MAX_TF_GAP = 10.0  # seconds; tf2 remembers no longer
_MAX_DISTANCE = 1e15


class Motion:
    """Where one frame has been in another. Packed, as an hour of TF has millions of samples."""

    def __init__(self) -> None:
        self._stamps_ns, self._values = array("q"), array("d")

    def __len__(self) -> int:
        return len(self._stamps_ns)

    def add(self, stamp_ns: int, position: Any, rotation: Any) -> None:
        """Like tf2, this ignores what is not a translation and a unit quaternion."""
        xyz, xyzw = (position.x, position.y, position.z), [getattr(rotation, k) for k in "xyzw"]
        if math.hypot(*xyz) < _MAX_DISTANCE and abs(math.hypot(*xyzw) - 1) < 0.01:
            self._stamps_ns.append(stamp_ns)
            self._values.extend((*xyz, *xyzw))

    @property
    def moves(self) -> bool:
        values = np.reshape(self._values, (-1, 7))
        return bool((values != values[:1]).any())

    @property
    def span(self) -> tuple[float, float]:
        return min(self._stamps_ns) / 1e9, max(self._stamps_ns) / 1e9

    def last(self, count: int) -> Float3:
        return np.tile(from_quaternion(self._values[-7:-4], self._values[-4:]), (count, 1, 1))

    def at(self, stamps_ns: Index1, max_gap: float) -> Float3:
        """Interpolated across gaps of up to `max_gap` seconds, and never extrapolated."""
        start_ns = min(self._stamps_ns)
        times, rows = np.unique((np.array(self._stamps_ns) - start_ns) / 1e9, return_index=True)
        values, wanted = np.reshape(self._values, (-1, 7))[rows], (stamps_ns - start_ns) / 1e9
        padded, after = np.array([-np.inf, *times, np.inf]), np.searchsorted(times, wanted) + 1
        since, until = wanted - padded[after - 1], padded[after] - wanted
        is_known = (since + until <= max_gap) | (np.minimum(since, until) <= SAME_INSTANT)

        inside, rotations = np.clip(wanted, times[0], times[-1]), Rotation.from_quat(values[:, 3:])
        poses = np.tile(np.eye(4), (len(wanted), 1, 1))
        turned = Slerp(times, rotations)(inside) if len(times) > 1 else rotations
        poses[:, :3, :3] = turned.as_matrix()
        poses[:, :3, 3] = np.column_stack([np.interp(inside, times, x) for x in values.T[:3]])
        poses[~is_known] = np.nan
        return poses


class BagTransforms:
    """The TF of the robot that `image_topic` belongs to."""

    def __init__(self, bag: Bag, image_topic: str, progress: Progress) -> None:
        self._path, self.topics = bag.path, _tf_topics(bag, image_topic)
        motions: dict[tuple[str, str, bool], Motion] = defaultdict(Motion)
        count = sum(bag.topics[topic].count for topic in self.topics)
        for message in counted(progress, bag.messages(self.topics), count, "Reading TF"):
            is_static = message.topic.endswith("/tf_static")
            for each in message.decoded().transforms:
                parent, child = frame_name(each.header.frame_id), frame_name(each.child_frame_id)
                motions[parent, child, is_static].add(
                    message.stamp_ns(each.header),
                    each.transform.translation,
                    each.transform.rotation,
                )
        # By child. Of two parents, the one that is named more often counts.
        self._parents: dict[str, tuple[str, Motion]] = {}
        self._moving: dict[str, bool] = {}
        for parent, child, is_static in sorted(motions, key=lambda link: len(motions[link])):
            if motion := motions[parent, child, is_static]:
                self._parents[child] = (parent, motion)
                self._moving[child] = not is_static and motion.moves

    def lineage(self, frame: str) -> list[str]:
        """The frame, its parent and so on, to the root or once around a loop."""
        lineage = [frame]
        while (link := self._parents.get(lineage[-1])) and link[0] not in lineage:
            lineage.append(link[0])
        return lineage

    def motions_above(self, frame: str) -> list[Motion]:
        """The links that move it against its root."""
        return [self._parents[c][1] for c in self.lineage(frame)[:-1] if self._moving[c]]

    def lookup(self, target: str, source: str, stamps_ns: Index1) -> Float3:
        """`target_from_source`."""
        above_target = self.lineage(target)
        common = next((frame for frame in self.lineage(source) if frame in above_target), None)
        if common is None:
            raise InputError(f"{self._path}: its TF has no transform from {target!r} to {source!r}")
        common_from_target = self._ancestor_from(common, target, stamps_ns)
        poses: Float3 = invert(common_from_target) @ self._ancestor_from(common, source, stamps_ns)
        return poses

    def _ancestor_from(self, ancestor: str, frame: str, stamps_ns: Index1) -> Float3:
        poses = np.tile(np.eye(4), (len(stamps_ns), 1, 1))
        while frame != ancestor:
            is_moving, (frame, motion) = self._moving[frame], self._parents[frame]
            step = motion.at(stamps_ns, _MAX_TF_GAP) if is_moving else motion.last(len(stamps_ns))
            poses = step @ poses
        return poses


def _tf_topics(bag: Bag, image_topic: str) -> list[str]:
    """Robots in namespaces each have a TF of their own, with the same frame names."""
    names = bag.topics_of(TRANSFORMS)
    own = [n for n in names if image_topic.startswith(posixpath.join(posixpath.dirname(n), ""))]
    return own or names
