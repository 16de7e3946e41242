"""What the robot knows against what a picture says. Each search takes a set number of frames."""

import cv2
import numpy as np
import pytest
from helpers.room_camera import CAMERA, WALK, assert_at, assert_lost, panned
from helpers.timing import with_slow_search
from helpers.troubles import elsewhere
from scipy.spatial.transform import Rotation

from p1ac_ros import Localizer
from p1ac_ros.geometry.poses import invert, motion_between, pose_error, rigid
from p1ac_ros.localization.calibration.hand_eye import BODY_FROM_OPTICAL
from p1ac_ros.localization.fusion.belief import SIZE, TWIST, Belief
from p1ac_ros.localization.localizer import add_late_odometry, checks_of, coast, is_searching
from p1ac_ros.localization.result import contradiction_of, map_from_odom_of
from p1ac_ros.localization.verification.covariance import radius_95
from p1ac_ros.reports.scoring import holds_truth
from p1ac_ros.simulation import walks
from p1ac_ros.simulation.room import Room

BLACK = np.zeros((480, 640), np.uint8)
ODOM_FROM_MAP = panned(rigid(np.eye(3), [5, -3, 1]), 70)


def ahead(pose, metres):
    return pose @ rigid(np.eye(3), [0, 0, metres])


def error_of(pose, truth):
    return pose_error(pose.map_from_camera, truth)[0]


def to_and_fro(frame):
    """Sideways, at up to 0.6 m/s and 10 Hz, and turning a little."""
    return panned(WALK[60], 8 * np.sin(frame / 5)) @ rigid(
        np.eye(3), [0.6 * np.sin(frame / 10), 0, 0]
    )


def with_scaled_steps(poses, factors):
    odometry = [ODOM_FROM_MAP @ poses[0]]
    for before, after, factor in zip(poses, poses[1:], factors, strict=False):
        step = invert(before) @ after
        odometry.append(odometry[-1] @ rigid(step[:3, :3], factor * step[:3, 3]))
    return odometry


def test_a_frozen_camera_gives_no_fix_and_is_named(localizer, photo):
    truths = [ahead(WALK[60], 0.1 * frame / 30) for frame in range(100)]
    images = [photo(pose) for pose in truths[:5]]
    for frame, truth in enumerate(truths[:-1]):
        result = localizer.localize(images[min(frame, 4)], frame / 30, ODOM_FROM_MAP @ truth)
        assert error_of(result.continuous, truth) < 0.03
        assert result.state == "lost" or error_of(result, truth) < 0.03
    assert [text[:30] for text in result.warnings] == ["the camera repeats one picture"]
    result = localizer.localize(photo(truths[-1]), 99 / 30, ODOM_FROM_MAP @ truths[-1])
    assert_at(result, truths[-1], "relocalized")
    assert result.warnings == ()


def test_without_odometry_a_camera_that_cannot_have_stopped_is_frozen(localizer, photo):
    for frame in range(5):
        image = photo(ahead(WALK[60], 0.06 * frame))
        assert localizer.localize(image, frame / 30).state != "lost"
    for frame in range(5, 40):
        assert "repeats one picture" in localizer.localize(image, frame / 30).warnings[0]


def test_one_picture_is_not_frozen_while_the_robot_stands_still(localizer, photo):
    image = photo(WALK[60])
    for frame in range(40):
        result = localizer.localize(image, frame / 10, np.eye(4))
        assert (result.state != "lost", result.warnings) == (True, ())


@pytest.mark.parametrize(
    ("share", "other"),
    [
        pytest.param(0.7, lambda step: WALK[170], id="another mapped view"),
        pytest.param(0.6, lambda step: WALK[step + 45], id="the frame 1.5 s later"),
        pytest.param(0.6, lambda step: WALK[step + 6], id="the frame 0.2 s later"),
    ],
)
def test_the_part_of_the_image_that_agrees_with_the_wheels_is_the_world(
    localizer, photo, share, other
):
    for step in range(55, 100):
        image, edge = photo(WALK[step]), round(share * 640)
        if step >= 60:
            image[:, :edge] = photo(other(step))[:, :edge]
        result = localizer.localize(image, step / 30, ODOM_FROM_MAP @ WALK[step])
        assert result.state == "lost" or error_of(result, WALK[step]) < 0.03, step
        assert error_of(result.continuous, WALK[step]) < 0.03, step


