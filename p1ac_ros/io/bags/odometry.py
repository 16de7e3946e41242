"""A bag's odometry and its camera's mounting, as the node would find them in TF."""

from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.poses import invert
from p1ac_ros.io.bags.reader import open_bag
from p1ac_ros.io.bags.transforms import BagTransforms
from p1ac_ros.io.recording import RecordedFrame, Recording
from p1ac_ros.io.transform_tree import frame_name
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress


@dataclass(frozen=True, eq=False)
class RecordedRobot:
    camera_frame: str
    odom_from_camera: dict[RecordedFrame, Float2]  # where it is known
    base_from_camera: Float2 | None


def recorded_robot(
    recording: Recording, image_topic: str, odom: str, base: str, progress: Progress
) -> RecordedRobot:
    """An empty frame name is the usual one, which the bag need not have."""
    with open_bag(recording.source) as bag:
        topic = bag.image_topic(image_topic, "--image-topic")
        tf, optical = BagTransforms(bag, topic, progress), bag.frame_of(topic)
    tf.warn_if_cut_off(optical)
    above, stamps_ns = tf.lineage(optical), recording.stamps_ns

    def known(name: str, usual: str) -> dict[RecordedFrame, Float2]:
        if (frame := frame_name(name) or usual) not in above:
            if not name:
                return {}
            raise InputError(
                f"{recording.source}: its TF has no frame {frame!r} above the images' {optical!r}"
            )
        poses = tf.lookup(frame, optical, stamps_ns) @ invert(recording.camera_from_optical)
        pairs = zip(recording.frames, poses, strict=True)
        return {each: pose for each, pose in pairs if np.isfinite(pose).all()}

    return RecordedRobot(
        optical, known(odom, "odom"), next(iter(known(base, "base_link").values()), None)
    )
