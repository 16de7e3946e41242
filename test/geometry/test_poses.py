import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.poses import motion_between, offset_between, perturbed, rigid


@pytest.mark.parametrize("angle", [0, 1e-9, 1e-4, 1, 2.5, np.pi - 1e-6])
def test_motions_agree_with_scipy_from_no_turn_to_a_half(angle, rng):
    for _ in range(20):
        start = rigid(Rotation.random(random_state=rng).as_matrix(), rng.normal(size=3))
        axis, shift = rng.normal(size=(2, 3))
        arc = angle * axis / np.linalg.norm(axis)
        end = start @ rigid(Rotation.from_rotvec(arc).as_matrix(), shift)
        np.testing.assert_allclose(perturbed(start, [*shift, *arc]), end, atol=1e-12)
        np.testing.assert_allclose(motion_between(start, end), [*shift, *arc], atol=1e-12)
        on_map_axes = np.array([shift, arc]) @ start[:3, :3].T
        np.testing.assert_allclose(offset_between(start, end), on_map_axes.ravel(), atol=1e-12)
