"""What goes wrong in real drives, with a fast camera and with a slow one."""

import re

import cv2
import numpy as np
import pytest
from helpers.bag_writing import write_entries
from helpers.drives import driven, wheel_odometry
from helpers.driving import MESSAGES, PERIOD_NS, START_NS, depth_image, drive_entries, frame_numbers
from helpers.mapping import poses_of
from scipy.spatial.transform import Rotation

from p1ac_ros import OrientedPointMap
from p1ac_ros.geometry.poses import invert, rigid, rotation_angle
from p1ac_ros.io.trajectory import read_trajectory, write_trajectory
from p1ac_ros.simulation.building import BASE_FROM_CAMERA, Building

BASE = driven([(1.2, 1.2), (2.6, 1.6), (2.9, 2.6)], step=0.04, turn=0.05)
TRUTH, COUNT = BASE @ BASE_FROM_CAMERA, len(BASE)
ODOMETRY = wheel_odometry(BASE, np.random.default_rng(0), np.radians(1), 0.01)
JUMP = rigid(Rotation.from_euler("z", 20, degrees=True).as_matrix(), (0.8, -0.6, 0))
MIDDLE = 28
PAUSE = [None] * 60


@pytest.fixture(scope="module")
def building():
    return Building()


@pytest.fixture(scope="module")
def all_images(building):
    rng = np.random.default_rng(0)
    return [building.photograph(pose, rng) for pose in TRUTH]


@pytest.fixture(params=[1, 5], ids=["15Hz", "3Hz"])
def images(request, all_images):
    return [None if n % request.param else image for n, image in enumerate(all_images)]


