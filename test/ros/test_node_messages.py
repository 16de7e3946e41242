"""Stamps and maps, on real messages that have been through ROS's serialization."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.robot import sent
from scipy.spatial.transform import Rotation

from p1ac_ros import Camera
from p1ac_ros.geometry.poses import rigid
from p1ac_ros.ros.messages.geometry import header_message, pose_from, pose_message, stamp_ns_of
from p1ac_ros.ros.messages.maps import map_from, map_message
from p1ac_ros.support.errors import InputError

HEADER = header_message(0, "map")


def test_a_stamp_keeps_its_nanoseconds_or_is_refused():
    assert stamp_ns_of(sent(header_message(1_700_000_000_123_456_789, ""))) % 1000 == 789
    with pytest.raises(InputError, match="cannot hold"):
        header_message(2**31 * 10**9, "")


def test_a_pose_comes_back_whatever_its_rotation():
    half_turns = Rotation.from_rotvec(np.pi * np.eye(3))
    others = Rotation.from_quat(np.random.default_rng(0).normal(size=(200, 4)))
    for rotation in (np.eye(3), *half_turns.as_matrix(), *others.as_matrix()):
        pose = rigid(rotation, (1, 2, 3))
        np.testing.assert_allclose(pose_from(sent(pose_message(pose))), pose, atol=1e-12)


def test_a_map_message_holds_what_the_file_does(room, tmp_path):
    map_from(sent(map_message(room.map, HEADER))).save(tmp_path / "received.p1map")
    with np.load(tmp_path / "received.p1map") as received, np.load(room.map_file) as original:
        assert received["disagreement"] == pytest.approx(original["disagreement"])
        for name in set(original) - {"view_pose", "disagreement", "sha256"}:
            np.testing.assert_array_equal(received[name], original[name], err_msg=name)
        np.testing.assert_allclose(received["view_pose"], original["view_pose"], atol=1e-12)


def test_a_map_message_carries_other_features_and_no_vocabulary(room):
    views = tuple(replace(view, retrieval=view.retrieval[:384]) for view in room.map.views)
    kinds = {"feature_type": "affnet-hardnet", "retrieval_method": "dinov2"}
    source = replace(room.map, views=views, vocabulary=np.empty((0, 128)), **kinds)
    received = map_from(sent(map_message(source, HEADER)))
    assert {name: getattr(received, name) for name in kinds} == kinds


@pytest.mark.parametrize(("model", "count"), [("rational_polynomial", 8), ("equidistant", 4)])
def test_a_map_message_carries_any_lens(room, model, count):
    camera = Camera(640, 480, 500, 500, 320, 240, tuple(np.linspace(0.01, 0.02, count)), model)
    views = (replace(room.map.views[0], camera=camera), *room.map.views[1:])
    received = map_from(sent(map_message(replace(room.map, views=views), HEADER)))
    assert received.views[0].camera == camera


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"views": []}, "empty"),
        ({"descriptor_size": 0}, "observation_descriptor"),
        ({"point_position": [1.0, 2.0]}, "point_position must hold N x 3"),
        ({"observation_point": [0]}, "observations' point"),
        ({"vocabulary": []}, "vocabulary"),
        ({"retrieval_method": "netvlad"}, "retrieval method"),
    ],
)
def test_a_damaged_map_message_is_refused(room, changes, cause):
    with pytest.raises(InputError, match=cause):
        map_from(sent(map_message(room.map, HEADER), **changes))


def test_a_damaged_view_is_named(room):
    message = map_message(room.map, HEADER)
    orientation = message.views[1].pose.orientation
    orientation.x = orientation.y = orientation.z = orientation.w = 0.0
    with pytest.raises(InputError, match=f"{message.views[1].name}.*unit quaternion"):
        map_from(sent(message))
