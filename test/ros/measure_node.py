"""Measure the localizer on a scene, as a robot with odometry and a camera mounted off-centre.

python test/ros/measure_node.py MAP QUERY_FOLDER raw|compressed [half|most|box]

With half or most, a body crosses the view and hides 50% or 70% of it. With box, the camera shows
one still picture of another place for three seconds, and the odometry is good.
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
from helpers.troubles import elsewhere, with_body
from sensor_msgs.msg import CompressedImage
from tf2_msgs.msg import TFMessage

from p1ac_ros import Localizer, OrientedPointMap
from p1ac_ros.geometry.poses import invert, rigid
from p1ac_ros.reports.scoring import Score, Tolerance, true_poses
from p1ac_ros.ros.environment import private_domain
from p1ac_ros.ros.messages.geometry import header_message, pose_from, stamp_ns_of
from p1ac_ros.ros.messages.images import image_message
from p1ac_ros.support.images import encode_jpeg

DATED_AHEAD_NS = 500 * MILLISECOND
BOX = range(120, 210)  # frames
BUDGET = 0.02


def pictures(recording, trouble):
    for index, frame in enumerate(recording.frames):
        picture = recording.image(frame)
        if trouble == "box":
            yield elsewhere() if index in BOX else picture
        else:
            yield with_body(picture, index / 30, {"half": 0.5, "most": 0.7, "": 0}[trouble])


def drifting_odometry(robot, index, pace):
    """Off by a further 3 cm and 1 degree each second, times `pace`."""
    seconds = pace * (robot.stamp_ns(index) - robot.stamp_ns(0)) / 1e9
    turn = Rotation.from_euler("z", 40 + seconds, degrees=True).as_matrix()
    return odom_from_base(robot.truth(index), rigid(turn, (1 + 0.03 * seconds, -0.5, 0)))


def play(robot, images, odometry):
    """Returns the milliseconds from each image to its map -> odom, and when each of those left."""
    sent_at, latencies, transforms, times = {}, [], [], []

    def on_tf(message, info):
        (transform,) = message.transforms
        transforms.append(message)
        sent = sent_at.get(stamp_ns_of(transform.header) - DATED_AHEAD_NS)
        if transform.header.frame_id == "map":
            times.append(info["source_timestamp"] / 1e9)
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
    return latencies, times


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


def run_library(map_file, recording, images, odometry):
    """At the camera's pace, since a core that has idled is slower than one in a tight loop."""
    localizer, times, poses = Localizer(OrientedPointMap.load(map_file), recording.camera), [], []
    for frame, image, pose in zip(recording.frames, images, odometry, strict=True):
        started = time.perf_counter()
        continuous = localizer.localize(image, frame.stamp, pose, BUDGET).continuous
        times.append(1e3 * (time.perf_counter() - started))
        poses.append(continuous and continuous.map_from_camera)
        time.sleep(max(started + 1 / 30 - time.perf_counter(), 0))
    return times, Score.of(poses, true_poses(recording), Tolerance(0.1, 5))


def main(map_file, folder, transport, trouble=""):
    with private_domain(), Robot(Path(folder)) as robot:
        max_drift, pace = (0.5, 0.1) if trouble == "box" else (0.0, 1.0)
        robot.start(LOCALIZER, map_file=map_file, image_transport=transport, max_drift=max_drift)
        shown, indices = (
            list(pictures(robot.recording, trouble)),
            range(len(robot.recording.frames)),
        )
        odometry = [drifting_odometry(robot, index, pace) for index in indices]
        headers = [header_message(robot.stamp_ns(index), "camera") for index in indices]
        if transport == "raw":
            robot.plug_in_camera()
            images = list(map(image_message, shown, headers))
        else:
            robot.plug_in_camera(CompressedImage, "image/compressed")
            images = [
                CompressedImage(header=header, format="jpeg", data=encode_jpeg(picture, 92))
                for picture, header in zip(shown, headers, strict=True)
            ]
        latencies, tf_times = play(robot, images, odometry)
        report_poses(robot, odometry)
        print(f"longest gap in map -> odom: {np.diff(tf_times).max():.3f} s")
        if trouble == "box":
            back = next(i for i in indices[BOX.stop :] if robot.answers(POSE, robot.stamp_ns(i)))
            print(f"frames without a fix after the box: {back - BOX.stop}")
    # Behind a body the library gets no odometry, which would carry the pose by itself.
    given = [None if trouble in ("half", "most") else pose @ BASE_FROM_CAMERA for pose in odometry]
    times, score = run_library(map_file, robot.recording, shown, given)
    node, library = np.median(latencies), np.median(times)
    print(f"median: node {node:.1f} ms, library {library:.1f} ms, added {node - library:.1f} ms")
    slowest = np.percentile(times, 99)
    print(f"library: continuous {score.recall:.1%} within 10 cm, 99th percentile {slowest:.1f} ms")


if __name__ == "__main__":
    main(*sys.argv[1:])
