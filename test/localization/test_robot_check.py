"""A wheeled robot whose odometry, mounting or clock does not agree with its fixes."""

import re
from dataclasses import replace

import numpy as np
import pytest
from helpers.bag_writing import BASE_FROM_CAMERA, MAP_FROM_ODOM
from helpers.room_camera import CAMERA, WALK
from scipy.spatial.transform import Rotation

from p1ac_ros import Localizer
from p1ac_ros.geometry.poses import invert, perturbed, rigid, rotation_angle
from p1ac_ros.localization.calibration.hand_eye import BODY_FROM_OPTICAL
from p1ac_ros.localization.calibration.robot_check import RobotCheck
from p1ac_ros.localization.calibration.robot_faults import is_level_as_body_frame, may_be_body_frame
from p1ac_ros.localization.localizer import fix_near
from p1ac_ros.localization.result import contradiction_of
from p1ac_ros.localization.settings import OdometrySettings
from p1ac_ros.simulation import walks

STAMPS = np.arange(0, 20, 0.1)


def turned(*degrees):
    return rigid(Rotation.from_rotvec(degrees, degrees=True).as_matrix(), 0)


def slalom(seconds):
    """The base, which speeds up and slows down."""
    x = 0.5 * seconds + 0.3 * np.sin(0.9 * seconds)
    return rigid(
        turned(0, 0, np.degrees(np.arctan(0.6 * np.cos(x))))[:3, :3], (x, 0.6 * np.sin(x), 0)
    )


def straight(seconds):
    return rigid(np.eye(3), (0.5 * seconds, 0, 0))


def scaled(pose, factor):
    return rigid(pose[:3, :3], factor * pose[:3, 3])


@pytest.fixture(scope="module")
def real_fix(room):
    image = walks.photograph(room.world, CAMERA, WALK[0], np.random.default_rng(0))
    return fix_near(Localizer(room.map, CAMERA), image, WALK[0], distance=3.0, follows=False)


@pytest.fixture
def drive(real_fix, rng):
    """The faults after each fix. `odometry` gives the pose of the images' frame by the stamp."""

    def run(path, odometry):
        check, faults = RobotCheck(OdometrySettings()), []
        for stamp in STAMPS:
            noise = rng.normal(0, [0.003] * 3 + [0.001] * 3)
            pose = perturbed(path(stamp) @ BASE_FROM_CAMERA, noise)
            frame = replace(real_fix.frame, stamp=stamp, odom_from_rig=odometry(stamp))
            consensus = replace(real_fix.consensus, map_from_camera=pose)
            check.add_odometry(stamp, frame.odom_from_rig)
            check.add_fix(replace(real_fix, frame=frame, consensus=consensus))
            faults.append(check.faults)
        return faults

    return run


def creeping(seconds):
    return turned(0, 0, 0.15 * seconds) @ scaled(slalom(seconds), 1.03) @ BASE_FROM_CAMERA


@pytest.mark.parametrize(
    "odometry",
    [
        creeping,
        pytest.param(lambda t: creeping(t) @ turned(0.6, -0.8, 0), id="one degree off"),
        pytest.param(lambda t: creeping(t) @ rigid(np.eye(3), (0.1, 0, 0.2)), id="20 cm off"),
        pytest.param(lambda t: creeping(t - 0.015), id="half a frame late"),
        pytest.param(lambda t: MAP_FROM_ODOM @ creeping(t) if t > 8 else creeping(t), id="a reset"),
        pytest.param(lambda t: creeping(t + np.clip(t - 8, 0, 0.5)), id="a slip"),
    ],
)
def test_an_ordinary_robot_draws_no_finding(drive, odometry):
    assert [each.findings for each in drive(slalom, odometry) if each.findings] == []


