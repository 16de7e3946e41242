"""Measure the localizer on four 640x480 cameras at 15 Hz, which look four ways in the building.

python test/ros/measure_rig.py FOLDER [imu]

The first run renders the map and the images into FOLDER. Between two spells of all four cameras,
each is in turn the only one that is not covered. With imu, samples come at 200 Hz too.
"""
# ruff: noqa: E402

import sys
import time
from collections import Counter
from itertools import takewhile
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))

from p1ac_ros.ros import ensure_interfaces

ensure_interfaces()

from geometry_msgs.msg import PoseStamped, Vector3
from helpers.robot import CAMERA_POSE, LOCALIZER, STATUS, Robot
from helpers.sensors import imu_samples, patrol
from p1ac_ros.msg import LocalizationStatus
from sensor_msgs.msg import CameraInfo, Image, Imu

from p1ac_ros.geometry.camera import fitted_to
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.reports.scoring import Score, Tolerance
from p1ac_ros.ros.environment import private_domain
from p1ac_ros.ros.messages.geometry import header_message, pose_from, stamp_ns_of
from p1ac_ros.ros.messages.images import camera_info_message, image_message
from p1ac_ros.simulation import walks
from p1ac_ros.simulation.building import CAMERA, RIG, Building
from p1ac_ros.simulation.room import Room
from p1ac_ros.support.images import to_grey

LENS, RATE, FRAMES, START = fitted_to(CAMERA, 640, 480), 15, 150, 1000
ALONE = {index: (index - 30) // 20 for index in range(30, 110)}  # the camera that still sees


def stamp_ns(seconds):
    return round((START + seconds) * 1e9)


def render(folder):
    building, rng = Building(), np.random.default_rng(0)
    walks.record(folder, Room(), CAMERA, walks.handheld_walk(1))  # a Robot needs a recording
    build_map(building.mapping_images(LENS)).save(folder / "building.p1map")
    pictures = rng.integers(6, 12, (FRAMES, 4, LENS.height, LENS.width), np.uint8)  # covered
    for index, k in np.ndindex(FRAMES, 4):
        if ALONE.get(index, k) == k:
            pose = patrol(index / RATE) @ RIG.rig_from_cameras[k]
            pictures[index, k] = to_grey(building.photograph(pose, rng, None, LENS))
    np.save(folder / "pictures.npy", pictures)


def timetable(robot, pictures, has_imu):
    """Seconds, publisher and message, in order."""
    entries = []
    for k, name in enumerate(RIG.names):
        robot.broadcaster("tf_static")("base_link", name, RIG.rig_from_cameras[k])
        images = robot.advertise(Image, f"{name}/image")
        infos = robot.advertise(CameraInfo, f"{name}/camera_info")
        robot.wait(images.get_subscription_count)
        for index, picture in enumerate(pictures[:, k]):
            info = camera_info_message(LENS)
            info.header = header_message(stamp_ns(index / RATE), name)
            entries.append((index / RATE, infos, info))
            entries.append((index / RATE, images, image_message(picture, info.header)))
    if has_imu:
        imu, samples = (
            robot.advertise(Imu, "imu", 100),
            imu_samples(patrol, np.random.default_rng(0)),
        )
        for seconds, *vectors in takewhile(lambda sample: sample[0] < FRAMES / RATE, samples):
            message = Imu(header=header_message(stamp_ns(seconds), "base_link"))
            message.angular_velocity, message.linear_acceleration = (
                Vector3(x=x, y=y, z=z) for x, y, z in np.array(vectors).tolist()
            )
            entries.append((seconds, imu, message))
    return sorted(entries, key=lambda entry: entry[0])


def play(robot, entries):
    """Each fix by its stamp, with the milliseconds since its frame's first message; each status."""
    sent_at, fixes, statuses = {}, {}, []

    def on_pose(message, info):
        stamp = stamp_ns_of(message.header)
        fixes[stamp] = pose_from(message.pose), (info["source_timestamp"] - sent_at[stamp]) / 1e6

    # Nothing is read until the end, which leaves the cores to the node.
    robot.node.create_subscription(PoseStamped, CAMERA_POSE, on_pose, 2 * FRAMES)
    robot.node.create_subscription(LocalizationStatus, STATUS, statuses.append, 2 * FRAMES)
    robot.pause(1.5)
    started = time.monotonic()
    for seconds, publisher, message in entries:
        time.sleep(max(started + seconds - time.monotonic(), 0))
        if not isinstance(message, Imu):
            sent_at.setdefault(stamp_ns(seconds), time.time_ns())
        publisher.publish(message)
    robot.pause(2)
    return fixes, statuses


def report(fixes, statuses):
    found = [fixes.get(stamp_ns(index / RATE), (None, None))[0] for index in range(FRAMES)]
    truths = [patrol(index / RATE) @ RIG.rig_from_cameras[0] for index in range(FRAMES)]
    score = Score.of(found, truths, Tolerance())
    covered = score.is_right[list(ALONE)].mean()
    print(f"right: {score.recall:.1%}, and {covered:.1%} with three covered; wrong: {score.wrong}")
    print(f"frames without a right fix: {np.flatnonzero(~score.is_right).tolist()}")
    print(f"reasons: {dict(Counter(status.reason for status in statuses if status.reason))}")
    first = int(score.is_right.argmax())
    print(f"first fix: frame {first}; right from then on: {score.is_right[first:].mean():.1%}")
    print(f"dropped: {statuses[-1].dropped_images} of {4 * FRAMES} images")
    for name, times in (
        ("latency", [latency for _, latency in fixes.values()]),
        ("processing", [1e3 * status.processing_time for status in statuses]),
    ):
        print("{}: median {:.1f} ms, 95% {:.1f} ms".format(name, *np.percentile(times, (50, 95))))


def main(folder, imu=""):
    if not (pictures := Path(folder) / "pictures.npy").exists():
        render(Path(folder))
    with private_domain(), Robot(Path(folder)) as robot:
        map_file = str(Path(folder) / "building.p1map")
        robot.start(LOCALIZER, map_file=map_file, cameras=list(RIG.names), odom_frame_id="")
        report(*play(robot, timetable(robot, np.load(pictures), bool(imu))))


if __name__ == "__main__":
    main(*sys.argv[1:])
