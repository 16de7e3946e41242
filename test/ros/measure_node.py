"""Measure the localizer on a scene, as a robot with odometry and a camera mounted off-centre.

python test/ros/measure_node.py MAP QUERY_FOLDER raw|compressed
"""

import sys
import time
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

sys.path.append(str(Path(__file__).parents[1]))

from p1ac_ros.ros import ensure_interfaces

ensure_interfaces()

from helpers.bag_writing import BASE_FROM_CAMERA, odom_from_base
from helpers.robot import CAMERA_POSE, LOCALIZER, MILLISECOND, POSE, Robot, matrix_of
from sensor_msgs.msg import CompressedImage
from tf2_msgs.msg import TFMessage

from p1ac_ros import Localizer, OrientedPointMap
from p1ac_ros.experiments.scoring import Score, Tolerance
from p1ac_ros.geometry.poses import invert, rigid
from p1ac_ros.ros.environment import private_domain
from p1ac_ros.ros.messages.geometry import pose_from, stamp_ns_of

DATED_AHEAD_NS = 500 * MILLISECOND


def drifting_odometry(robot, index):
    """Off by a further 3 cm and 1 degree each second."""
    seconds = (robot.stamp_ns(index) - robot.stamp_ns(0)) / 1e9
    turn = Rotation.from_euler("z", 40 + seconds, degrees=True).as_matrix()
    return odom_from_base(robot.truth(index), rigid(turn, (1 + 0.03 * seconds, -0.5, 0)))


def play(robot, images, odometry):
    """Returns the milliseconds from publishing each image to the publishing of its map -> odom."""
    sent_at, latencies, transforms = {}, [], []

    def on_tf(message, info):
        (transform,) = message.transforms
        transforms.append(message)
        sent = sent_at.get(stamp_ns_of(transform.header) - DATED_AHEAD_NS)
        if sent and transform.header.frame_id == "map":
            latencies.append((info["source_timestamp"] - sent) / 1e6)

    robot.node.create_subscription(TFMessage, "tf", on_tf, 3 * len(images))
    robot.broadcaster("tf_static")("base_link", "camera", BASE_FROM_CAMERA)
    send = robot.broadcaster("tf")
    robot.wait(robot.images.get_subscription_count)
    robot.pause(1)
    started = time.monotonic()
    for index, image in enumerate(images):
        stamp_ns = robot.stamp_ns(index)
        for side in (-1, 1):  # at 60 Hz, and never at an image's stamp
            send("odom", "base_link", odometry[index], stamp_ns + side * 8 * MILLISECOND)
        robot.calibrations.publish(robot.calibration)
        robot.pause(0.004)
        time.sleep(max(started + (stamp_ns - robot.stamp_ns(0)) / 1e9 - time.monotonic(), 0))
        sent_at[stamp_ns] = time.time_ns()
        robot.images.publish(image)
        time.sleep(0.022)  # leaves the cores to the node
    robot.pause(3)
    robot.heard["tf"] = transforms  # this process falls behind, and its own queue is too short
    return latencies


def report_poses(robot, odometry):
    indices = range(len(odometry))
    cameras = [robot.truth(index) for index in indices]
    bases = [camera @ invert(BASE_FROM_CAMERA) for camera in cameras]

    def found(topic, convert, ahead_ns=0):
        answers = (robot.answers(topic, robot.stamp_ns(index) + ahead_ns) for index in indices)
        return [convert(each[0], i) if each else None for i, each in enumerate(answers)]

    def base_pose(message, _):
        assert np.linalg.eigvalsh(message.pose.covariance.reshape(6, 6)).min() > 0
        return pose_from(message.pose.pose)

    for name, poses, truths in (
        ("camera pose", found(CAMERA_POSE, lambda m, _: pose_from(m.pose)), cameras),
        ("base pose", found(POSE, base_pose), bases),
        (
            "map -> odom",
            found("tf", lambda m, i: matrix_of(m) @ odometry[i], DATED_AHEAD_NS),
            bases,
        ),
    ):
        score = Score.of(poses, truths, Tolerance())
        print(f"{name}: {score.recall:.1%} right, {score.wrong} wrong")


def library_milliseconds(map_file, recording, odometry):
    """At the camera's pace, since a core that has idled is slower than one in a tight loop."""
    localizer, times = Localizer(OrientedPointMap.load(map_file), recording.camera), []
    for frame, pose in zip(recording.frames, odometry, strict=True):
        image, started = recording.image(frame), time.perf_counter()
        localizer.localize(image, frame.stamp, pose @ BASE_FROM_CAMERA)
        times.append(1e3 * (time.perf_counter() - started))
        time.sleep(max(started + 1 / 30 - time.perf_counter(), 0))
    return times


def main(map_file, folder, transport):
    with private_domain(), Robot(Path(folder)) as robot:
        robot.start(LOCALIZER, map_file=map_file, image_transport=transport)
        frames = robot.recording.frames
        odometry = [drifting_odometry(robot, index) for index in range(len(frames))]
        images = [robot.image(index) for index in range(len(frames))]
        if transport == "raw":
            robot.plug_in_camera()
        else:
            robot.plug_in_camera(CompressedImage, "image/compressed")
            images = [
                CompressedImage(header=image.header, format="jpeg", data=frame.path.read_bytes())
                for image, frame in zip(images, frames, strict=True)
            ]
        node = np.median(play(robot, images, odometry))
        report_poses(robot, odometry)
    library = np.median(library_milliseconds(map_file, robot.recording, odometry))
    print(f"median: node {node:.1f} ms, library {library:.1f} ms, added {node - library:.1f} ms")


if __name__ == "__main__":
    main(*sys.argv[1:])
