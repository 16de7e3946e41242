"""A camera with a rolling shutter that is shaken at up to 300 degrees a second."""

import itertools
import math

import numpy as np
import pytest
from helpers import sensors

from p1ac_ros import Camera, InputError, Localizer, Rig, RigLocalizer
from p1ac_ros.geometry.poses import invert, motion_between, pose_error
from p1ac_ros.localization.calibration.hand_eye import BODY_FROM_OPTICAL
from p1ac_ros.localization.inertial.gravity import Vertical
from p1ac_ros.localization.inertial.samples import Samples
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.pipeline import Pipeline
from p1ac_ros.localization.preprocessing import Preprocessor
from p1ac_ros.localization.settings import Settings
from p1ac_ros.reports.scoring import holds_truth
from p1ac_ros.simulation import walks

CAMERA = Camera(320, 240, 300, 300, 159.5, 119.5)
STAMPS = np.arange(42) / 24
EXPOSURE, READOUT = 0.005, 0.028
BODY = BODY_FROM_OPTICAL[:3, :3]


def shaken(seconds):
    yaw = 45 * math.sin(6.67 * seconds) * min(max(seconds, 0) / 0.6, 1) ** 2
    return walks.looking((0.1 * seconds, -0.1, 1.4), 40 + yaw, 10 + 3 * math.sin(4 * seconds), 0)


@pytest.fixture(scope="module")
def images(room):
    rng = np.random.default_rng(0)
    exposures = (sensors.exposed(shaken, stamp, EXPOSURE, READOUT)[1::3] for stamp in STAMPS)
    return [walks.photograph(room.world, CAMERA, poses, rng) for poses in exposures]


@pytest.fixture(scope="module")
def samples():
    return list(itertools.islice(sensors.imu_samples(shaken, np.random.default_rng(0), -1), 560))


def run(localizer, images, samples):
    waiting, results = list(samples), []
    for stamp, image in zip(STAMPS, images, strict=False):
        while waiting and len(samples) - len(waiting) < 200 * (stamp + 1.01):
            localizer.add_imu(*waiting.pop(0))
        results.append(localizer.localize(image, stamp))
    return results


def errors_of(results):
    pairs = zip(results, STAMPS, strict=False)
    return [pose_error(r.map_from_camera, shaken(t))[0] for r, t in pairs if r.state != "lost"]


def test_the_gyroscope_holds_the_track(room, images, samples):
    results = run(Localizer(room.map, CAMERA), images, samples)
    assert [result.state for result in results[1:]] == ["tracking"] * 41
    assert max(errors_of(results)[15:]) < 0.03
    assert not any(result.warnings for result in results)


def test_the_imu_learns_a_frames_shear_its_blur_and_which_way_is_up(room, images, samples):
    index, rig = MapIndex(room.map), Rig([CAMERA], [np.eye(4)])
    pipeline = Pipeline(index, rig, [None], Settings())
    imu = pipeline.health.imu
    for sample in samples:
        imu.add(*sample)
    for stamp, image in zip(STAMPS, images, strict=True):
        pipeline.localize([image], stamp, None, None)

    bare = Preprocessor(rig, [None], index.focal_px).frame(images[-1:], STAMPS[-1], None)
    frame = imu.admit(bare, bias=lambda: np.zeros(3))
    (image,), rate = frame.images, frame.attitude.angular_velocity
    assert image.readout_turn @ rate / (rate @ rate) == pytest.approx(READOUT, abs=0.002)
    assert image.exposure_turn @ rate / (rate @ rate) == pytest.approx(EXPOSURE, abs=0.003)
    assert frame.attitude.gravity.in_map[2] > math.cos(math.radians(3))


def test_the_gyroscope_carries_the_pose_through_a_blind_turn(room, images, samples):
    blinded = [0 * image if 30 <= k < 37 else image for k, image in enumerate(images)]
    results = run(Localizer(room.map, CAMERA), blinded, samples)
    for stamp, result in zip(STAMPS[30:37], results[30:37], strict=True):
        pose = result.continuous.map_from_camera
        assert (result.state, result.continuous.source) == ("lost", "imu")
        assert math.degrees(pose_error(pose, shaken(stamp))[1]) < 1
        assert holds_truth(pose, result.continuous.covariance, shaken(stamp))
    assert results[37].state == "relocalized"