def test_a_picture_of_the_map_leaves_the_lens_as_it_is(localizer, photo, rng):
    poster = cv2.resize(photo(WALK[90]), (380, 285), interpolation=cv2.INTER_AREA)
    other = Room(seed=1)
    for frame in range(6):
        image = walks.photograph(other, CAMERA, WALK[frame], rng)
        image[97:382, 130:510] = poster
        assert_lost(localizer.localize(image, frame / 30))
    assert checks_of(localizer)[0].lens.camera == CAMERA
    result = localizer.localize(photo(WALK[60]), 1)
    assert_at(result, WALK[60], "relocalized")
    assert result.warnings == ()


def test_a_hint_leaves_a_proven_fault_of_the_mounting_standing(localizer, photo):
    def show(step):
        odometry = ODOM_FROM_MAP @ WALK[step] @ invert(BODY_FROM_OPTICAL)
        return localizer.localize(photo(WALK[step]), step / 30, odometry)

    assert "optical" in contradiction_of([show(step) for step in range(50, 110, 5)][-1]).cause
    localizer.reset(near=WALK[110])
    assert "optical" in contradiction_of(show(110)).cause


@pytest.mark.parametrize("late_frames", [1, 4])
def test_late_odometry_is_replayed_and_draws_no_warning(room, photo, late_frames):
    on_time, late = Localizer(room.map, CAMERA), Localizer(room.map, CAMERA)
    for step in range(40, 100):
        image = photo(WALK[step]) if step < 75 else BLACK
        on_time.localize(image, step / 30, ODOM_FROM_MAP @ WALK[step])
        if (known := step - late_frames) >= 40:
            add_late_odometry(late, known / 30, ODOM_FROM_MAP @ WALK[known])
        result = late.localize(image, step / 30)
        assert result.warnings == ()
        pose = result.continuous
        assert holds_truth(pose.map_from_camera, pose.covariance, WALK[step])
    assert pose.source == "prediction"  # nothing has measured this frame's step yet
    assert pose_error(map_from_odom_of(pose) @ ODOM_FROM_MAP @ WALK[99], WALK[99])[0] < 0.005
    for known in range(100 - late_frames, 100):
        add_late_odometry(late, known / 30, ODOM_FROM_MAP @ WALK[known])
    first, second = (
        coast(e, 100 / 30, ODOM_FROM_MAP @ WALK[100]).continuous for e in (on_time, late)
    )
    np.testing.assert_allclose(first.map_from_camera, second.map_from_camera, atol=1e-3)
    assert radius_95(second.covariance) == pytest.approx(radius_95(first.covariance), rel=0.1)


@pytest.mark.parametrize("gripping_frames", [40, 0])
def test_ten_seconds_of_slip_are_not_held_against_the_map(localizer, photo, gripping_frames):
    end = gripping_frames + 100
    truths = [to_and_fro(min(frame, end + 10)) for frame in range(end + 30)]
    factors = [2.0 if gripping_frames <= frame < end else 1.0 for frame in range(len(truths))]
    results = [
        localizer.localize(photo(truth), frame / 10, odometry)
        for frame, (truth, odometry) in enumerate(
            zip(truths, with_scaled_steps(truths, factors), strict=True)
        )
    ]
    assert all(error_of(r, truth) < 0.01 for r, truth in zip(results, truths, strict=True))
    assert any("slipping" in text for result in results for text in result.warnings)
    assert not any(contradiction_of(result) for result in results[end + 10 :])
    if gripping_frames:  # which have proven the scale
        assert not any(contradiction_of(result) for result in results)
        assert not any("map's scale" in text for result in results for text in result.warnings)


def test_stuck_wheels_under_a_live_camera_keep_their_fixes(localizer, photo):
    for step in range(50, 110):
        result = localizer.localize(photo(WALK[step]), step / 30, WALK[min(step, 60)])
        assert_at(result, WALK[step], "tracking" if step > 50 else "relocalized")
        assert error_of(result.continuous, WALK[step]) < 0.04
    assert "slipping" in result.warnings[0]


