"""Play a scene's queries through the node, and score all that it publishes.

python test/ros/measure_drive.py MAP QUERY_FOLDER METRES DEGREES [--bag BAG] [--rate 0.5]

The bag is the same drive with its odometry in TF. Without one, the folder's camera is alone.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))

from p1ac_ros.ros import ensure_interfaces

ensure_interfaces()

from helpers.robot import CAMERA_ONLY, CAMERA_POSE, LOCALIZER, STATUS, Robot, matrix_of
from p1ac_ros.srv import LoadMap

from p1ac_ros.io.bags.odometry import recorded_robot
from p1ac_ros.io.layouts.layout import CameraChoice
from p1ac_ros.io.sources import open_source
from p1ac_ros.reports.scoring import Score, Tolerance, true_poses
from p1ac_ros.ros.environment import private_domain
from p1ac_ros.ros.messages.geometry import pose_from
from p1ac_ros.support.progress import silently

BAG_TOPICS = ["image:=/camera/image_raw", "camera_info:=/camera/camera_info"]


def main(map_file, folder, metres, degrees, bag, rate, record_dir, swap):
    with private_domain(), Robot(folder) as robot:
        own = {"image_transport": "compressed"} if bag else CAMERA_ONLY
        common = {"map_file": map_file, "max_drift": 0.5, "transform_tolerance": 0.0}
        common |= {"record_dir": record_dir} if record_dir else {}
        robot.start(LOCALIZER, BAG_TOPICS if bag else [], **common, **own)
        if swap:
            response = robot.call(LoadMap, f"{LOCALIZER}/load_map", map_file=swap)
            assert response.success, response.message
        remappings = [f"--remap={rule}" for rule in robot.remappings]
        play = ["play", bag or folder, "--wait", "--rate", rate, *remappings]
        with subprocess.Popen([sys.executable, "-m", "p1ac_ros", *play]) as player:
            while player.poll() is None:
                robot.pause(1)
        robot.pause(1)
    frames, truths = robot.recording.frames, true_poses(robot.recording)
    odometry = [np.eye(4)] * len(frames)
    if bag:
        recorded = open_source(bag, CameraChoice())
        frames = recorded.frames
        known = recorded_robot(recorded, "", "", "", silently).odom_from_camera
        odometry = [known.get(frame) for frame in frames]
    fixes, transforms = [], []
    for frame, odom_from_camera in zip(frames, odometry, strict=True):
        fix, sent = (robot.answers(topic, frame.stamp_ns) for topic in (CAMERA_POSE, "tf"))
        fixes.append(pose_from(fix[-1].pose) if fix else None)
        transforms.append(matrix_of(sent[-1]) @ odom_from_camera if sent else None)
    for name, poses in (("fixes", fixes), ("TF", transforms)):
        score = Score.of(poses, truths, Tolerance(metres, degrees))
        errors = score.distance[np.isfinite(score.distance)]
        print(
            f"{name}: in {len(errors)} of {len(frames)} frames, {score.recall:.1%} right, "
            f"{score.wrong} wrong, the worst {errors.max():.2f} m off"
        )
    stamps = [f.stamp for f, sent in zip(frames, transforms, strict=True) if sent is not None]
    gaps = np.diff([*stamps, frames[-1].stamp])
    print(f"TF begins after {stamps[0] - frames[0].stamp:.2f} s, with gaps of {gaps.max():.2f} s")
    print(f"dropped images: {robot.heard[STATUS][-1].dropped_images}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name, kind in (("map_file", str), ("folder", Path), ("metres", float), ("degrees", float)):
        parser.add_argument(name, type=kind)
    parser.add_argument("--bag", type=Path)
    parser.add_argument("--rate", default="1")
    parser.add_argument("--record-dir")
    parser.add_argument("--swap", help="a map for load_map, before the drive")
    main(**vars(parser.parse_args()))