@pytest.mark.parametrize(
    ("cause", "spoiled"),
    [
        ("degrees and not radians", lambda t, w, a: (t, np.degrees(w), a)),
        ("as if in g", lambda t, w, a: (t, w, a / 9.81)),
        ("gyroscope's axes", lambda t, w, a: (t, BODY @ w, BODY @ a)),
        ("accelerometer's axes", lambda t, w, a: (t, w, BODY @ a)),
        ("0.050 s ahead", lambda t, w, a: (t + 0.05, w, a)),
        ("0.100 s behind", lambda t, w, a: (t - 0.1, w, a)),
        ("IMU's clock", lambda t, w, a: (t + 1.7e9, w, a)),
        ("does not turn as the camera does", lambda t, w, a: (t, 0 * w, a)),
    ],
)
def test_a_bad_imu_is_named_and_dropped(room, images, samples, cause, spoiled):
    shown = [*images[:-1], 0 * images[-1]]
    results = run(Localizer(room.map, CAMERA), shown, [spoiled(*each) for each in samples])
    assert any(cause in warning for warning in results[-1].warnings), results[-1].warnings
    assert results[-1].continuous.source == "prediction"
    assert len(errors := errors_of(results)) > 30
    assert max(errors) < 0.15


@pytest.mark.parametrize(
    ("factor", "start"), [(0, 1.1), (0, 1.15), (0, 1.25), (-1, 1.15), (-1, 1.25)]
)
def test_a_gyroscope_that_fails_after_it_was_proven_gives_no_wrong_pose(
    room, images, samples, factor, start
):
    spoiled = [(t, factor * w if t > start else w, a) for t, w, a in samples]
    assert max(errors_of(run(Localizer(room.map, CAMERA), images, spoiled))) < 0.1


def test_a_covered_camera_leaves_the_shutter_guarded(room, images):
    localizer = RigLocalizer(
        room.map, Rig([CAMERA] * 2, [np.eye(4), walks.looking((0, 0, 0), 0, 0, 0)])
    )
    results = [localizer.localize([i, 0 * i], t) for i, t in zip(images, STAMPS, strict=True)]
    assert max(errors_of(results)) < 0.15
    assert not any("calibration" in warning for result in results for warning in result.warnings)


def test_an_imu_that_stops_is_named(room, images, samples):
    results = run(Localizer(room.map, CAMERA), images[:1] * 25, samples[:205])
    assert "has no samples" in results[-1].warnings[0]


def test_a_sample_must_be_finite(localizer):
    with pytest.raises(InputError, match="angular velocity holds a value that is not finite"):
        localizer.add_imu(0, [0, math.nan, 0], [0, 0, 9.8])
    with pytest.raises(InputError, match="stamp must be a finite number"):
        localizer.add_imu(math.inf, [0, 0, 0], [0, 0, 9.8])


def test_samples_integrate_to_the_turn_and_not_across_a_gap(samples):
    kept, bias = Samples(), np.array([0.01, -0.02, 0.015])
    for sample in [*samples[:450], samples[440], *samples[480:]]:
        kept.add(*sample)
    turn, rate = kept.turn(0.7123, 1.0987, bias)
    assert pose_error(turn, invert(shaken(0.7123)) @ shaken(1.0987))[1] < 1e-3
    np.testing.assert_allclose(
        rate, motion_between(shaken(1.0977), shaken(1.0997))[3:] / 0.002, atol=0.01
    )
    assert kept.turn(1.2, 1.5, bias) is None
    assert kept.turn(1.7, 1.9, bias) is None


def test_up_is_learned_in_a_map_that_is_not_level():
    vertical, tilt = Vertical(), walks.looking((0, 0, 0), 20, 50, 110)
    for yaw in range(0, 61, 12):
        assert not vertical.is_known or yaw > 45
        pose = walks.looking((0, 0, 0), yaw, 10, 0)
        vertical.add_fix(tilt @ pose, 9.81 * pose[2, :3])
    np.testing.assert_allclose(vertical.gravity(np.array([0, 9.8, 0])).in_map, tilt[:3, 2])
    assert vertical.gravity(np.array([0, 9.8, 8])) is None  # a hard jolt
