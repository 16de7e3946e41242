"""What the node draws, and the RViz configuration that shows it."""

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from helpers.robot import CAMERA_ONLY, LOCALIZER, is_near
from nav_msgs.msg import OccupancyGrid, Path
from rclpy.qos import DurabilityPolicy
from scipy.spatial import KDTree
from sensor_msgs.msg import Image, PointCloud2
from visualization_msgs.msg import Marker, MarkerArray

from p1ac_ros.geometry.poses import invert
from p1ac_ros.reports.alignment import Similarity
from p1ac_ros.reports.registration.fit import moved_map
from p1ac_ros.ros.displays.state import lines_of
from p1ac_ros.ros.interfaces import share_directory
from p1ac_ros.ros.messages.geometry import pose_from
from p1ac_ros.ros.messages.images import image_message
from p1ac_ros.ros.runtime.launch_source import describe
from p1ac_ros.ros.runtime.scope import latched
from p1ac_ros.support.images import encode_png

#: What each of RViz's plugins subscribes to or, for the tool, publishes.
TYPES = {
    "Image": "sensor_msgs/msg/Image",
    "Map": "nav_msgs/msg/OccupancyGrid",
    "Marker": "visualization_msgs/msg/Marker",
    "MarkerArray": "visualization_msgs/msg/MarkerArray",
    "Path": "nav_msgs/msg/Path",
    "PointCloud2": "sensor_msgs/msg/PointCloud2",
    "PoseWithCovariance": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "SetInitialPose": "geometry_msgs/msg/PoseWithCovarianceStamped",
}
POINTS, MARKERS, PATH, RAYS, DEBUG_IMAGE = (
    f"{LOCALIZER}/{name}"
    for name in ("map_points", "map_markers", "path", "inlier_rays", "debug_image")
)
COVERAGE, STATE = f"{LOCALIZER}/coverage", f"{LOCALIZER}/state_image"


def segments_of(marker):
    return np.reshape([(p.x, p.y, p.z) for p in marker.points], (-1, 2, 3))


def test_rviz_is_configured_for_topics_that_the_node_offers(localizing):
    robot = localizing()
    document = yaml.safe_load((share_directory() / "config/localizer.rviz").read_text())
    manager = document["Visualization Manager"]
    plugins = [each for each in manager["Displays"] + manager["Tools"] if "Topic" in each]
    assert plugins.pop()["Topic"] == {"Value": "goal_pose"}  # Nav2's
    assert {each["Class"].removeprefix("rviz_default_plugins/") for each in plugins} == set(TYPES)

    def endpoints(topic):
        name = f"{robot.namespace}/{topic}"
        is_input = topic == "initialpose"
        node = robot.node
        find = (
            node.get_subscriptions_info_by_topic if is_input else node.get_publishers_info_by_topic
        )
        return robot.wait(lambda: find(name))

    for plugin in plugins:
        (offered,) = endpoints(plugin["Topic"]["Value"])
        assert offered.topic_type == TYPES[plugin["Class"].partition("/")[2]]
        is_latched = offered.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
        assert is_latched == (plugin["Topic"].get("Durability Policy") == "Transient Local")


def test_the_map_is_drawn_for_each_who_subscribes(localizing, room):
    robot = localizing()
    robot.listen(PointCloud2, POINTS, latched())
    robot.listen(MarkerArray, MARKERS)
    cloud = robot.wait(lambda: robot.heard[POINTS])[0]
    rows = np.frombuffer(cloud.data, "<f4").reshape(cloud.width, len(cloud.fields))
    assert cloud.header.frame_id == "map"
    np.testing.assert_allclose(rows, np.hstack([room.map.positions, room.map.normals]), atol=1e-5)

    normals, views = map(segments_of, robot.wait(lambda: robot.heard[MARKERS])[0].markers)
    distances, points = KDTree(room.map.positions).query(normals[:, 0])
    directions = normals[:, 1] - normals[:, 0]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    assert distances.max() == 0
    assert np.median((directions * room.map.normals[points]).sum(axis=1)) > 0.999
    np.testing.assert_allclose(views[::8, 0], [v.map_from_camera[:3, 3] for v in room.map.views])

    robot.listen(MarkerArray, MARKERS)
    robot.wait(lambda: len(robot.heard[MARKERS]) >= 3)


