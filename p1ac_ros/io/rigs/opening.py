"""Any SOURCE as the recording of a rig, of which one camera is the smallest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from p1ac_ros.geometry.poses import invert
from p1ac_ros.io.bags.mountings import camera_seat, fixed_between
from p1ac_ros.io.bags.reader import open_bag
from p1ac_ros.io.bags.transforms import BagTransforms
from p1ac_ros.io.layouts.common import BagSource, ImageFolder
from p1ac_ros.io.layouts.kitti import Kitti
from p1ac_ros.io.layouts.layout import CameraChoice
from p1ac_ros.io.recording import Recording
from p1ac_ros.io.rigs.imu import read_imu
from p1ac_ros.io.rigs.members import Member, members_of
from p1ac_ros.io.rigs.recording import RigRecording
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress, silently


@dataclass(frozen=True)
class RigChoice:
    """What is read besides one camera: by default nothing."""

    cameras: str = ""
    imu: bool = False
    imu_topic: str = ""  # implies `imu`


def open_rig(
    source: Path, camera: CameraChoice, choice: RigChoice, progress: Progress = silently
) -> RigRecording:
    members = members_of(source, camera, choice.cameras)
    members[0].layout.refuse(imu_topic=choice.imu_topic)
    found = rig_recording(members, progress)
    if not (choice.imu or choice.imu_topic):
        return found
    found.first.refuse_jumps("the IMU's samples")
    return replace(found, imu=read_imu(source, members[0], found, choice.imu_topic, progress))


def rig_recording(members: Sequence[Member], progress: Progress) -> RigRecording:
    recordings = [_recording(member, len(members) == 1, progress) for member in members]
    names = [member.name for member in members if member.name]
    if len(members) == 1:
        return RigRecording(recordings, [np.eye(4)], names)
    for member, recording in zip(members, recordings, strict=True):
        recording.refuse_jumps("the other cameras' images")
        _refuse_other_times(member, recording, names[0], recordings[0])
    poses = _poses(members, recordings[0], progress)
    return RigRecording(recordings, [invert(poses[0]) @ pose for pose in poses], names)


def _recording(member: Member, is_alone: bool, progress: Progress) -> Recording:
    """In a rig, `_poses` has the baselines."""
    if isinstance(member.layout, BagSource) and not is_alone:
        return member.layout.unplaced_recording(progress)
    return member.layout.recording(progress)


def _poses(members: Sequence[Member], first: Recording, progress: Progress) -> list[Float2]:
    """Of the optical frames, in any frame that they share."""
    layouts = [member.layout for member in members]
    if members[0].mounted:
        return [member.mounted.rig_from_optical for member in members if member.mounted]
    if isinstance(layouts[0], Kitti):
        return [each.first_from_camera() for each in layouts if isinstance(each, Kitti)]
    with open_bag(first.source) as bag:
        tf = BagTransforms(bag, members[0].name, progress)
        seats = [camera_seat(bag, m.name, m.layout.choice.info_topic) for m in members]
    stamps_ns, poses = first.stamps_ns, list[Float2]()
    remedy = "give a Kalibr camchain with --camera"
    for member, seat in zip(members, seats, strict=True):
        try:
            pose = fixed_between(tf, seats[0], seat, stamps_ns)
        except InputError as error:
            raise InputError(f"{error}, to say where {member.name} is; {remedy}") from None
        if pose is None:
            raise InputError(
                f"{first.source}: in TF, {member.name} is not fixed to {members[0].name}"
            )
        for other in (m for m, p in zip(members, poses, strict=False) if np.allclose(p, pose)):
            raise InputError(
                f"{first.source}: {other.name} and {member.name} have the same pose, by their "
                f"frame_id and by P in their CameraInfo; if they are two cameras, {remedy}"
            )
        poses.append(pose)
    return poses


def _refuse_other_times(member: Member, own: Recording, first_name: str, first: Recording) -> None:
    (start, end), (first_start, first_end) = ((r.frames[0], r.frames[-1]) for r in (own, first))
    if start.stamp > first_end.stamp + 1 or end.stamp < first_start.stamp - 1:
        raise InputError(
            f"{own.source}: the images of {member.name} run from {start.stamp_text} to "
            f"{end.stamp_text}, and those of {first_name} from {first_start.stamp_text} to "
            f"{first_end.stamp_text}; a rig's cameras need one clock"
        )
    is_counted = isinstance(member.layout, ImageFolder) and not start.path.stem[:1].isdigit()
    if is_counted and len(own.frames) != len(first.frames):
        raise InputError(
            f"{own.source}: has {len(own.frames)} images, and {first_name} {len(first.frames)}; "
            "to tell which were taken at once, name each by its timestamp"
        )