@pytest.mark.parametrize("arc", [(0, 3, 0), (6, 0, 0), (0, 0, -8), (0, 180, 0), (0, 0, 180)])
def test_a_turned_camera_is_measured(drive, arc):
    faults = drive(
        slalom, lambda t: scaled(slalom(t), 1.03) @ BASE_FROM_CAMERA @ invert(turned(*arc))
    )[-1]
    assert [each.cause for each in faults.findings] == [
        "the camera is not mounted as its transform says"
    ]
    assert np.degrees(rotation_angle(faults.frame_from_camera, turned(*arc))) < 1
    assert (faults.grave is not None) == (np.linalg.norm(arc) > 4)


@pytest.mark.parametrize(("factor", "is_grave"), [(1.1, False), (0.25, True)])
def test_a_wrong_scale_is_measured(drive, factor, is_grave):
    faults = drive(slalom, lambda t: scaled(slalom(t), 1 / factor) @ BASE_FROM_CAMERA)[-1]
    (finding,) = faults.findings
    assert float(re.search(r"odometry is (\S+) in", str(finding))[1]) == pytest.approx(factor, 0.02)
    assert (faults.grave is not None) == is_grave


@pytest.mark.parametrize(("lag", "word"), [(0.1, "late"), (-0.3, "early")])
def test_a_wrong_clock_is_measured(drive, lag, word):
    faults = drive(slalom, lambda t: creeping(t + lag))[-1]
    (finding,) = faults.findings
    assert str(finding).endswith(f"ms too {word}")
    assert faults.lag == pytest.approx(lag, abs=0.015)


def test_a_steady_straight_drive_tells_neither_roll_nor_clock(drive):
    faults = drive(straight, lambda t: straight(t + 0.2) @ BASE_FROM_CAMERA @ turned(0, 0, 10))
    assert not any(each.findings for each in faults)


def test_a_fault_outlasts_a_drive_that_cannot_show_it(drive):
    def path(seconds):
        return slalom(min(seconds, 8)) @ straight(3 * max(seconds - 8, 0))

    faults = drive(path, lambda t: path(t) @ BASE_FROM_CAMERA @ turned(0, 0, 10))
    assert all(each.grave for each in faults[100:])


@pytest.mark.parametrize("odometry", [lambda t: creeping(min(t, 3)), lambda t: creeping(t + 1.5)])
def test_odometry_that_nothing_explains_is_named(drive, odometry):
    (finding,) = drive(slalom, odometry)[-1].findings
    assert "does not move as the camera does" in finding.cause


def test_a_frame_that_is_not_optical_shows_in_motion(drive):
    faults = drive(slalom, lambda t: creeping(t) @ invert(BODY_FROM_OPTICAL))
    assert not faults[0].findings
    assert all("optical" in str(each.grave) for each in faults[40:])


def test_at_rest_only_a_level_map_shows_it():
    body_mount = BASE_FROM_CAMERA @ invert(BODY_FROM_OPTICAL)
    assert may_be_body_frame("camera_link", body_mount)
    assert not may_be_body_frame("ceiling_optical_frame", body_mount)
    assert not may_be_body_frame("camera_link", BASE_FROM_CAMERA)
    assert is_level_as_body_frame(MAP_FROM_ODOM @ BASE_FROM_CAMERA, body_mount)
    assert not is_level_as_body_frame(turned(20, 0, 0) @ BASE_FROM_CAMERA, body_mount)
    assert not is_level_as_body_frame(MAP_FROM_ODOM @ body_mount, body_mount)  # it does look up


def test_the_localizer_warns_and_does_without_such_odometry(localizer, photo):
    black = np.zeros((480, 640), np.uint8)

    def show(step, image):
        odometry = invert(MAP_FROM_ODOM) @ WALK[step] @ invert(BODY_FROM_OPTICAL)
        return localizer.localize(image, step / 30, odometry)

    for step in range(50, 110, 5):
        result = show(step, photo(WALK[step]))
    assert "optical" in result.warnings[0]
    assert contradiction_of(result).cause == result.warnings[0]
    assert show(110, black).continuous.source == "prediction"
    localizer.configure({"calibration.robot": "warn"})
    assert contradiction_of(show(111, black)) is None
    localizer.reset()
    assert show(112, photo(WALK[112])).warnings == ()