@pytest.fixture
def build(p1ac, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("p1ac_ros.mapping.feature_extraction._FEATURES_PER_VIEW", 400)  # for speed

    def run(entries, *options):
        bag = write_entries(tmp_path / "drive.mcap", MESSAGES, entries)
        done = p1ac("map", "build", bag, "-o", tmp_path / "map", *options)
        assert (done.status == 0) == (tmp_path / "map").exists()
        done.err += caplog.text
        done.map = OrientedPointMap.load(tmp_path / "map") if done.status == 0 else None
        return done

    return run


def write_poses(file, poses):
    stamps = [f"{(START_NS + PERIOD_NS * number) / 1e9:.9f}" for number in range(len(poses))]
    write_trajectory(file, zip(stamps, poses, strict=True))


def assert_clean(done, truth=TRUTH, late=0):
    """In the frame of its first view, as from the drive without its trouble."""
    assert done.status == 0, done.err
    found, truth = poses_of(done.map.views), truth[np.subtract(frame_numbers(done.map.views), late)]
    found = truth[0] @ invert(found[0]) @ found
    assert np.linalg.norm((found - truth)[:, :3, 3], axis=1).max() < 0.06
    assert np.degrees(rotation_angle(found, truth)).max() < 1
    assert np.linalg.norm((found[-1] - TRUTH[-1])[:3, 3]) < 0.3
    assert "verdict:      the map is sound" in done.out


def test_a_clean_drive_is_blamed_for_nothing(build, images):
    assert_clean(done := build(drive_entries(images, ODOMETRY)))
    assert not re.search("lag:|jumps:|breaks:|repeats:|WARNING", done.out + done.err)
    assert re.search("pieces: +1\nloops: +none.*\nweak: +none\nlook-alikes: +none", done.out)


def test_a_restart_after_a_silence(build, images):
    again = invert(ODOMETRY[MIDDLE + 7]) @ ODOMETRY[MIDDLE + 7 :]
    shown = [*images[:MIDDLE], *PAUSE, *images[MIDDLE + 7 :]]
    done = build(drive_entries(shown, [*ODOMETRY[:MIDDLE], *PAUSE, *again]))
    assert_clean(done, np.insert(TRUTH, [MIDDLE] * (len(PAUSE) - 7), np.nan, axis=0))


def test_a_slam_node_corrects_its_map_frame(build, images):
    def slam(messages, number, stamp_ns):
        pose = np.eye(4) if number < MIDDLE else JUMP
        yield "/tf", messages.transform(stamp_ns, "map", "odom", pose)

    assert_clean(done := build(drive_entries(images, BASE, slam), "--refine"))
    assert "jumps:" in done.out


def test_a_jump_in_a_pose_file(build, images, tmp_path):
    write_poses(file := tmp_path / "poses", [*TRUTH[:MIDDLE], *JUMP @ TRUTH[MIDDLE:]])
    assert_clean(done := build(drive_entries(images, [None] * COUNT), "--poses", file))
    assert "the images contradict the pose of" in done.err


def test_a_second_publisher_of_the_odometry(build, images):
    is_other = np.random.default_rng(0).random(COUNT) < 0.25
    odometry = np.where(is_other[:, None, None], JUMP @ ODOMETRY, ODOMETRY)
    assert_clean(build(drive_entries(images, odometry)))


def test_a_robot_that_is_carried_back_is_joined_by_what_it_has_seen(build, images):
    order = [*range(65), *range(5, COUNT)]
    odometry = [*ODOMETRY[:65], *ODOMETRY[64] @ invert(ODOMETRY[5]) @ ODOMETRY[5:]]
    done = build(drive_entries([images[n] for n in order], odometry))
    assert_clean(done, TRUTH[order])
    assert re.search(r"(jumps|breaks):.*before '\S+@1004\.3", done.out)


def test_a_restart_in_a_place_never_seen_is_refused_with_its_time(build, images, building, rng):
    far = driven([(8.5, 2.5), (7.5, 2.0)], step=0.2, turn=0.2)
    others = [building.photograph(pose, rng) for pose in far @ BASE_FROM_CAMERA]
    odometry = [*ODOMETRY[:30], *PAUSE, *invert(far[0]) @ far]
    done = build(drive_entries([*images[:30], *PAUSE, *others], odometry))
    assert done.status == 2
    assert re.search(r"comes apart before \S+@100(5\.9999|6\.0)", done.err)


def test_the_lag_of_the_stamps_is_found(build, images):
    late = 6 if images[1] is None else -3
    entries = drive_entries(images, ODOMETRY, stamp_of=lambda ns: ns + late * PERIOD_NS)
    done = build(entries)
    seconds, way = re.search(r"stamped (\S+) s (\w+)", done.out).groups()
    assert float(seconds) == pytest.approx(abs(late) / 15, abs=0.02)
    assert way == ("late" if late > 0 else "early")
    assert "optical frame" not in done.err
    found, truth = poses_of(done.map.views), TRUTH[np.subtract(frame_numbers(done.map.views), late)]
    assert np.linalg.norm((BASE[0] @ found - truth)[:, :3, 3], axis=1).max() < 0.06


def test_a_small_lag_is_found_in_poses_that_are_trusted(build, images):
    def slam(messages, number, stamp_ns):
        yield "/tf", messages.transform(stamp_ns, "map", "odom", rigid(np.eye(3), number * 1e-6))

    done = build(drive_entries(images, BASE, slam, stamp_of=lambda ns: ns + PERIOD_NS))
    assert_clean(done, late=1)
    assert re.search(r"stamped 0\.0[67]\d s late", done.out)


def test_trusted_poses_that_lead_to_a_twin_are_kept(build, all_images, tmp_path):
    shown = [*all_images[:35:5]] * 2
    poses = [*TRUTH[:35:5], *rigid(np.eye(3), (0, 6, 0)) @ TRUTH[:35:5]]
    write_poses(file := tmp_path / "poses", poses)
    done = build(drive_entries(shown, [None] * len(shown)), "--poses", file)
    np.testing.assert_allclose(poses_of(done.map.views), poses, atol=1e-5)
    assert "if that is no twin" in done.err
    assert re.search(r"pieces: +2", done.out)


def test_a_recording_that_was_only_paused_keeps_its_odometry(build, all_images, building, rng):
    far = driven([(8.5, 2.5), (7.5, 2.0)], step=0.2, turn=0.2)
    others = [building.photograph(pose, rng) for pose in far @ BASE_FROM_CAMERA]
    done = build(drive_entries([*all_images[:30:5], *PAUSE, *others], [*BASE[:30:5], *PAUSE, *far]))
    assert re.search(r"pieces: +2", done.out)
    last = done.map.views[-1].map_from_camera
    np.testing.assert_allclose(last, far[-1] @ BASE_FROM_CAMERA, atol=0.05)


def test_two_views_do_not_contradict_their_step(build, all_images):
    assert "jumps" not in (done := build(drive_entries(all_images[:6:5], BASE[:6:5]))).out
    assert done.status == 0, done.err


def test_stuck_stamps_and_tf_in_two_namespaces(build, images, p1ac, tmp_path):
    stuck = 0 if images[1] is None else START_NS
    entries = drive_entries(images, ODOMETRY, stamp_of=lambda _: stuck)
    done = build([("/robot/tf" if topic == "/tf" else topic, *rest) for topic, *rest in entries])
    assert_clean(done)
    assert "times at which the bag recorded" in done.err
    p1ac("localize", tmp_path / "drive", "--map", tmp_path / "map", "-o", tmp_path / "poses")
    found = read_trajectory(tmp_path / "poses").stamps
    np.testing.assert_allclose(np.diff(found), (1 if stuck else 5) / 15, atol=1e-5)


def test_a_missing_tf_static_is_named_with_its_link(build, images):
    done = build([each for each in drive_entries(images, ODOMETRY) if each[0] != "/tf_static"])
    assert done.status == 2
    assert all(name in done.err for name in ("/tf_static", "base_link", "camera"))


def test_depth_in_another_unit_is_scaled(build, images):
    def depth(messages, number, stamp_ns):
        if images[number] is not None:
            metres = depth_image(TRUTH[number])
            yield "/camera/depth/image", messages.raw(stamp_ns, "32FC1", metres / 5)

    assert_clean(done := build(drive_entries(images, invert(BASE[0]) @ BASE, depth)))
    assert "scaled to fit" in done.err
    seen, centres = done.map.observations, poses_of(done.map.views)[:, :3, 3]
    assert np.linalg.norm(done.map.positions[seen.point] - centres[seen.view], axis=1).min() > 1


def test_a_mask_keeps_the_robots_body_out_of_the_map(build, images, all_images, tmp_path):
    mask = np.full(all_images[0].shape[:2], 255, np.uint8)
    mask[170:] = 0
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    body = all_images[-1][:70]
    shown = [None if each is None else np.vstack([each[:170], body]) for each in images]
    assert_clean(done := build(drive_entries(shown, ODOMETRY), "--mask", tmp_path / "mask.png"))
    assert done.map.observations.pixel[:, 1].max() < 170
