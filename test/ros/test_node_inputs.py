"""Cameras of several kinds, and bad input that the nodes report and outlive."""

import shutil
import signal

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from helpers.robot import CAMERA_ONLY, CAMERA_POSE, LOCALIZER, MAP_SERVER, POSE, STATUS, is_near
from p1ac_ros.msg import LocalizationStatus, OrientedPointMap
from p1ac_ros.srv import LoadMap
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, CompressedImage

from p1ac_ros.ros.messages.geometry import header_message, pose_from
from p1ac_ros.ros.messages.images import grey_from, image_message
from p1ac_ros.ros.messages.maps import map_message
from p1ac_ros.ros.runtime.scope import latched
from p1ac_ros.support.images import encode_jpeg


def compressed(image):
    data = encode_jpeg(grey_from(image), quality=80)
    return CompressedImage(header=image.header, format="jpeg", data=data)


def test_a_best_effort_compressed_camera_that_starts_late_is_followed(robot, room):
    parameters = {"map_file": str(room.map_file), "image_transport": "compressed", **CAMERA_ONLY}
    robot.start(LOCALIZER, ["image:=left/image_raw"], **parameters)
    robot.diagnostic(LOCALIZER, "waiting for images", "left/image_raw/compressed", "no publisher")
    robot.plug_in_camera(CompressedImage, "left/image_raw/compressed", qos_profile_sensor_data)
    assert is_near(pose_from(robot.connect(compressed(robot.image(0))).pose), robot.truth(0))


def test_a_forced_reliability_that_the_camera_lacks_is_named(localizing):
    robot = localizing(camera_reliability="reliable")
    robot.plug_in_camera(qos=qos_profile_sensor_data)
    robot.diagnostic(LOCALIZER, "image, which is best effort while camera_reliability is reliable")


def test_a_camera_of_the_other_transport_is_named(localizing):
    robot = localizing()
    robot.plug_in_camera(CompressedImage, "image/compressed")
    robot.diagnostic(LOCALIZER, "image/compressed, set image_transport to compressed")
    robot.unplug()
    robot.plug_in_camera(CameraInfo)
    robot.diagnostic(LOCALIZER, "image, which carries CameraInfo and not Image")


def test_a_camera_is_followed_from_one_driver_to_the_next(localizing):
    robot = localizing(**CAMERA_ONLY)
    for index, qos in ((0, qos_profile_sensor_data), (30, 10)):
        robot.unplug()
        robot.plug_in_camera(qos=qos)
        robot.connect(robot.image(index))
        assert is_near(
            pose_from(robot.answer(CAMERA_POSE, robot.stamp_ns(index)).pose), robot.truth(index)
        )


def test_frames_that_arrive_meanwhile_are_dropped_for_the_newest(localizing):
    robot = localizing(**CAMERA_ONLY)
    robot.plug_in_camera(qos=30)
    robot.connect(robot.image(0))
    size = (robot.recording.camera.height, robot.recording.camera.width)
    noise = np.random.default_rng(0).integers(0, 256, size, np.uint8)  # slow to give up on
    burst = [image_message(noise, robot.image(index).header) for index in range(1, 20)]
    robot.heard[STATUS].clear()

    def publish_burst(pause=0.002):  # what the middleware loses is not counted
        for image in burst:
            robot.publish(image)
            robot.pause(pause)

    robot.wait(lambda: any(status.dropped_images for status in robot.heard[STATUS]), publish_burst)

    def is_burst_thinned():  # repeated, since a busy machine may publish slowly enough for the node
        robot.forget()
        publish_burst(pause=0)
        robot.show(robot.image(20))
        return len(robot.heard[STATUS]) < len(burst)

    robot.wait(is_burst_thinned)
    assert is_near(pose_from(robot.answer(CAMERA_POSE, robot.stamp_ns(20)).pose), robot.truth(20))


