import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.poses import from_quaternion
from p1ac_ros.io.transform_tree import MissingTransformError, TransformTree
from p1ac_ros.support.errors import InputError

SECOND = 10**9
EPOCH = 1_700_000_000 * SECOND  # where a float has lost the nanoseconds


def placement(x=0.0, y=0.0, yaw=0.0):
    return (x, y, 0.0), (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))


def matrix(**where):
    return from_quaternion(*placement(**where))


@pytest.fixture
def robot():
    """Drives 2 m and turns a quarter in one second."""
    tree = TransformTree()
    tree.add("odom", "base", placement(), EPOCH)
    tree.add("odom", "base", placement(x=2, yaw=math.pi / 2), EPOCH + SECOND)
    tree.add("base", "camera", placement(x=1), None)
    return tree


def test_a_chain_is_composed_up_one_branch_and_down_another():
    tree, root_from = TransformTree(), {"root": np.eye(4)}
    rng = np.random.default_rng(0)
    for parent, child in (("root", "a"), ("a", "b"), ("b", "c"), ("a", "d"), ("d", "e")):
        where = tuple(rng.normal(size=3)), tuple(Rotation.from_rotvec(rng.normal(size=3)).as_quat())
        tree.add(parent, child, where, None)
        root_from[child] = root_from[parent] @ from_quaternion(*where)
    for target in root_from:
        for source in root_from:
            expected = np.linalg.inv(root_from[target]) @ root_from[source]
            np.testing.assert_allclose(tree.lookup(target, source, 0), expected, atol=1e-12)


def test_samples_are_interpolated(robot):
    expected = matrix(x=0.5, yaw=math.pi / 8) @ matrix(x=1)
    found = robot.lookup("odom", "camera", EPOCH + SECOND // 4)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_a_late_sample_takes_its_place_in_time(robot):
    robot.add("odom", "base", placement(y=4), EPOCH + SECOND // 2)
    np.testing.assert_allclose(robot.lookup("odom", "base", EPOCH + SECOND // 4), matrix(y=2))


def test_a_repeated_stamp_or_static_transform_replaces_the_old(robot):
    robot.add("odom", "base", placement(y=3), EPOCH)
    robot.add("base", "camera", placement(x=5), None)
    np.testing.assert_allclose(robot.lookup("odom", "camera", EPOCH), matrix(x=5, y=3))


@pytest.mark.parametrize(("stamp", "side"), [(EPOCH - 1, "later"), (EPOCH + SECOND + 1, "earlier")])
def test_nothing_is_extrapolated_even_by_a_nanosecond(robot, stamp, side):
    with pytest.raises(MissingTransformError, match=f"odom -> base is known only at {side}"):
        robot.lookup("odom", "camera", stamp)


def test_links_above_the_common_frame_do_not_matter(robot):
    np.testing.assert_allclose(robot.lookup("base", "camera", 0), matrix(x=1))


def test_unknown_frames_and_loops_give_no_transform(robot):
    robot.add("camera", "odom", placement(), None)
    with pytest.raises(MissingTransformError, match="no chain"):
        robot.lookup("base", "lidar", EPOCH)


def test_old_samples_are_forgotten(robot):
    robot.add("odom", "base", placement(), EPOCH + 11 * SECOND)
    np.testing.assert_allclose(robot.lookup("odom", "base", EPOCH + SECOND)[0, 3], 2)
    with pytest.raises(MissingTransformError):
        robot.lookup("odom", "base", EPOCH)


def test_a_clock_that_was_set_back_starts_a_new_history(robot):
    robot.add("odom", "base", placement(y=7), 5 * SECOND)
    np.testing.assert_allclose(robot.lookup("odom", "base", 5 * SECOND), matrix(y=7))
    with pytest.raises(MissingTransformError):
        robot.lookup("odom", "base", EPOCH)


def test_a_new_parent_inherits_no_samples(robot):
    robot.add("world", "base", placement(), EPOCH + 2 * SECOND)
    with pytest.raises(MissingTransformError):
        robot.lookup("world", "base", EPOCH + SECOND)


@pytest.mark.parametrize(
    ("parent", "where"),
    [
        ("", placement()),
        ("camera", placement()),
        ("base", placement(x=math.nan)),
        ("base", placement(yaw=math.nan)),
        ("base", ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0))),
    ],
)
def test_a_bad_transform_is_refused_and_changes_nothing(robot, parent, where):
    with pytest.raises(InputError):
        robot.add(parent, "camera", where, None)
    np.testing.assert_allclose(robot.lookup("base", "camera", 0), matrix(x=1))
