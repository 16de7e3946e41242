"""What the node draws, and the RViz configuration that shows it."""

import numpy as np
import yaml
from helpers.robot import CAMERA_ONLY, LOCALIZER, is_near
from nav_msgs.msg import Path
from rclpy.qos import DurabilityPolicy
from scipy.spatial import KDTree
from sensor_msgs.msg import Image, PointCloud2
from visualization_msgs.msg import Marker, MarkerArray

from p1ac_ros.ros.interfaces import share_directory
from p1ac_ros.ros.messages.geometry import pose_from
from p1ac_ros.ros.messages.images import image_message
from p1ac_ros.ros.runtime.scope import latched
from p1ac_ros.support.images import encode_png

#: What each of RViz's plugins subscribes to or, for the tool, publishes.
TYPES = {
    "Image": "sensor_msgs/msg/Image",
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


def segments_of(marker):
    return np.reshape([(p.x, p.y, p.z) for p in marker.points], (-1, 2, 3))


def test_rviz_is_configured_for_topics_that_the_node_offers(localizing):
    robot = localizing()
    document = yaml.safe_load((share_directory() / "config/localizer.rviz").read_text())
    manager = document["Visualization Manager"]
    plugins = [each for each in manager["Displays"] + manager["Tools"] if "Topic" in each]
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
