"""Hints, forced relocalization, and changing the map under a running localizer."""

import filecmp
import json
import shutil
from dataclasses import fields, replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from helpers.bag_writing import BASE_FROM_CAMERA, MAP_FROM_ODOM
from helpers.robot import CAMERA_ONLY, CAMERA_POSE, LOCALIZER, STATUS, is_near
from p1ac_ros.msg import LocalizationStatus, OrientedPointMap
from p1ac_ros.srv import LoadMap
from std_srvs.srv import Empty

from p1ac_ros.geometry.poses import invert, rigid, transform
from p1ac_ros.io.keyframe_folder import keyframe_files, read_visit
from p1ac_ros.maps.contents import Observations
from p1ac_ros.maps.storage.pages import HELD_BYTES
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


def test_a_large_map_with_a_damaged_page_does_not_replace_a_good_one(localizing, room, tmp_path):
    padding = np.random.default_rng(0).bytes(HELD_BYTES // len(room.map.views))
    views = tuple(replace(v, encoded_image=v.encoded_image + padding) for v in room.map.views)
    moved(replace(room.map, views=views)).save(file := tmp_path / "large.p1map")
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    robot = localizing(**CAMERA_ONLY)
    robot.plug_in_camera()
    response = robot.call(LoadMap, f"{LOCALIZER}/load_map", map_file=str(file))
    assert (response.success, "damaged" in response.message) == (False, True)
    assert is_near(pose_from(robot.connect(robot.image(0)).pose), robot.truth(0))


def test_record_dir_keeps_what_the_map_lacks_and_a_bad_disk_costs_no_pose(
    localizing, room, tmp_path
):
    (folder := tmp_path / "kept").write_text("in the way")
    robot = localizing(record_dir=str(folder))
    send_odometry = robot.mount_camera()
    robot.plug_in_camera()
    robot.connect(robot.image(0))

    def show(index, is_mapped):
        send_odometry(index)
        image = robot.image(index)
        if not is_mapped:
            image.data = (~np.asarray(image.data)).tobytes()
        return robot.locate(image) if is_mapped else robot.show(image)

    for index in range(4, 32, 4):
        show(index, is_mapped=index != 12)
    robot.diagnostic(LOCALIZER, "keyframes are not kept")
    assert is_near(show(32, True), robot.truth(32))
    folder.unlink()
    for index in range(36, 60, 4):
        show(index, is_mapped=index != 44)
    lacking = robot.recording.frames[44].stamp
    robot.wait(lambda: keyframe_files(folder) and lacking in read_visit(folder).stamps)
    visit = read_visit(folder)
    for image, stamp in zip(visit.images, visit.stamps, strict=True):
        index = [frame.stamp for frame in robot.recording.frames].index(stamp)
        assert is_near(MAP_FROM_ODOM @ image.map_from_camera, robot.truth(index))


def restarted(robot):
    robot.transition(LOCALIZER, "deactivate", "activate")
    robot.forget()


def test_the_pose_file_chooses_between_two_rooms_after_a_restart(localizing, room, tmp_path):
    with_a_twin(room.map).save(tmp_path / "twins.p1map")
    files = {"map_file": str(tmp_path / "twins.p1map"), "pose_file": str(tmp_path / "pose.json")}
    robot = localizing(**files, **CAMERA_ONLY)
    hints, truth = (
        robot.advertise(PoseWithCovarianceStamped, "initialpose"),
        NEXT_DOOR @ robot.truth(0),
    )
    robot.plug_in_camera()
    robot.wait(
        lambda: any("two places" in each.reason for each in robot.heard[STATUS]),
        lambda: robot.publish(robot.image(0)),
    )
    assert not (tmp_path / "pose.json").exists()
    robot.wait(hints.get_subscription_count)
    hints.publish(hint(truth @ BASE_FROM_CAMERA))
    robot.connect(robot.image(0))
    robot.wait((tmp_path / "pose.json").exists)  # without a clean end, as in a power cut
    restarted(robot)
    assert is_near(pose_from(robot.connect(robot.image(0)).pose), truth)
    assert {each.name for each in tmp_path.iterdir()} == {"twins.p1map", "pose.json"}


@pytest.mark.parametrize(
    ("spoiled", "words"),
    [
        (lambda text: text[:40], "is damaged"),
        (lambda text: text.replace('"radius": ', '"radius": -'), "is damaged"),
        (lambda text: text.replace('"map": [', '"map": [1'), "in another map"),
    ],
)
def test_a_bad_pose_file_draws_a_warning_and_is_ignored(localizing, tmp_path, spoiled, words):
    file = tmp_path / "pose.json"
    robot = localizing(pose_file=str(file), **CAMERA_ONLY)
    robot.plug_in_camera()
    robot.connect(robot.image(0))
    robot.transition(LOCALIZER, "deactivate")
    file.write_text(bad := spoiled(file.read_text()))
    said = len(robot.children[LOCALIZER].output())
    robot.transition(LOCALIZER, "activate")
    assert is_near(pose_from(robot.connect(robot.image(30)).pose), robot.truth(30))
    robot.wait(lambda: words in robot.children[LOCALIZER].output()[said:])
    robot.wait(lambda: file.read_text() != bad)
    assert is_near(np.array(json.loads(file.read_text())["map_from_camera"]), robot.truth(30))
    if words == "is damaged":
        assert (tmp_path / "pose.json.damaged").read_text() == bad


def test_a_pose_file_that_is_a_map_is_left_alone(localizing, room, tmp_path):
    file = shutil.copy(room.map_file, tmp_path)
    robot = localizing(pose_file=file, **CAMERA_ONLY)
    robot.plug_in_camera()
    robot.diagnostic(
        LOCALIZER, "ignoring pose_file", meanwhile=lambda: robot.publish(robot.image(0))
    )
    robot.connect(robot.image(0))
    restarted(robot)
    assert filecmp.cmp(file, room.map_file, shallow=False)
