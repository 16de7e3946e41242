"""Telling loops and fixes from places that look alike, on poses alone."""

import numpy as np
import pytest

from p1ac_ros.geometry.poses import invert
from p1ac_ros.mapping.adjustment.factor_graph import Anchor
from p1ac_ros.mapping.adjustment.loop_closing import PoseGraph
from p1ac_ros.mapping.adjustment.loop_detection import Loop
from p1ac_ros.mapping.adjustment.priors import Refinement, Steps
from p1ac_ros.mapping.extension.placement import Placer
from p1ac_ros.simulation.building import BASE_FROM_CAMERA
from p1ac_ros.simulation.drives import LAP, driven, wheel_odometry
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


def test_a_visit_is_tied_at_both_ends_and_not_to_a_room_that_looks_alike(rng):
    odometry, covariance = invert(BASE[0]) @ drifting(rng, 0.3)[:56], 1e-4 * np.eye(6)
    fixes = {n: Anchor(n, TRUTH[n], covariance) for n in (*range(4, 12), 52, 53)}
    fixes |= {n: Anchor(n, TRUTH[n - 20], covariance) for n in range(24, 28)}
    placed = Placer([None] * len(odometry), fixes, odometry, 3.0, None).place(silently)
    assert [fix.view for fix in placed.refinement.fixes] == [*range(4, 12), 52, 53]
    assert np.linalg.norm((placed.poses - TRUTH[:56])[:, :3, 3], axis=1).max() < 0.15


def test_what_follows_a_kidnapping_is_left_out():
    truth = np.concatenate([TRUTH[:12], TRUTH[18:56]])
    fixes = {n: Anchor(n, truth[n], 1e-4 * np.eye(6)) for n in (*range(10), *range(14, 50))}
    placed = Placer([None] * 50, fixes, TRUTH[:50], 3.0, None).place(silently)
    assert (placed.views, placed.doubted) == ([*range(14, 50)], 14)