def test_bad_images_and_calibrations_are_named_and_give_no_pose(localizing):
    robot = localizing(**CAMERA_ONLY)
    robot.plug_in_camera()
    robot.diagnostic(LOCALIZER, "waiting for CameraInfo")
    robot.connect(robot.image(0))

    short, flow = robot.image(1), robot.image(2)
    del short.data[-1]
    flow.encoding = "32FC2"
    small = image_message(np.zeros((36, 64), np.uint8), robot.image(3).header)
    for image, cause in ((short, "cut short"), (flow, "not supported"), (small, "64x36")):
        status = robot.show(image)
        assert status.state == LocalizationStatus.LOST
        assert cause in status.reason
    assert robot.diagnostic(LOCALIZER, "/image: ", "64x36").level == DiagnosticStatus.ERROR

    blank = image_message(np.full_like(grey_from(robot.image(4)), 128), robot.image(4).header)
    assert robot.show(blank).state == LocalizationStatus.LOST
    assert robot.diagnostic(LOCALIZER, "waiting for a match").level == DiagnosticStatus.WARN

    good, robot.calibration = robot.calibration, CameraInfo()
    robot.calibrations.publish(robot.calibration)
    robot.diagnostic(LOCALIZER, "/camera_info: ", "not calibrated")
    robot.publish(robot.image(5))
    robot.pause(0.5)
    for topic in (CAMERA_POSE, POSE, "tf"):
        assert not any(robot.answers(topic, robot.stamp_ns(index)) for index in range(1, 6))

    robot.calibration = good
    robot.show(robot.image(6))
    assert is_near(pose_from(robot.answer(CAMERA_POSE, robot.stamp_ns(6)).pose), robot.truth(6))
    robot.diagnostic(LOCALIZER, "OK", meanwhile=lambda: robot.publish(robot.image(6)))


def test_the_localizer_outlives_bad_maps_and_keeps_a_good_one(localizing, room, tmp_path):
    robot = localizing(map_file=str(tmp_path / "absent.p1map"), **CAMERA_ONLY)
    robot.plug_in_camera()
    maps = robot.advertise(OrientedPointMap, "oriented_point_map", latched())
    assert robot.diagnostic(LOCALIZER, "absent.p1map", "No such").level == DiagnosticStatus.ERROR
    maps.publish(OrientedPointMap())
    robot.diagnostic(LOCALIZER, "oriented_point_map: the map is empty")

    message = map_message(room.map, header_message(0, "map"))
    maps.publish(message)
    robot.connect(robot.image(0))

    del message.point_normal[-1]
    maps.publish(message)
    robot.diagnostic(LOCALIZER, "point_normal", "the previous map stays in use")
    assert robot.show(robot.image(1)).state == LocalizationStatus.TRACKING


def test_the_map_server_waits_for_its_file_and_keeps_it_over_a_bad_one(robot, room, tmp_path):
    path, empty = tmp_path / "a map: #1.p1map", tmp_path / "empty.p1map"
    path.write_bytes(room.map_file.read_bytes()[:5000])
    empty.touch()
    maps = robot.heard["oriented_point_map"]
    robot.listen(OrientedPointMap, "oriented_point_map", latched())
    robot.start(MAP_SERVER, map_file=str(path), global_frame_id="site")
    assert robot.diagnostic(MAP_SERVER, path.name, "damaged").level == DiagnosticStatus.ERROR
    assert not maps

    shutil.copyfile(room.map_file, path)
    robot.wait(lambda: maps)
    assert (maps[0].header.frame_id, len(maps[0].views)) == ("site", len(room.map.views))

    response = robot.call(LoadMap, f"{MAP_SERVER}/load_map", map_file=str(empty))
    assert (response.success, response.message) == (False, f"{empty}: the file is empty")
    robot.listen(OrientedPointMap, "oriented_point_map", latched())  # one who comes later
    robot.wait(lambda: len(maps) == 2)
    assert maps[1].header == maps[0].header

    assert robot.call(LoadMap, f"{MAP_SERVER}/load_map", map_file=str(room.map_file)).success
    robot.wait(lambda: maps[-1].header != maps[0].header)
    robot.stop(MAP_SERVER, signal.SIGINT)
