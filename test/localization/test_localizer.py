import cv2
import numpy as np
import pytest
from helpers.room_camera import CAMERA, WALK, assert_at, assert_lost, panned
from numba.core import event
from scipy.spatial.transform import Rotation

from p1ac_ros import Camera, InputError, Localizer
from p1ac_ros.geometry.poses import is_rigid, rigid
from p1ac_ros.io.recording import open_recording
from p1ac_ros.localization.alignment import map_aligner
from p1ac_ros.localization.alignment.patch_search import make_templates
from p1ac_ros.reports.runs import localize_recording
from p1ac_ros.reports.scoring import Score, Tolerance, true_poses
from p1ac_ros.simulation import walks
from p1ac_ros.simulation.room import Room


def test_tracks_a_distorted_camera_without_compiling(room, localizer):
    query = open_recording(room.query_folder)
    with event.install_recorder("numba:compiler_lock") as compilations:
        results = [outcome.result for outcome in localize_recording(localizer, query)]
    assert not compilations.buffer
    assert [result.state for result in results] == ["relocalized"] + ["tracking"] * 59
    poses = [result.map_from_camera for result in results]
    assert Score.of(poses, true_poses(query), Tolerance(0.005, 0.1)).recall == 1
    assert all(np.linalg.eigvalsh(result.covariance).min() > 0 for result in results)


@pytest.mark.parametrize("noisy", [False, True])
def test_a_still_camera_is_tracked_by_the_linearized_solver(localizer, photo, noisy):
    image = photo(WALK[60])
    assert_at(localizer.localize(image, 0), WALK[60], "relocalized")
    for frame in range(1, 10):
        result = localizer.localize(photo(WALK[60]) if noisy else image, frame / 30)
        assert_at(result, WALK[60], "tracking")
        assert result.solver == "linearized"


def test_rotations_under_a_twentieth_of_a_degree_use_the_linearized_solver(localizer, photo):
    turn = Rotation.from_rotvec(np.radians([0.02, 0.03, 0.01])).as_matrix()
    pose = WALK[60]
    localizer.localize(photo(pose), 0)
    for frame in range(1, 12):
        pose = pose @ rigid(turn, [0.001, 0, 0.001])
        result = localizer.localize(photo(pose), frame / 30)
        assert_at(result, pose, "tracking")
        assert result.solver == "linearized"


@pytest.mark.parametrize(("angle_deg", "is_used"), [(1.0, False), (5.0, True)])
def test_the_fallback_angle_is_a_setting(room, photo, angle_deg, is_used):
    localizer = Localizer(room.map, CAMERA, {"estimation.fallback_angle_deg": angle_deg})
    poses = [panned(WALK[60], 2.5 * frame) for frame in range(8)]
    winners = [localizer.localize(photo(pose), i / 30).solver for i, pose in enumerate(poses)]
    assert ("linearized" in winners[1:]) == is_used


def test_long_tracking_neither_drifts_nor_bends_the_rotation(localizer, photo):
    there = [(photo(pose), pose) for pose in WALK[80:86]]
    for frame, (image, truth) in enumerate((there + there[-2:0:-1]) * 25):
        result = localizer.localize(image, frame / 30)
        assert_at(result, truth, "tracking" if frame else "relocalized")
        assert is_rigid(result.map_from_camera, tolerance=1e-12)


@pytest.mark.parametrize(("step_deg", "longest"), [(0.0, 8), (0.85, 7)])
def test_templates_are_kept_only_while_the_view_hardly_changes(
    localizer, photo, monkeypatch, step_deg, longest
):
    made_at = []
    monkeypatch.setattr(
        map_aligner,
        "make_templates",
        lambda *a: made_at.append(frame) or make_templates(*a),
    )
    for frame in range(20):
        pose = panned(WALK[60], step_deg * frame)
        result = localizer.localize(photo(pose), frame / 30)
        assert_at(result, pose, "tracking" if frame else "relocalized")
    assert np.diff([*made_at, 20]).max() == longest


