"""Several cameras and an IMU, through the node."""

import math

import cv2
import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Vector3
from helpers.bag_writing import BASE_FROM_CAMERA, Messages, write_entries
from helpers.rig_files import write_camchain
from helpers.robot import CAMERA_ONLY, CAMERA_POSE, LOCALIZER, MILLISECOND, POSE, STATUS, is_near
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, Image, Imu

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import invert, pose_error, rigid
from p1ac_ros.ros.messages.geometry import header_message, pose_from, stamp_ns_of
from p1ac_ros.ros.messages.images import camera_info_message, image_message
from p1ac_ros.ros.runtime.launch_source import describe
from p1ac_ros.simulation.walks import looking
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.images import encode_jpeg

LENS = Camera(320, 240, 300.0, 300.0, 159.5, 119.5)
COVERED = np.zeros((240, 320), np.uint8)
FRONT = looking((-0.3, -0.6, 1.3), 5, 8, 0)
FRONT_FROM_SIDE = invert(FRONT) @ looking((-0.4, -0.4, 1.4), 80, 10, 0)
FRONT_FROM_IMU = rigid(Rotation.from_rotvec((1.2, -0.4, 0.9)).as_matrix(), (0.1, 0, 0))
STEP_NS = 50 * MILLISECOND
DEBUG_IMAGE, CONTINUOUS = f"{LOCALIZER}/debug_image", f"{LOCALIZER}/continuous_odometry"


class Cameras:
    """Each keyword is a namespace, with its image topic and its frame."""

    def __init__(self, robot, **cameras):
        self.robot, self.stamp_ns = robot, 10**12
        self.infos = {name: camera_info_message(LENS) for name in cameras}
        self._outlets = {
            name: (
                robot.advertise(Image, f"{name}/{topic}"),
                robot.advertise(CameraInfo, f"{name}/camera_info"),
                frame,
            )
            for name, (topic, frame) in cameras.items()
        }
        robot.wait(lambda: all(own[0].get_subscription_count() for own in self._outlets.values()))

    def send(self, **pictures):
        self.stamp_ns += STEP_NS
        for name, picture in pictures.items():
            images, infos, frame = self._outlets[name]
            self.infos[name].header = header = header_message(self.stamp_ns, frame)
            infos.publish(self.infos[name])
            images.publish(image_message(picture, header))

    def until(self, topic, **pictures):
        """The first message on `topic` that these pictures bring about."""
        heard, since_ns = self.robot.heard[topic], self.stamp_ns

        def fresh():
            return [m for m in heard if stamp_ns_of(m.header) > since_ns]

        return self.robot.wait(fresh, lambda: self.send(**pictures))[0]

    def locate(self, **pictures):
        return pose_from(self.until(CAMERA_POSE, **pictures).pose)

    def diagnostic(self, *words, **pictures):
        return self.robot.diagnostic(LOCALIZER, *words, meanwhile=lambda: self.send(**pictures))


@pytest.fixture
def front(photo):
    return photo(FRONT, LENS)


@pytest.fixture
def side(photo):
    return photo(FRONT @ FRONT_FROM_SIDE, LENS)


def test_a_rig_from_tf_goes_on_while_cameras_are_silent_covered_or_broken(localizing, front, side):
    robot = localizing(cameras=["front", "side", "mast", "loose"], odom_frame_id="")
    robot.listen(Image, DEBUG_IMAGE)
    # A latched publisher keeps only its last message.
    robot.broadcaster("tf_static")("base_link", "front", BASE_FROM_CAMERA)
    robot.broadcaster("tf_static")("base_link", "side", BASE_FROM_CAMERA @ FRONT_FROM_SIDE)
    move = robot.broadcaster("tf")
    rig = Cameras(
        robot,
        front=("image", "front"),
        side=("image_raw", "side"),
        mast=("image", "mast"),
        loose=("image", "loose"),
    )

    base = pose_from(rig.until(POSE, side=side).pose.pose)  # before the first camera has started
    assert is_near(base, FRONT @ invert(BASE_FROM_CAMERA))
    assert not robot.heard[CAMERA_POSE]
    rig.diagnostic(f"waiting for images on {robot.namespace}/front/image", side=side)

    assert is_near(rig.locate(front=front, side=side), FRONT)
    assert is_near(rig.locate(front=COVERED, side=side), FRONT)
    assert is_near(rig.locate(side=side), FRONT)
    assert is_near(rig.locate(front=front, side=COVERED), FRONT)
    assert is_near(rig.locate(front=front, side=side[:100]), FRONT)
    assert rig.until(DEBUG_IMAGE, front=front, side=side).width == 2 * LENS.width
    assert robot.heard[STATUS][-1].header.frame_id == "front"

    def send():
        move("base_link", "mast", np.eye(4), rig.stamp_ns)
        rig.send(front=front, mast=front, loose=front)

    words = ("front -> mast is not static", "/tf_static has no front -> loose")
    assert robot.diagnostic(LOCALIZER, *words, meanwhile=send).level == DiagnosticStatus.WARN


