"""Reading bags, and following their transforms, without ROS."""

import numpy as np
import pytest
from helpers.bag_writing import IMAGE_TOPIC, Messages, write_bag, write_entries
from scipy.spatial.transform import Rotation, Slerp

from p1ac_ros.geometry.poses import from_quaternion, quaternion_of, rigid
from p1ac_ros.io.bags.reader import CAMERA_INFO, TRANSFORMS, open_bag
from p1ac_ros.io.bags.storage.listing import is_bag
from p1ac_ros.io.calibrations.camera_info import calibration_from, camera_info_topic
from p1ac_ros.io.images.encodings import grey_from
from p1ac_ros.io.recording import open_recording
from p1ac_ros.io.transform_tree import TransformTree
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.images import GREY, read_image

FORMATS = ["walk.mcap", "walk.db3", "walk.bag"]


@pytest.fixture
def samples(scenes):
    return scenes.parent / "samples" / "bags"


def first(bag, topic):
    return next(bag.messages([topic])).decoded()


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_back_what_was_recorded(room, tmp_path, name):
    recording = open_recording(room.query_folder)
    path = write_bag(tmp_path / name, room.query_folder)
    assert is_bag(path)
    assert not is_bag(room.query_folder)
    with open_bag(path) as bag:
        assert bag.image_topic() == bag.image_topic("cam/image_raw") == IMAGE_TOPIC
        assert bag.topics[IMAGE_TOPIC].count == len(recording.frames)
        assert bag.topics_of(TRANSFORMS) == ["/tf", "/tf_static"]
        assert calibration_from(first(bag, "/cam/camera_info")).camera == recording.camera
        expected = read_image(recording.frames[0].path, GREY)
        np.testing.assert_array_equal(grey_from(first(bag, IMAGE_TOPIC)), expected)
        times = [message.time_ns for message in bag.messages(bag.topics)]
        assert times == sorted(times)
        assert not list(bag.messages([]))


@pytest.mark.parametrize("name", ["tiny_svo.bag", "compressed_camera.bag"])
def test_a_real_camera_fits_its_calibration(samples, name):
    with open_bag(samples / name) as bag:
        topic = bag.image_topic()
        assert bag.topics_of(CAMERA_INFO) == [camera_info_topic(topic)]
        camera = calibration_from(first(bag, camera_info_topic(topic))).camera
        assert grey_from(first(bag, topic)).shape == (camera.height, camera.width)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("fisheye_t265.bag", "several image topics; choose from /camera/fisheye1"),
        ("nav2_no_images.mcap", "has no images"),
        ("compressed_depth.bag", "depth image"),
        ("absent.bag", "no such bag"),
    ],
)
def test_a_real_bag_without_one_camera_says_so(samples, name, cause):
    with pytest.raises(InputError, match=cause), open_bag(samples / name) as bag:
        grey_from(first(bag, bag.image_topic()))


def test_a_clock_that_jumps_back_drops_only_the_links_that_have_not_followed_it():
    tree, unmoved, second = TransformTree(), ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)), 10**9
    for child, seconds in (("stale", (0, 5)), ("followed", (0, 5, 1))):
        for stamp in seconds:
            tree.add("odom", child, unmoved, stamp * second)
    tree.add("odom", "fixed", unmoved, None)
    tree.set_back(5 * second, second)
    np.testing.assert_array_equal(tree.lookup("fixed", "followed", second), np.eye(4))
    for child, stamp in (("stale", 1), ("followed", 2)):
        with pytest.raises(LookupError):
            tree.lookup("odom", child, stamp * second)


@pytest.mark.parametrize("turn", [0.0, 1e-7, 3.0])
@pytest.mark.parametrize("sign", [1, -1])
def test_transforms_are_interpolated_along_the_shortest_arc(turn, sign):
    start = from_quaternion((1, 2, 3), (0.1, 0.7, -0.1, 0.7))
    end = start @ rigid(Rotation.from_rotvec((0, 0.6 * turn, 0.8 * turn)).as_matrix(), (1, 0, 2))
    tree = TransformTree()
    tree.add("odom", "base", (start[:3, 3], quaternion_of(start)), 0)
    tree.add("odom", "base", (end[:3, 3], sign * quaternion_of(end)), 100)
    rotation = Slerp([0, 100], Rotation.from_matrix([start[:3, :3], end[:3, :3]]))(30)
    expected = rigid(rotation.as_matrix(), 0.7 * start[:3, 3] + 0.3 * end[:3, 3])
    np.testing.assert_allclose(tree.lookup("odom", "base", 30), expected, atol=1e-12)


def test_the_zstd_transport_is_no_second_camera_and_a_recorded_clock_is_noticed(tmp_path):
    messages = Messages(is_ros1=False)
    packed = messages.compressed(1, "zstd", bytes(40))
    entries = [("/cam/image", 1, messages.raw(1, "mono8", np.zeros((8, 8), np.uint8)))]
    entries += [(topic, 1, packed) for topic in ("/cam/image/zstd", "/cam/depth/zstd")]
    with open_bag(write_entries(tmp_path / "plain.mcap", messages, entries)) as bag:
        assert (bag.image_topic(), bag.has_clock) == ("/cam/image", False)
    clock = messages.store.types["rosgraph_msgs/msg/Clock"](packed.header.stamp)
    entries.append(("/clock", 1, clock))
    with open_bag(write_entries(tmp_path / "simulated.mcap", messages, entries)) as bag:
        assert bag.has_clock


def test_no_map_is_built_where_the_stamps_jump_back(room, p1ac, tmp_path):
    recording, messages = open_recording(room.query_folder), Messages(is_ros1=False)
    frames = recording.frames[-1], recording.frames[0]
    entries = [(IMAGE_TOPIC, 1 + k, messages.image(frame)) for k, frame in enumerate(frames)]
    entries.append(("/cam/camera_info", 1, messages.camera_info(recording.camera)))
    bag = write_entries(tmp_path / "loop.mcap", messages, entries)
    assert "the stamps jump back" in p1ac("map", "build", bag, "-o", tmp_path / "m").err