def test_a_jump_or_a_reset_is_relocalized_in_the_same_frame(localizer, photo):
    localizer.localize(photo(WALK[0]), 0)
    assert_at(localizer.localize(photo(WALK[150]), 1 / 30), WALK[150], "relocalized")
    localizer.reset()
    assert_at(localizer.localize(photo(WALK[150]), 2 / 30), WALK[150], "relocalized")


@pytest.mark.parametrize("kind", ["black", "white", "noise", "one dot", "another room"])
def test_an_image_of_nothing_known_gives_no_pose(localizer, photo, rng, kind):
    image = np.full((480, 640), 255 * (kind == "white"), np.uint8)
    if kind == "noise":
        image = rng.integers(0, 256, image.shape, np.uint8)
    elif kind == "one dot":
        cv2.circle(image, (300, 200), 6, 255, -1)
    elif kind == "another room":
        image = walks.photograph(Room(seed=1), CAMERA, WALK[0], rng)
    assert_lost(localizer.localize(image, 0))
    assert_at(localizer.localize(photo(WALK[0]), 1), WALK[0], "relocalized")
    assert_lost(localizer.localize(image, 2))


def test_callers_may_reuse_their_arrays(localizer, photo):
    image = cv2.cvtColor(photo(WALK[60]), cv2.COLOR_BGR2GRAY)
    buffer = image.copy()
    localizer.localize(buffer, 0).map_from_camera[:] = 0
    buffer[:] = 0
    strided = np.asfortranarray(image)
    strided.flags.writeable = False
    assert_at(localizer.localize(strided, 1 / 30), WALK[60], "tracking")


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (np.zeros((240, 320), np.uint8), "320x240, but the calibration is for 640x480"),
        (np.zeros((480, 640), np.float32), "uint8"),
        (np.zeros((480, 640, 2), np.uint8), "shape"),
        (None, "NoneType"),
    ],
)
def test_an_unusable_image_is_refused(localizer, image, cause):
    with pytest.raises(InputError, match=cause):
        localizer.localize(image, 0)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"tracking.feature": 100}, "no setting 'tracking.feature'"),
        ({"tracking.features": 1}, "an integer from 50"),
        ({"tracking.features": 99.5}, "an integer"),
        ({"tracking.threshold_px": np.nan}, "a number from"),
    ],
)
def test_a_bad_setting_is_refused(room, settings, cause):
    with pytest.raises(InputError, match=cause):
        Localizer(room.map, CAMERA, settings)


def test_settings_change_all_or_none_and_keep_the_track(localizer, photo):
    image = photo(WALK[60])
    localizer.localize(image, 0)
    with pytest.raises(InputError, match=r"tracking\.views"):
        localizer.configure({"tracking.features": 60, "tracking.views": 0})
    assert localizer.localize(image, 1).inliers > 60
    localizer.configure({"tracking.features": 60})
    result = localizer.localize(image, 2)
    assert_at(result, WALK[60], "tracking")
    assert result.inliers <= 60


def test_bad_masks_hints_and_odometry_are_refused(room, localizer):
    with pytest.raises(InputError, match="the mask: the image is 10x10"):
        Localizer(room.map, CAMERA, mask=np.ones((10, 10), bool))
    with pytest.raises(InputError, match="hides the whole image"):
        Localizer(room.map, CAMERA, mask=np.zeros((480, 640), np.uint8))
    with pytest.raises(InputError, match="near is not a rotation"):
        localizer.reset(near=2 * np.eye(4))
    with pytest.raises(InputError, match="radius"):
        localizer.reset(near=np.eye(4), radius=np.nan)
    with pytest.raises(InputError, match="odom_from_camera must have shape"):
        localizer.localize(np.zeros((480, 640), np.uint8), 0, np.eye(3))


@pytest.mark.parametrize("size", [(1, 1), (7, 3), (40, 30)])
def test_a_tiny_camera_gives_no_pose(room, rng, size):
    localizer = Localizer(room.map, Camera(*size, 30, 30, size[0] / 2, size[1] / 2))
    assert_lost(localizer.localize(rng.integers(0, 256, size[::-1], np.uint8), 0))