def test_a_rectified_pair_of_one_frame_is_placed_by_its_baseline_and_masked(
    localizing, photo, tmp_path
):
    cv2.imwrite(mask := str(tmp_path / "mask.png"), np.tri(240, 320, -220, np.uint8))
    robot = localizing(cameras=["left", "right"], mask_file=[mask, ""], **CAMERA_ONLY)
    rig = Cameras(robot, left=("image_rect", "stereo"), right=("image_rect", "stereo"))
    turn = rigid(Rotation.from_rotvec((0, 0.08, 0)).as_matrix(), 0)
    rig.infos["left"].r, rig.infos["right"].r = turn[:3, :3].ravel(), turn[:3, :3].T.ravel()
    rig.infos["right"].p[3] = -0.3 * LENS.fx
    # The mask hides the left camera's picture, which is of another pose.
    right = photo(FRONT @ invert(turn) @ rigid(np.eye(3), (0.3, 0, 0)), LENS)
    left = photo(FRONT @ FRONT_FROM_SIDE, LENS)
    assert is_near(rig.locate(left=left, right=right), FRONT)
    assert is_near(rig.locate(left=left, right=right), FRONT)


def imu_message(stamp_ns, rate):
    x, y, z = FRONT_FROM_IMU[:3, :3].T @ rate
    message = Imu(header=header_message(stamp_ns, "imu"), angular_velocity=Vector3(x=x, y=y, z=z))
    message.linear_acceleration.x, message.linear_acceleration_covariance[0] = math.nan, -1
    return message


@pytest.mark.parametrize("source", ["tf", "camchain"])
def test_the_gyroscope_turns_the_continuous_pose_of_a_blind_camera(
    localizing, front, tmp_path, source
):
    shift_ns, file = 0, ""
    if source == "camchain":
        shift_ns, poses = 300 * MILLISECOND, [invert(FRONT_FROM_IMU) @ FRONT_FROM_SIDE]
        poses.append(invert(FRONT_FROM_IMU))
        entries = {"rostopic": ["/side/image", "/front/image"], "timeshift_cam_imu": [0.3, 0.3]}
        file = str(write_camchain(tmp_path / "chain.yaml", [LENS] * 2, poses, **entries))
    robot = localizing(cameras="front", camera_file=file, **CAMERA_ONLY)
    robot.listen(Odometry, CONTINUOUS)
    imu, rig = robot.advertise(Imu, "imu", 200), Cameras(robot, front=("image", "front"))
    robot.wait(imu.get_subscription_count)

    def step(picture, rate=(0, 0, 0)):
        for ahead_ns in range(0, STEP_NS, 5 * MILLISECOND):
            imu.publish(imu_message(rig.stamp_ns + shift_ns + ahead_ns + 5 * MILLISECOND, rate))
        imu.publish(imu_message(rig.stamp_ns + shift_ns + STEP_NS, (math.nan, 0, 0)))
        robot.catch_up()
        rig.send(front=picture)

    if source == "tf":
        rig.locate(front=front)
        robot.heard[CAMERA_POSE].clear()

        def send():
            imu.publish(imu_message(rig.stamp_ns, (0, 0, 0)))
            rig.send(front=front)

        words = ("/tf_static has no front -> imu", "use_imu")
        assert robot.diagnostic(LOCALIZER, *words, meanwhile=send).level == DiagnosticStatus.WARN
        assert robot.wait(lambda: robot.heard[CAMERA_POSE], send)
        robot.broadcaster("tf_static")("front", "imu", FRONT_FROM_IMU)
    robot.heard[CAMERA_POSE].clear()
    robot.diagnostic(LOCALIZER, "NaN", meanwhile=lambda: step(front))
    robot.wait(lambda: len(robot.heard[CAMERA_POSE]) >= 2, lambda: step(front))
    for _ in range(4):
        step(COVERED, (0, 1.0, 0))
        carried = pose_from(robot.answer(CONTINUOUS, rig.stamp_ns).pose.pose)
    turned = FRONT @ rigid(Rotation.from_rotvec((0, 0.2, 0)).as_matrix(), 0)
    assert pose_error(carried, turned)[1] < 0.02