@pytest.mark.parametrize("search_frames", [0, 4])
@pytest.mark.parametrize("dark_frames", [0, 20])
def test_a_kidnapped_robot_is_right_within_a_second(localizer, photo, search_frames, dark_frames):
    localize, stamps = with_slow_search(localizer, search_frames), iter(np.arange(100) / 30)
    for image in [*(photo(WALK[0]) for _ in range(8)), *[BLACK] * dark_frames]:
        localize(image, next(stamps), np.eye(4))
    results = [localize(photo(WALK[150]), next(stamps), np.eye(4)) for _ in range(30)]
    found = next(k for k, result in enumerate(results) if result.state != "lost")
    assert_lost(results[found - 1], "looks like a place")
    assert "contradict" in results[found - 1].warnings[0]
    doubted = results[found - 1].continuous  # so wide that TF has stopped
    assert radius_95(doubted.covariance) > pose_error(WALK[0], WALK[150])[0]
    assert "moved without notice" in results[found].warnings[0]
    assert error_of(results[-1], WALK[150]) < 0.005 > error_of(results[-1].continuous, WALK[150])


def test_without_odometry_a_kidnapped_camera_is_right_at_once(localizer, photo):
    for frame in range(3):
        localizer.localize(photo(WALK[0]), frame / 30)
    result = localizer.localize(photo(WALK[150]), 3 / 30)
    assert_at(result, WALK[150], "relocalized")
    assert error_of(result.continuous, WALK[150]) < 0.005


def test_a_frame_without_a_fix_says_why_while_the_search_goes_on(localizer, photo):
    localizer.localize(photo(WALK[60]), 0, np.eye(4))
    localize, hidden = with_slow_search(localizer, 100), photo(WALK[60])
    hidden[:, 25:] = elsewhere()[:, 25:]
    for frame, (image, why) in enumerate(
        [(BLACK, "last frame were not found"), (BLACK, "not where"), (hidden, "only")], 1
    ):
        result = localize(image, frame / 30, np.eye(4))
        assert_lost(result, why)
        assert result.reason.endswith("still going on")


def test_the_wheels_scale_is_learned(localizer, photo):
    truths = [to_and_fro(frame) for frame in range(48)]
    odometry = with_scaled_steps(truths, [1.04] * len(truths))
    for frame, truth in enumerate(truths):
        image = photo(truth) if frame < 16 else BLACK
        pose = localizer.localize(image, frame / 10, odometry[frame]).continuous
    assert pose_error(truths[15], truth)[0] > 1.1  # so the wheels alone are 4 cm off
    assert error_of(pose, truth) < 0.015


def test_the_gyroscopes_bias_is_learned(localizer, photo):
    bias = np.array([0.03, -0.02, 0.025])
    for frame in range(60):
        for sample in range(4):
            localizer.add_imu((frame + (sample - 3) / 4) / 20, bias, [0, 0, 0])
        pose = localizer.localize(photo(WALK[60]) if frame < 30 else BLACK, frame / 20).continuous
    assert pose.source == "imu"
    assert np.degrees(pose_error(pose.map_from_camera, WALK[60])[1]) < 0.3  # and not 3.8


def test_a_thousand_fixes_of_one_view_know_little_more_than_one(room, photo):
    localizer, image = Localizer(room.map, CAMERA, {"calibration.lens": "trust"}), photo(WALK[60])
    for frame in range(1000):
        result = localizer.localize(image, frame / 30, np.eye(4))
    assert radius_95(result.continuous.covariance) > 0.5 * radius_95(result.covariance)


def test_a_few_patches_correct_the_prediction_though_they_make_no_fix(localizer, photo, rng):
    localizer.localize(photo(WALK[60]), 0, np.eye(4))
    localizer.localize(BLACK, 1, ahead(np.eye(4), 1.0))
    # The wheels come back to a place 0.5 degrees from the true one.
    drifted, image = panned(np.eye(4), 0.5), np.full((480, 640, 3), 128, np.uint8)
    before = localizer.localize(BLACK, 2, drifted).continuous
    for frame in range(1, 6):
        image[170:290, 250:390] = photo(WALK[60])[170:290, 250:390]
        result = localizer.localize(image, 2 + frame / 10, drifted)
    assert_lost(result)
    angles = [pose_error(each.map_from_camera, WALK[60])[1] for each in (before, result.continuous)]
    assert angles[1] < angles[0] / 2


