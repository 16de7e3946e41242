"""Bags as the source of a map: their images, poses and depth."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
from helpers.bag_writing import (
    BASE_FROM_CAMERA,
    IMAGE_TOPIC,
    MAP_FROM_ODOM,
    Messages,
    odom_from_base,
    write_entries,
)
from scipy.spatial.transform import Rotation

from p1ac_ros import Camera, InputError
from p1ac_ros.geometry.poses import interpolate, invert, rigid
from p1ac_ros.io.bags.poses import PoseChoice
from p1ac_ros.io.layouts.layout import CameraChoice
from p1ac_ros.io.map_sources import MapChoice, open_map_source
from p1ac_ros.io.recording import open_recording
from p1ac_ros.io.sources import open_source
from p1ac_ros.io.trajectory import read_trajectory, write_trajectory
from p1ac_ros.reports.scoring import true_poses
from p1ac_ros.support.images import GREY, read_image

FUZZING_ROUNDS = 60
BYTES = (0, 1, 2, 0x40, 0x7F, 0x80, 0xF0, 0xFF)
DEPTH_CAMERA = Camera(320, 200, 210.0, 210.0, 161.0, 98.0)
CAMERA_FROM_SENSOR = rigid(Rotation.from_rotvec((0.01, -0.02, 0.01)).as_matrix(), (0.05, 0, 0))


@pytest.fixture
def walk(room, tmp_path):
    """Three views of the room, the parts of a bag of them by name, and a way to read such a bag."""
    recording = open_recording(room.map_folder)
    frames, truths = recording.frames[8:11], np.array(true_poses(recording)[8:11])

    def parts(m):
        def each(topic, make):
            posed = zip(frames, truths, strict=True)
            return [(topic, f.stamp_ns, make(f.stamp_ns, pose)) for f, pose in posed]

        def once(topic, message):
            return [(topic, frames[0].stamp_ns, message)]

        def base(pose):
            return pose @ invert(BASE_FROM_CAMERA)

        def millimetres(camera, pose):
            return np.rint(1000 * room.world.render(camera, pose)[1]).astype(np.uint16)

        odometry = ("odom", "base_link")
        return {
            "images": lambda: [(IMAGE_TOPIC, f.stamp_ns, m.image(f)) for f in frames],
            "info": lambda: once("/cam/camera_info", m.camera_info(recording.camera)),
            "mount": lambda: once(
                "/tf_static", m.transform(0, "base_link", "camera", BASE_FROM_CAMERA)
            ),
            "tf": lambda: each("/tf", lambda t, p: m.transform(t, *odometry, odom_from_base(p))),
            "amcl": lambda: once("/tf", m.transform(1, "map", "odom", MAP_FROM_ODOM)),
            "odom": lambda: each("/odom", lambda t, p: m.odometry(t, *odometry, odom_from_base(p))),
            "late": lambda: each("/late", lambda t, p: m.link(t + 10**11, "map", "camera", p)),
            "mocap": lambda: each("/mocap", lambda t, p: m.link(t, "world", "base_link", base(p))),
            "base": lambda: each("/pose", lambda t, p: m.pose(t, "map", base(p))),
            "eye": lambda: each("/pose", lambda t, p: m.pose(t, "map", p)),
            "body": lambda: each("/pose", lambda t, p: m.link(t, "map", "camera", base(p))),
            "goal": lambda: each("/goal_pose", lambda t, p: m.pose(t, "map", np.eye(4))),
            "depth": lambda: each(
                "/aligned/image", lambda t, p: m.raw(t, "16UC1", millimetres(recording.camera, p))
            ),
            "sensor": lambda: (
                each(
                    "/depth/image",
                    lambda t, p: m.raw(
                        t, "16UC1", millimetres(DEPTH_CAMERA, p @ CAMERA_FROM_SENSOR), "sensor"
                    ),
                )
                + once("/depth/camera_info", m.camera_info(DEPTH_CAMERA, "sensor"))
            ),
            "rig": lambda: once(
                "/tf_static", m.transform(0, "camera", "sensor", CAMERA_FROM_SENSOR)
            ),
        }

    def write(names, name="walk.mcap", more=lambda messages: []):
        messages = Messages(is_ros1=name.endswith(".bag"))
        entries = [entry for part in names.split() for entry in parts(messages)[part]()]
        return write_entries(tmp_path / name, messages, entries + more(messages))

    def read(names, name="walk.mcap", **choice):
        return open_map_source(write(f"images info {names}", name), MapChoice(**choice)).images

    return SimpleNamespace(
        camera=recording.camera, frames=frames, truths=truths, write=write, read=read
    )


def assert_poses(images, expected):
    np.testing.assert_allclose([image.map_from_camera for image in images], expected, atol=1e-6)


@pytest.mark.parametrize("name", ["walk.mcap", "walk.db3", "walk.bag"])
def test_tf_and_depth_are_read_from_every_format(walk, room, name, caplog):
    images = walk.read("mount tf amcl odom goal depth", name)
    assert_poses(images, walk.truths)
    for i in (0, 2, 1):
        assert images[i].camera == walk.camera
        np.testing.assert_array_equal(images[i].read_image(), read_image(walk.frames[i].path, GREY))
    expected = room.world.render(walk.camera, walk.truths[1])[1]
    np.testing.assert_allclose(images[1].read_depth(), expected, atol=6e-4)
    assert not caplog.text


@pytest.mark.parametrize(
    ("parts", "choice", "is_in_odom"),
    [
        ("mount tf", {}, True),
        ("mount tf amcl", {"map_frame": "odom"}, True),
        ("mount odom", {}, True),
        ("mount odom amcl", {"map_frame": "map"}, False),
        ("mount base", {}, False),
        ("mount eye", {}, False),
        ("eye", {}, False),
        ("mount tf mocap", {"pose_topic": "mocap"}, False),
        ("mount body", {"pose_frame": "base_link"}, False),
    ],
)
def test_poses_reach_the_optical_frame(walk, parts, choice, is_in_odom):
    expected = invert(MAP_FROM_ODOM) @ walk.truths if is_in_odom else walk.truths
    assert_poses(walk.read(parts, poses=PoseChoice(**choice)), expected)


@pytest.mark.parametrize("frame", ["", "base_link"])
def test_a_trajectory_file_overrides_the_bag(walk, tmp_path, frame):
    poses = walk.truths @ invert(BASE_FROM_CAMERA) if frame else walk.truths
    stamps = [each.stamp_text for each in walk.frames]
    write_trajectory(tmp_path / "poses.txt", zip(stamps, poses, strict=True))
    choice = PoseChoice(poses=tmp_path / "poses.txt", pose_frame=frame)
    assert_poses(walk.read("mount tf", poses=choice), walk.truths)


def test_poses_are_interpolated_but_not_across_a_dropout_or_beyond_the_last(walk, caplog):
    middle_ns = walk.frames[1].stamp_ns

    def poses(before_ns):
        samples = ((middle_ns - before_ns, 0), (middle_ns + 10**7, 2))
        return lambda m: [("/p", t, m.link(t, "map", "camera", walk.truths[i])) for t, i in samples]

    near = open_map_source(walk.write("images info", "near.db3", poses(3 * 10**7)), MapChoice())
    assert_poses(near.images, [interpolate(walk.truths[0], walk.truths[2], 0.75)])
    assert "2 images have no pose" in caplog.text
    with pytest.raises(InputError, match="too far apart"):
        open_map_source(walk.write("images info", "far.db3", poses(10**9)), MapChoice())


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ("info tf", "has no images"),
        ("info depth", "only depth images"),
        ("images mount tf", "no calibration"),
        ("images sensor mount tf", "no calibration .* --info-topic from /depth/camera_info"),
        ("images info mount", "has no poses"),
        ("images info tf", "no TF that moves 'camera'"),
        ("images info odom", "no transform from 'base_link' to 'camera'"),
        ("images info base", "the images do not confirm this"),
        ("images info late", r"no pose at the stamp of any image.* from 1000\.26.* from 1100\.26"),
        ("images info mount tf mocap", "several pose topics; choose from /mocap, /tf"),
    ],
)
def test_a_bag_is_refused_for_its_true_reason(walk, parts, cause):
    with pytest.raises(InputError, match=f"walk.*{cause}"):
        open_map_source(walk.write(parts), MapChoice())


def test_poses_of_a_body_that_are_named_the_cameras_get_a_warning(walk, caplog):
    walk.read("body")
    assert "the images do not move as these poses say" in caplog.text


def test_depth_from_another_sensor_is_registered(walk, room):
    depth = walk.read("eye sensor rig")[0].read_depth()
    errors = np.abs(depth / room.world.render(walk.camera, walk.truths[0])[1] - 1)
    assert np.mean(depth > 0) > 0.9
    assert np.percentile(errors[depth > 0], 95) < 0.005


def test_depth_that_cannot_be_registered_is_left_out_unless_asked_for(walk, caplog):
    assert walk.read("eye sensor")[0].read_depth is None
    assert "/depth/image is left out" in caplog.text
    with pytest.raises(InputError, match="no transform from 'camera' to 'sensor'"):
        walk.read("eye sensor", "again.mcap", depth_topic="/depth/image")


def test_a_camera_file_overrides_the_bag(walk, tmp_path):
    other = dataclasses.replace(walk.camera, fx=510.0)
    other.save(tmp_path / "other.yaml")
    bag = walk.write("images info")
    assert open_source(bag, CameraChoice(tmp_path / "other.yaml")).camera == other


def test_rectified_images_keep_the_poses_of_the_optical_frame(walk, room, p1ac, tmp_path):
    turn = Rotation.from_rotvec((0, 0.05, 0)).as_matrix()
    optical = walk.truths @ rigid(turn, 0)

    def rectified(m):
        entries = [("/cam/camera_info", 1, m.camera_info(walk.camera, rectification=turn))]
        for frame, pose in zip(walk.frames, optical, strict=True):
            entries.append(("/cam/image_rect/compressed", frame.stamp_ns, m.image(frame)))
            entries.append(("/pose", frame.stamp_ns, m.pose(frame.stamp_ns, "map", pose)))
        return entries

    bag = walk.write("", more=rectified)
    assert_poses(open_map_source(bag, MapChoice()).images, walk.truths)
    assert p1ac("localize", bag, "--map", room.map_file, "-o", tmp_path / "out").status == 0
    found = read_trajectory(tmp_path / "out")
    np.testing.assert_allclose(found.map_from_camera, optical, atol=0.005)
    assert found.stamps.tolist() == [frame.stamp for frame in walk.frames]


def test_the_command_builds_from_a_bag_and_says_what_it_chose(walk, p1ac, tmp_path):
    run = p1ac("map", "build", walk.write("images info mount base"), "-o", tmp_path / "out")
    assert (run.status, run.err) == (0, "")
    assert "/pose in map, as poses of base_link" in run.out
    assert "3 of 3 images" in run.out


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["walk.mcap", "walk.db3", "walk.bag"])
def test_a_damaged_bag_gives_only_input_errors(tmp_path, rng, name):
    m, camera = Messages(is_ros1=name.endswith(".bag")), Camera(8, 6, 9.0, 9.0, 4.0, 3.0)
    entries = [
        ("/cam/camera_info", 1, m.camera_info(camera)),
        ("/depth/camera_info", 1, m.camera_info(camera, "sensor")),
        ("/tf_static", 1, m.transform(0, "camera", "sensor", CAMERA_FROM_SENSOR)),
        ("/tf_static", 1, m.transform(0, "base_link", "camera", BASE_FROM_CAMERA)),
    ]
    for t in (10**9, 2 * 10**9):
        entries += [
            ("/cam/image", t, m.raw(t, "rgb8", rng.integers(0, 255, (6, 8, 3), np.uint8))),
            ("/depth/image", t, m.raw(t, "32FC1", np.ones((6, 8), np.float32), "sensor")),
            ("/tf", t, m.transform(t, "map", "odom", rigid(np.eye(3), t / 1e9))),
            ("/pose", t, m.link(t, "odom", "base_link", rigid(np.eye(3), t / 1e9))),
        ]
    bag = write_entries(tmp_path / name, m, entries)
    (path,) = [bag] if bag.is_file() else bag.glob("walk*")
    clean, refusals = path.read_bytes(), []
    # Most of so small a bag is definitions, so aim at the messages.
    serialize = m.store.serialize_ros1 if m.is_ros1 else m.store.serialize_cdr
    contents = [bytes(serialize(message, message.__msgtype__)) for _, _, message in entries]
    spots = [clean.index(content) + i for content in contents for i in range(len(content))]
    for _ in range(FUZZING_ROUNDS):
        damaged = np.frombuffer(clean, np.uint8).copy()
        damaged[rng.choice(spots if rng.random() < 0.8 else len(clean), 2)] = rng.choice(BYTES, 2)
        path.write_bytes(damaged)
        try:
            for image in open_map_source(path, MapChoice(poses=PoseChoice(map_frame="map"))).images:
                assert np.isfinite(image.map_from_camera).all()
                assert image.read_image().shape == (image.camera.height, image.camera.width)
                assert image.read_depth is None or np.isfinite(image.read_depth()).all()
        except InputError as error:
            refusals.append(str(error))
    assert 0 < len(refusals) < FUZZING_ROUNDS
    assert [message for message in refusals if path.name not in message] == []


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("bags/fisheye_t265.bag", "several image topics; choose from /camera/fisheye1"),
        ("bags/fisheye_t265.bag --image-topic /camera/fisheye1/image_raw", "no calibration"),
        ("bags/compressed_depth.bag", "only depth images"),
        ("bags/nav2_no_images.mcap", "has no images"),
        ("bags/compressed_camera.bag", "has no poses"),
        ("bags/tiny_svo.bag", "/Rig in world, as poses of camera: the images do not confirm"),
        ("colmap_text", "name their folder with --images"),
    ],
)
def test_real_samples_that_give_no_map_say_why(scenes, p1ac, tmp_path, arguments, cause):
    name, *options = arguments.split()
    run = p1ac("map", "build", scenes.parent / "samples" / name, *options, "-o", tmp_path / "out")
    assert run.status == 2
    assert name in run.err
    assert cause in run.err