def test_bad_lists_are_refused(localizing):
    robot = localizing()
    robot.transition(LOCALIZER, "deactivate", "cleanup")
    for value, cause in (("a,b", "'a,b' is none"), (["a", "a/"], "twice"), ([1, 2], "texts")):
        (result,) = robot.set_parameters({"cameras": value})
        assert cause in result.reason
    localizing(use_imu=False).plug_in_camera()
    robot.wait(robot.images.get_subscription_count)
    robot.wait(lambda: not robot.node.count_subscribers("imu"))


def test_the_launch_file_learns_each_cameras_topic_from_a_bag(tmp_path):
    messages, topics = Messages(is_ros1=False), ["/b/image_raw/compressed", "/a/image/compressed"]
    jpeg = messages.compressed(1, "jpeg", encode_jpeg(COVERED, 50))
    bag = str(write_entries(tmp_path / "rig.mcap", messages, [(each, 1, jpeg) for each in topics]))
    source = describe("", "", bag, "/", "b, a")
    assert (source["recorded_images"], source["transport"]) == (topics, "compressed")
    with pytest.raises(InputError, match="has no images in /c"):
        describe("", "", bag, "/", "a,c")


@pytest.mark.parametrize(("frame", "offset"), [("left_optical", 0.3), ("right_optical", 0.0)])
def test_a_right_camera_alone_gives_the_pose_of_the_frame_that_it_names(
    localizing, front, frame, offset
):
    rig = Cameras(localizing(cameras="right", **CAMERA_ONLY), right=("image_rect", frame))
    rig.infos["right"].p[3] = -0.3 * LENS.fx
    assert is_near(rig.locate(right=front), FRONT @ rigid(np.eye(3), (-offset, 0, 0)))


def test_an_imu_on_tf_is_used_until_it_moves(localizing, front):
    robot = localizing(cameras="front", **CAMERA_ONLY)
    imu, rig = robot.advertise(Imu, "imu", 200), Cameras(robot, front=("image", "front"))
    place = robot.broadcaster("tf")

    def send(front_from_imu=FRONT_FROM_IMU):
        place("front", "imu", front_from_imu, rig.stamp_ns)
        imu.publish(imu_message(rig.stamp_ns, (0, 0, 0)))
        rig.send(front=front)

    def is_used():
        values = (v for d in robot.heard["diagnostics"] for v in d.status[0].values)
        return any(each.key == "imu" and each.value.startswith("arriving") for each in values)

    robot.wait(is_used, send)
    robot.transition(LOCALIZER, "deactivate", "activate")
    robot.diagnostic(LOCALIZER, "front -> imu is not static", meanwhile=lambda: send(np.eye(4)))


def test_an_imu_that_was_named_is_missed(robot, room):
    robot.start(LOCALIZER, ["imu:=imu/data"], map_file=str(room.map_file), **CAMERA_ONLY)
    robot.plug_in_camera()
    words = f"no IMU samples on {robot.namespace}/imu/data, which has no publisher"
    robot.diagnostic(LOCALIZER, words, meanwhile=lambda: robot.publish(robot.image(0)))
