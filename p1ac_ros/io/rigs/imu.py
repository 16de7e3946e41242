"""The IMU of a bag or a folder, brought onto the rig's axes and the cameras' clock."""

from pathlib import Path

import numpy as np

from p1ac_ros.io.bags.imu import imu_samples
from p1ac_ros.io.bags.mountings import Seat, camera_seat, fixed_between
from p1ac_ros.io.bags.reader import IMU, open_bag
from p1ac_ros.io.bags.transforms import BagTransforms
from p1ac_ros.io.calibrations.rigs import camera_on_imu
from p1ac_ros.io.layouts.common import BagSource
from p1ac_ros.io.recording import RecordedFrame
from p1ac_ros.io.rigs.members import Member
from p1ac_ros.io.rigs.recording import ImuSamples, RigRecording
from p1ac_ros.io.tables.layout import Columns
from p1ac_ros.io.tables.reader import read_table
from p1ac_ros.support.arrays import Float2, Index1
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress

#: EuRoC's, from the sequence, its mav0 or a camera's folder; and that of Kalibr's bag creator.
_FILES = ("imu0/data.csv", "mav0/imu0/data.csv", "../imu0/data.csv", "imu0.csv")
_COLUMNS = Columns(
    {
        **{f"w{a}": f"(field)?(w|wrss|omega|g|gyro?|angularvelocity){a}" for a in "xyz"},
        **{f"a{a}": f"(field)?(a|arss|alpha|acc|accel|linearacceleration){a}" for a in "xyz"},
    },
    are_numbers=True,
)
_MARGIN_NS = 10**9  # before the first image and after the last
_REMEDY = "give a Kalibr camchain that has T_cam_imu with --camera"


def read_imu(
    source: Path, first: Member, recording: RigRecording, topic: str, progress: Progress
) -> ImuSamples:
    """The calibration says where it is, or else a bag's TF."""
    calibration, choice = first.layout.calibration_file(), first.layout.choice
    mounted = first.mounted or (None if calibration is None else camera_on_imu(calibration))
    optical_from_imu = None if mounted is None else mounted.optical_from_imu
    frames_ns = recording.timeline.stamps_ns
    if isinstance(first.layout, BagSource):
        with open_bag(source) as bag:
            if not (topics := bag.topics_of(IMU)):
                raise InputError(f"{source}: the bag has no IMU topic")
            topic = bag.choose("IMU", topics, topic, "--imu-topic")
            origin, samples = f"{source}, {topic}", imu_samples(bag, topic, progress)
            if bag.first(topic).angular_velocity_covariance[0] == -1:
                raise InputError(f"{origin}: says that it has no angular velocity")
            if optical_from_imu is None:
                images = bag.image_topic(choice.image_topic)
                camera = camera_seat(bag, images, choice.info_topic)
                tf, imu = BagTransforms(bag, images, progress), Seat(bag.frame_of(topic))
                try:
                    optical_from_imu = fixed_between(tf, camera, imu, frames_ns)
                except InputError as error:
                    raise InputError(f"{error}, to say where the IMU is; {_REMEDY}") from None
                if optical_from_imu is None:
                    raise InputError(f"{origin}: in TF, the IMU is not fixed to the camera")
    else:
        origin, samples = _from_file(source)
        if optical_from_imu is None:
            raise InputError(f"{calibration}: does not say where the IMU is; {_REMEDY}")
    stamps_ns, turns, forces = samples
    stamps_ns = stamps_ns - round(1e9 * (mounted.timeshift if mounted else 0))
    rows = _usable(origin, stamps_ns, np.hstack([turns, forces]), frames_ns)
    rig_from_imu = recording.first.camera_from_optical @ optical_from_imu
    turn = rig_from_imu[:3, :3].T
    return ImuSamples(stamps_ns[rows], turns[rows] @ turn, forces[rows] @ turn, rig_from_imu)


def _from_file(source: Path) -> tuple[str, tuple[Index1, Float2, Float2]]:
    path = next(filter(Path.is_file, (source / name for name in _FILES)), None)
    if path is None:
        raise InputError(f"{source}: has no IMU: neither {_FILES[0]} nor {_FILES[-1]} is there")
    if not (rows := read_table(path, _COLUMNS).rows):
        raise InputError(f"{path}: holds no samples; expected rows of {' '.join(_COLUMNS.names)}")
    stamps_ns = [RecordedFrame(row.stamp, row.stamp_text, path).stamp_ns for row in rows]
    if max(map(abs, stamps_ns)) >= 2**62:
        raise InputError(f"{path}: its stamps are too large to be times")
    values = np.array([row.fields for row in rows], np.float64)
    return str(path), (np.array(stamps_ns), values[:, :3], values[:, 3:])


def _usable(origin: str, stamps_ns: Index1, values: Float2, frames_ns: Index1) -> Index1:
    """The rows at the time of the images, each with a stamp of its own."""
    start, end, is_finite = frames_ns.min(), frames_ns.max(), np.isfinite(values).all(axis=1)
    rows = np.flatnonzero(
        is_finite & (stamps_ns >= start - _MARGIN_NS) & (stamps_ns <= end + _MARGIN_NS)
    )
    if not len(rows):
        raise InputError(
            f"{origin}: has no usable sample at the time of the images, which run from "
            f"{start / 1e9:.3f} to {end / 1e9:.3f}; its stamps run from {stamps_ns[0] / 1e9:.3f} "
            f"to {stamps_ns[-1] / 1e9:.3f}"
        )
    return np.asarray(rows[np.unique(stamps_ns[rows], return_index=True)[1]])
