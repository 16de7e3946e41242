from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.camera import Camera, lens_of
from p1ac_ros.geometry.poses import rigid
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.frames import RigLayout
from p1ac_ros.localization.verification.influence import influence_factor

POSE = rigid(Rotation.from_rotvec([0.3, -1.0, 0.5]).as_matrix(), [4, 5, 6])
SCENE_DISTANCE = 10.0


def factor_of(points, errors_px=0.0):
    in_map, pixels = points @ POSE[:3, :3].T + POSE[:3, 3], 500 * points[:, :2] / points[:, 2:]
    count, image = (
        len(points),
        SimpleNamespace(lens=lens_of(Camera(9, 9, 500, 500, 0, 0)), number=0),
    )
    seen = Correspondences.at(
        image, np.arange(count), pixels + errors_px, np.ones((count, 2, 2)), np.ones(count)
    )
    layout = RigLayout(np.eye(4)[None], np.zeros((1, 2)), 500.0)
    return influence_factor(seen, in_map, layout, POSE, SCENE_DISTANCE)


def uncertainty(points):
    def projected(step):
        moved = Rotation.from_rotvec(step[3:]).apply(points) + SCENE_DISTANCE * step[:3]
        return (moved[:, :2] / moved[:, 2:]).ravel()

    jacobian = np.column_stack([(projected(d) - projected(-d)) / 2e-6 for d in 1e-6 * np.eye(6)])
    variances = np.linalg.inv(jacobian.T @ jacobian).diagonal()
    return np.sqrt(max(variances[:3].sum(), variances[3:].sum()))


def test_points_that_confirm_each_other_loosen_nothing(rng):
    assert factor_of(rng.uniform([-4, -3, 8], [4, 3, 12], (200, 3))) == 1


@pytest.mark.parametrize(("lone", "copies"), [(1, 1), (1, 10), (4, 1)])
def test_lone_points_are_left_out(rng, lone, copies):
    clump = rng.uniform([3, -1, 9.8], [4, 1, 10.2], (200, 3))
    far = rng.uniform([-5, -3, 6], [-3, 3, 14], (lone, 3))
    points = np.vstack([clump, np.repeat(far, copies, axis=0)])
    expected = uncertainty(clump) / uncertainty(points)
    assert expected > 1.3
    assert factor_of(points) == pytest.approx(expected, rel=1e-3)


def test_many_points_that_fit_only_loosely_vouch_for_nothing(rng):
    wall, near = (
        rng.uniform(*box)
        for box in (([-1, -1, 10], [1, 1, 10], (200, 3)), ([1, -1, 2], [2, 1, 4], (40, 3)))
    )
    points, errors = np.vstack([wall, near]), rng.normal(0, 0.1, (240, 2))
    assert factor_of(points, errors) < 1.2
    errors[200:] += 1.5
    assert factor_of(points, errors) > 0.9 * uncertainty(wall) / uncertainty(points) > 5


def test_copies_of_a_point_do_not_hide_its_leverage(rng):
    for _ in range(30):
        clump = rng.uniform([3, -1, 9.8], [4, 1, 10.2], (40, 3))
        points = np.vstack([clump, np.repeat([[-4.0, 1.0, 7.0]], 10, axis=0)])
        assert factor_of(points) >= 0.999 * uncertainty(clump) / uncertainty(points)


def test_three_points_leave_nothing(rng):
    assert factor_of(rng.uniform([-4, -3, 8], [4, 3, 12], (3, 3))) > 100
