"""Images and maps in which descriptor matches are scarce."""

import itertools

import cv2
import numpy as np
import pytest
from helpers.room_camera import WALK, assert_at

from p1ac_ros.features.noise import Noise
from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.geometry.poses import invert, pose_error
from p1ac_ros.robust.problem import Problem
from p1ac_ros.robust.sampling.hypothesis_ranking import ranked_hypotheses
from p1ac_ros.simulation.problems import noisy_scene
from p1ac_ros.solvers.table import solver_named
from p1ac_ros.support.images import to_grey


def dark(image, rng, sigma):
    dim = 0.4 * cv2.GaussianBlur(to_grey(image), (0, 0), 1) + 70
    return np.clip(rng.normal(dim, sigma), 0, 255).astype(np.uint8)


def test_noise_is_measured(photo, rng):
    image = photo(WALK[60])
    assert Noise.of(Pyramid.of(to_grey(image))).finest_level == 0
    noise = Noise.of(Pyramid.of(dark(image, rng, 20)))
    assert noise.sigma == pytest.approx(20, rel=0.1)
    assert noise.finest_level == 1


def test_no_patch_is_sought_in_bare_noise(photo, rng):
    image = photo(WALK[60]).copy()
    image[:, :300] = 100
    noisy = dark(image, rng, 20)
    detailed = Noise.of(Pyramid.of(noisy)).detailed(noisy)
    assert not detailed[:, :250].any()
    assert detailed[:, 350:].mean() > 0.7


def test_a_dark_camera_is_found_and_tracked(localizer, photo, rng):
    for frame, pose in enumerate(WALK[60:64]):
        result = localizer.localize(dark(photo(pose), rng, 70), frame / 30)
        assert_at(result, pose, "tracking" if frame else "relocalized", 0.05, 1)


def test_the_best_seed_is_right_among_99_percent_outliers(rng):
    for _ in range(5):
        acs, truth, wrong = noisy_scene(rng, 2000, 0.99)
        seeds = ranked_hypotheses(
            Problem.of_one_view(acs), np.arange(2000), solver_named("p1ac"), 0.01, 2000
        )
        best, second = itertools.islice(seeds, 2)
        assert best.evidence >= second.evidence
        assert pose_error(best.map_from_camera, invert(truth))[1] < 0.2
        assert best.voters[~wrong].mean() > 0.5
        assert best.voters[wrong].sum() < best.voters[~wrong].sum()