def test_the_filters_kernels_are_the_kalman_equations(rng):
    belief, root = Belief(), rng.normal(size=(SIZE, SIZE))
    belief.poses[0], belief.mean[TWIST], belief.covariance = (
        WALK[60],
        rng.normal(size=6),
        root @ root.T,
    )
    before, variance, turn = belief.copy(), rng.uniform(1, 2, 6), WALK[60][:3, :3]
    belief.move(0.1, variance)
    np.testing.assert_allclose(motion_between(before.pose, belief.pose), 0.1 * belief.mean[TWIST])
    f, noisy = np.eye(SIZE), before.covariance.copy()
    f[:3, 3:6] = np.cross(np.eye(3), before.pose[:3, 3] - belief.pose[:3, 3])
    f[:6, TWIST] = 0.1 * np.kron(np.eye(2), turn)
    noisy[TWIST, TWIST] += np.diag(variance)
    np.testing.assert_allclose(belief.covariance, f @ noisy @ f.T, atol=1e-9)

    h, y, before = rng.normal(size=(6, SIZE)), rng.normal(size=6), belief.copy()
    s = h @ before.covariance @ h.T + np.diag(variance)
    gain = before.covariance @ h.T @ np.linalg.inv(s)
    assert belief.surprise(h, y, np.diag(variance)) == pytest.approx(y @ np.linalg.solve(s, y))
    belief.update(h, y, np.diag(variance))
    change = gain @ y
    np.testing.assert_allclose(belief.covariance, before.covariance - gain @ s @ gain.T, atol=1e-9)
    np.testing.assert_allclose(belief.mean[TWIST], before.mean[TWIST] + change[TWIST])
    turned = Rotation.from_rotvec(change[3:6]).as_matrix() @ before.pose[:3, :3]
    np.testing.assert_allclose(
        belief.pose, rigid(turned, before.pose[:3, 3] + change[:3]), atol=1e-12
    )


def test_one_image_after_a_pause_does_not_overrule_the_wheels(localizer, photo):
    for frame in range(3):
        localizer.localize(photo(WALK[0]), frame / 30, np.eye(4))
    assert_lost(localizer.localize(photo(WALK[150]), 2, np.eye(4)), "looks like a place")
    assert_at(localizer.localize(photo(WALK[0]), 2.1, np.eye(4)), WALK[0], "relocalized")


def test_stuck_wheels_under_a_slow_camera_are_overruled_once_and_for_all(localizer, photo):
    steps = [0, *[60, 120, 179, 100] * 3]
    results = [localizer.localize(photo(WALK[s]), k, np.eye(4)) for k, s in enumerate(steps)]
    for result, step in zip(results[7:], steps[7:], strict=True):
        assert error_of(result, WALK[step]) < 0.01


def test_a_reset_in_late_odometry_is_no_slip(localizer, photo):
    warnings = []
    for step in range(50, 90):
        origin = ODOM_FROM_MAP if step < 60 else invert(WALK[59])
        add_late_odometry(localizer, (step - 1) / 30, origin @ WALK[step - 1])
        result = localizer.localize(photo(WALK[step]) if step < 70 else BLACK, step / 30)
        warnings += result.warnings
    assert ["reset" in text for text in warnings] == [True]
    assert error_of(result.continuous, WALK[89]) < 0.01


def test_a_simulated_camera_without_noise_may_stop_dead_if_the_wheels_do(localizer, photo):
    moving = [(photo(pose), pose) for pose in (ahead(WALK[60], 0.06 * k) for k in range(6))]
    for frame, (image, truth) in enumerate(moving + 6 * moving[-1:]):
        assert localizer.localize(image, frame / 30, truth).state != "lost"


def test_a_search_that_no_image_answers_keeps_no_endless_history(localizer, photo):
    localizer.localize(photo(WALK[60]), 0, np.eye(4))
    with_slow_search(localizer, 10)(BLACK, 0.1, np.eye(4))
    for frame in range(2, 300):
        coast(localizer, frame / 10, np.eye(4))
    assert not is_searching(localizer)
