"""Telling loops and fixes from places that look alike, on poses alone."""

from functools import partial

import numpy as np
import pytest
from helpers.drives import LAP, driven, wheel_odometry

from p1ac_ros.geometry.poses import rigid
from p1ac_ros.io.trajectory import Trajectory
from p1ac_ros.mapping.adjustment.lag import lagged
from p1ac_ros.mapping.adjustment.loop_closing import Loop, PoseGraph
from p1ac_ros.mapping.adjustment.mounts import ShotMounts
from p1ac_ros.mapping.adjustment.opposite_passes import opposite_loops
from p1ac_ros.mapping.adjustment.priors import (
    Refinement,
    Steps,
    at_scale_of,
    chained,
    rescaled,
    steps_of,
)
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.maps.editing import bent
from p1ac_ros.simulation.building import BASE_FROM_CAMERA, CAMERA, Building
from p1ac_ros.support.progress import silently

BASE = driven(LAP, step=0.5, turn=0.3)
TRUTH = BASE @ BASE_FROM_CAMERA
AGAIN = int(np.linalg.norm(BASE[20:, :3, 3] - BASE[0, :3, 3], axis=1).argmin()) + 20


def drifting(rng, creep_deg):
    return BASE[0] @ wheel_odometry(BASE, rng, np.radians(creep_deg), 0.01) @ BASE_FROM_CAMERA


@pytest.mark.parametrize("apart", [6, 20])
def test_the_true_loop_is_closed_and_rooms_that_look_alike_are_not(rng, apart):
    """The next room along is `apart` half metres on, and has as many inliers."""
    poses, inliers = drifting(rng, 0.03), np.zeros((100, 2))
    true = [Loop(n, AGAIN + n, np.eye(4), inliers) for n in range(8)]
    false = [Loop(apart + n, AGAIN + n, np.eye(4), inliers) for n in range(8)]
    false += [Loop(n, apart + 10 + n, np.eye(4), inliers) for n in range(8)]
    graph = PoseGraph(poses, Steps(poses, Refinement()), np.ones(len(poses) - 1, bool), 3.0)
    assert np.linalg.norm((poses - TRUTH)[AGAIN, :3, 3]) > 0.5
    assert set(graph.close(false + true)) == set(true)
    assert np.linalg.norm((graph.poses - TRUTH)[AGAIN, :3, 3]) < 0.1


def test_poses_stay_rigid_however_often_their_steps_are_chained():
    poses = TRUTH
    for _ in range(12):
        poses = chained(poses[0], steps_of(poses))
    np.testing.assert_allclose(poses, TRUTH, atol=1e-8)


def test_the_steps_give_the_scale_whatever_the_adjustment_left_and_one_of_them_says():
    told = steps_of(TRUTH)
    told[7, :3, 3] *= 9
    links = Steps(TRUTH, Refinement(steps=told)).priors(rescaled(TRUTH, 1.03), 3.0, 0).links
    np.testing.assert_allclose(at_scale_of(links, rescaled(TRUTH, 1.03)), TRUTH, atol=0.01)


def test_the_way_back_is_tied_to_the_way_there(rng):
    truth = driven([(1.0, 5.2), (7.5, 5.1), (3.5, 5.3)], step=0.4, turn=0.8) @ BASE_FROM_CAMERA
    building = Building()
    shown = [partial(building.photograph, pose, rng) for pose in truth]
    built = build_map([PosedImage(str(n), CAMERA, truth[n], shown[n]) for n in range(len(truth))])
    drift = np.maximum(np.arange(len(truth)) - 21, 0)[:, None] * (0.015, 0.03, 0)
    drifted = bent(built, np.array([rigid(np.eye(3), shift) for shift in drift]) @ truth)
    loops = opposite_loops(drifted, ShotMounts.none(len(truth)), 2.0, None, silently)
    assert drift[loops[-1].later, 1] > 0.15
    for loop in loops:
        found = truth[loop.earlier] @ loop.earlier_from_later
        assert np.linalg.norm((found - truth[loop.later])[:3, 3]) < 0.02


@pytest.mark.parametrize("late", [0.0, 0.1])
@pytest.mark.parametrize("seed", range(2))
def test_noisy_odometry_shows_a_lag_only_if_there_is_one(seed, late):
    base = driven(LAP, step=0.25, turn=0.125)
    stamps, odometry = (
        np.arange(len(base)) / 15,
        wheel_odometry(base, np.random.default_rng(seed), 0.01),
    )
    at, rows = Trajectory(stamps, odometry).at_each, slice(10, -10)
    stamps, found = stamps[rows] + late, base[rows]
    lag, _ = lagged(at(stamps), stamps, at, found, np.ones(len(found) - 1, bool), 4.0)
    assert lag == pytest.approx(late, abs=0.015 if late else 0)


@pytest.mark.parametrize("at", range(10, 18))
def test_a_reset_of_the_odometry_is_no_lag(at, rng):
    base = driven([(1.2, 1.2), (3.2, 1.8), (2.6, 3.0)], step=0.2, turn=0.2)
    stamps, odometry = np.arange(len(base)) / 15, wheel_odometry(base, rng, 0.01)
    odometry[at:] = np.linalg.inv(odometry[at - 1]) @ odometry[at:]
    poses_at = Trajectory(stamps, odometry).at_each
    assert lagged(odometry, stamps, poses_at, base, np.ones(len(base) - 1, bool), 4.0)[0] == 0
