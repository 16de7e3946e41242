"""Where a bag's camera was: by TF, by a pose or odometry topic, or by a trajectory file."""

import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from p1ac_ros.io.bags.reader import POSES, Bag
from p1ac_ros.io.bags.transforms import BagTransforms, Motion, is_odom
from p1ac_ros.io.recording import Footage
from p1ac_ros.io.trajectory import Poses, poses_from_file
from p1ac_ros.io.transform_tree import frame_name
from p1ac_ros.support.arrays import Float3, Index1
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress

_MAX_TOPIC_GAP = 0.25  # seconds; bridges poses at 5 Hz
_COMMANDS = re.compile(r"goal|initialpose|setpoint")  # where the robot should be, not where it is


@dataclass(frozen=True)
class PoseChoice:
    """Empty leaves it to the source."""

    poses: Path | None = None
    pose_topic: str = ""
    pose_frame: str = ""  # what the file's or the topic's poses are of
    map_frame: str = ""
    camera_frame: str = ""  # the optical frame, if the images do not name it


class BagPoses:
    def __init__(
        self, bag: Bag, image_topic: str, footage: Footage, tf: BagTransforms, choice: PoseChoice
    ) -> None:
        self._bag, self._footage, self._tf, self._choice = bag, footage, tf, choice
        self.optical = frame_name(choice.camera_frame) or bag.frame_of(image_topic)
        self._lineage = tf.lineage(self.optical)
        self._odom = tf.odom_above(self.optical)
        self._stamps_ns = footage.stamps_ns
        footage.refuse_jumps("the poses")

    def readings(self, progress: Progress) -> list[Poses]:
        """One, or a guess for each frame that a topic without a child frame may be speaking of."""
        choice = self._choice
        if choice.poses is not None:
            poses = poses_from_file(choice.poses, self._footage)
            return [self._of_camera(poses, frame_name(choice.pose_frame) or self.optical)]
        topic = self._topic()
        return [self._from_tf()] if topic in self._tf.topics else self._from_topic(topic, progress)

    def odometry(self) -> Poses:
        """By TF, and NaN if that has none."""
        if not (self._odom and self._tf.motions_above(self.optical)):
            self._tf.warn_if_cut_off(self.optical)
            return Poses.unknown(self._footage)
        at = partial(self._tf.lookup, self._odom, self.optical)
        return Poses(str(self._bag.path), at(self._stamps_ns), (0, 0), at=at)

    def _drifts(self, fixed: str) -> bool | None:
        """A map -> odom that never moves only stands in for a localizer."""
        return True if self._odom and not self._tf.motions_above(self._odom) else _drifts(fixed)

    def _topic(self) -> str:
        bag, names = self._bag, self._bag.topics_of(*POSES)
        if wanted := self._choice.pose_topic:
            return bag.choose("pose", sorted(names + self._tf.topics), wanted, "--pose-topic")
        names = [n for n in names if bag.topics[n].count > 1 and not _COMMANDS.search(n)]
        if self._tf.motions_above(self.optical):
            # A topic in one of TF's own frames, as odometry is, says nothing that TF does not.
            rivals = [name for name in names if bag.frame_of(name) not in self._lineage]
            names = sorted([self._tf.topics[0], *rivals])
        if not names:
            raise InputError(
                f"{bag.path}: the bag has no poses: no pose or odometry topic, and no TF that "
                f"moves {self.optical!r} or a frame that it is mounted on"
                f"{self._tf.what_is_missing(self.optical)}; give --poses FILE, or "
                "--reconstruct to compute them"
            )
        return bag.choose("pose", names, "", "--pose-topic")

    def _from_tf(self) -> Poses:
        usual = "map" if "map" in self._lineage else self._lineage[-1]  # REP 105 puts earth above
        fixed = frame_name(self._choice.map_frame) or usual
        spans = [motion.span for motion in self._tf.motions_above(self.optical)]
        if not spans:
            raise InputError(f"{self._bag.path}: its TF never moves {self.optical!r}")
        span = max(start for start, _ in spans), min(end for _, end in spans)
        origin = f"{self._bag.path}, TF from {fixed} to {self.optical}"
        at = partial(self._tf.lookup, fixed, self.optical)
        return Poses(origin, at(self._stamps_ns), span, drifts=self._drifts(fixed), at=at)

    def _from_topic(self, topic: str, progress: Progress) -> list[Poses]:
        bag, motion = self._bag, Motion()
        for message in bag.counted([topic], progress, "Poses"):
            fields = message.decoded()
            if hasattr(fields, "transform"):
                placement = fields.transform.translation, fields.transform.rotation
            else:
                pose = getattr(fields.pose, "pose", fields.pose)  # beside a covariance
                placement = pose.position, pose.orientation
            motion.add(message, fields.header, *placement)
        if not motion:
            raise InputError(f"{bag.path}, {topic}: no pose has a unit quaternion and is finite")
        parent = bag.frame_of(topic)
        fixed = frame_name(self._choice.map_frame) or parent

        def at(stamps_ns: Index1) -> Float3:
            placed = motion.at(stamps_ns, _MAX_TOPIC_GAP)
            return np.asarray(self._tf.lookup(fixed, parent, stamps_ns) @ placed)

        origin = f"{bag.path}, {topic} in {fixed}"
        poses = Poses(origin, at(self._stamps_ns), motion.span, drifts=_drifts(fixed), at=at)
        if body := self._choice.pose_frame or getattr(bag.first(topic), "child_frame_id", ""):
            return [self._of_camera(poses, frame_name(body))]
        return [replace(self._of_camera(poses, body), is_guess=True) for body in self._bodies()]

    def _bodies(self) -> list[str]:
        """Localizers publish the robot's base, and visual ones their camera."""
        bases = [frame for frame in self._lineage if frame.endswith("base_link")]
        mounts = [f for f in self._lineage if self._tf.motions_above(f)] or self._lineage
        return list(dict.fromkeys([*(bases or mounts)[-1:], self.optical]))

    def _of_camera(self, poses: Poses, body: str) -> Poses:
        moved = poses.of_mounted(partial(self._tf.lookup, body, self.optical), self._footage)
        return replace(moved, origin=f"{poses.origin}, as poses of {body or 'the camera'}")


def _drifts(fixed: str) -> bool | None:
    return True if is_odom(fixed) else False if "map" in fixed.rpartition("/")[2].lower() else None
