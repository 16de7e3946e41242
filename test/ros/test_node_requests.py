"""Hints, forced relocalization, and changing the map under a running localizer."""

from dataclasses import fields, replace

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from helpers.bag_writing import BASE_FROM_CAMERA
from helpers.robot import CAMERA_ONLY, CAMERA_POSE, LOCALIZER, is_near
from p1ac_ros.msg import LocalizationStatus, OrientedPointMap
from p1ac_ros.srv import LoadMap
from std_srvs.srv import Empty

from p1ac_ros.geometry.poses import invert, rigid, transform
from p1ac_ros.maps.contents import Observations
from p1ac_ros.ros.messages.geometry import header_message, pose_from, pose_message
from p1ac_ros.ros.messages.maps import map_message
from p1ac_ros.ros.runtime.scope import latched

NEXT_DOOR = rigid(np.eye(3), (30, 0, 0))


def moved(source):
    views = (replace(v, map_from_camera=NEXT_DOOR @ v.map_from_camera) for v in source.views)
    return replace(source, views=tuple(views), positions=transform(NEXT_DOOR, source.positions))


def with_a_twin(source):
    """Two rooms that no image can tell apart."""
    twin, seen = moved(source), source.observations
    seen_in_twin = replace(
        seen, view=seen.view + len(source.views), point=seen.point + len(source.positions)
    )
    columns = ([getattr(each, f.name) for each in (seen, seen_in_twin)] for f in fields(seen))
    return replace(
        source,
        views=source.views + twin.views,
        positions=np.vstack([source.positions, twin.positions]),
        normals=np.vstack([source.normals, twin.normals]),
        observations=Observations(*map(np.concatenate, columns)),
    )


def hint(map_from_camera, frame="map"):
    message = PoseWithCovarianceStamped(header=header_message(0, frame))
    message.pose.pose = pose_message(map_from_camera @ invert(BASE_FROM_CAMERA))
    return message


def test_an_initial_pose_chooses_between_two_rooms_that_look_alike(localizing, room, tmp_path):
    with_a_twin(room.map).save(tmp_path / "twins.p1map")
    robot = localizing(map_file=str(tmp_path / "twins.p1map"))
    hints = robot.advertise(PoseWithCovarianceStamped, "initialpose")
    robot.mount_camera()
    robot.plug_in_camera()

    def move_to(truth):
        def step():
            hints.publish(hint(truth))
            robot.publish(robot.image(0))

        poses = robot.heard[CAMERA_POSE]
        robot.wait(lambda: poses and is_near(pose_from(poses[-1].pose), truth), step)

    for truth in (NEXT_DOOR @ robot.truth(0), robot.truth(0), NEXT_DOOR @ robot.truth(0)):
        move_to(truth)

    hints.publish(hint(robot.truth(0), frame="odom"))
    robot.wait(lambda: "its frame is odom, not map" in robot.children[LOCALIZER].output())
    assert is_near(robot.locate(robot.image(1)), NEXT_DOOR @ robot.truth(1))


def test_a_service_forces_one_relocalization(localizing):
    robot = localizing(**CAMERA_ONLY)
    robot.plug_in_camera()
    robot.connect(robot.image(0))
    assert robot.show(robot.image(1)).state == LocalizationStatus.TRACKING
    robot.call(Empty, f"{LOCALIZER}/relocalize")
    assert robot.show(robot.image(2)).state == LocalizationStatus.RELOCALIZED
    assert robot.show(robot.image(3)).state == LocalizationStatus.TRACKING


def test_a_map_from_the_service_or_the_topic_replaces_the_old(localizing, room, tmp_path):
    moved(room.map).save(tmp_path / "moved.p1map")
    robot = localizing(**CAMERA_ONLY)
    robot.plug_in_camera()
    robot.connect(robot.image(0))

    def load(name):
        return robot.call(LoadMap, f"{LOCALIZER}/load_map", map_file=str(tmp_path / name))

    assert load("moved.p1map").success
    assert is_near(robot.locate(robot.image(1)), NEXT_DOOR @ robot.truth(1))
    response = load("absent.p1map")
    assert not response.success
    assert "absent.p1map" in response.message
    assert is_near(robot.locate(robot.image(2)), NEXT_DOOR @ robot.truth(2))

    maps = robot.advertise(OrientedPointMap, "oriented_point_map", latched())
    maps.publish(map_message(room.map, header_message(0, "map")))
    robot.wait(lambda: "received" in robot.children[LOCALIZER].output())
    assert is_near(robot.locate(robot.image(3)), robot.truth(3))