def test_a_frame_is_drawn_with_its_inliers_and_none_under_the_mask(localizing, room, tmp_path):
    mask = np.full((480, 640), 255, np.uint8)
    mask[340:] = 0
    (tmp_path / "mask.png").write_bytes(encode_png(mask))
    robot = localizing(mask_file=str(tmp_path / "mask.png"), **CAMERA_ONLY)
    for kind, topic in ((Path, PATH), (Marker, RAYS), (Image, DEBUG_IMAGE)):
        robot.listen(kind, topic)
    robot.plug_in_camera()
    robot.connect(robot.image(0))
    robot.wait(
        lambda: robot.heard[RAYS] and robot.heard[DEBUG_IMAGE],
        lambda: robot.publish(robot.image(0)),
    )

    status = robot.show(robot.image(40))
    rays = segments_of(robot.answer(RAYS, robot.stamp_ns(40)))
    assert len(rays) == status.inliers
    assert np.abs(rays[:, 0] - robot.truth(40)[:3, 3]).max() < 0.05
    assert KDTree(room.map.positions).query(rays[:, 1])[0].max() == 0
    picture = np.reshape(robot.answer(DEBUG_IMAGE, robot.stamp_ns(40)).data, (480, 640, 3))
    is_drawn_on = picture[..., 0] != picture[..., 2]
    assert is_drawn_on[:340].sum() > 30 * status.inliers
    assert not is_drawn_on[360:].any()
    first, last = robot.answer(PATH, robot.stamp_ns(40)).poses
    assert is_near(pose_from(first.pose), robot.truth(0))
    assert is_near(pose_from(last.pose), robot.truth(40))

    robot.show(image_message(np.zeros_like(mask), robot.image(41).header))
    assert robot.answer(RAYS, robot.stamp_ns(41)).action == Marker.DELETE
    assert robot.answer(DEBUG_IMAGE, robot.stamp_ns(41))


@pytest.mark.parametrize("turn", [np.eye(3), np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])])
def test_coverage_lies_under_the_walk_whichever_way_is_up(localizing, room, tmp_path, turn):
    shift = np.array([30.0, -7.0, 2.0])
    moved_map(room.map, Similarity(turn, shift, 1.0)).save(tmp_path / "moved.p1map")
    robot = localizing(map_file=str(tmp_path / "moved.p1map"))
    robot.listen(OccupancyGrid, COVERAGE, latched())
    grid = robot.wait(lambda: robot.heard[COVERAGE])[0]
    costs = np.reshape(grid.data, (grid.info.height, grid.info.width))
    walk = np.array([robot.truth(k)[:3, 3] for k in range(0, 60, 5)])
    on_grid = (
        np.c_[walk @ turn.T + shift, np.ones(len(walk))] @ invert(pose_from(grid.info.origin)).T
    )
    columns, rows = (on_grid[:, :2] / grid.info.resolution).astype(int).T
    assert 0 <= costs[rows, columns].min() <= costs[rows, columns].max() < 70
    assert costs.min() == -1
    assert (on_grid[:, 2] > 0.5).all()


def test_the_state_is_drawn_without_any_image_and_follows_the_fixes(localizing):
    robot = localizing(**CAMERA_ONLY)
    robot.listen(Image, STATE)

    def is_green():
        blue, green, red = robot.heard[STATE][-1].data[:3]
        return green > max(blue, red)

    waiting = robot.wait(lambda: robot.heard[STATE])[0]
    assert not is_green()
    assert max(waiting.data) == 255  # the letters
    robot.plug_in_camera()
    robot.wait(is_green, lambda: robot.publish(robot.image(0)))


def test_the_states_words_say_each_thing_once():
    said = {
        "localization": "waiting for a match",
        "pose source": "odometry, 3°",
        "map": "of 9 views",
    }
    values = [KeyValue(key=key, value=value) for key, value in said.items()]
    status = DiagnosticStatus(message="waiting for a match", values=values)
    assert lines_of(status) == ["waiting for a match", "pose source: odometry, 3 deg"]


def test_rvizs_view_follows_the_maps_place_and_size(room, tmp_path):
    moved_map(room.map, Similarity(np.eye(3), np.array([50.0, 0, 0]), 10.0)).save(tmp_path / "far")
    near, far, absent = (
        describe("", "", "", "/", "", str(path))["view"]
        for path in (room.map_file, tmp_path / "far", tmp_path / "absent")
    )
    assert far["Distance"] == pytest.approx(10 * near["Distance"], rel=0.01)
    assert far["Focal Point"]["X"] == pytest.approx(50 + 10 * near["Focal Point"]["X"], abs=0.01)
    assert absent == {}
