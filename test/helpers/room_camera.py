"""What the tests of the localizer share: a camera in the rendered room, and two assertions."""

import numpy as np
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.poses import pose_error, rigid
from p1ac_ros.simulation import walks

CAMERA = walks.QUERY_CAMERA
WALK = walks.handheld_walk()


def panned(pose, degrees):
    """To the left, for a positive angle."""
    return pose @ rigid(Rotation.from_euler("y", -degrees, degrees=True).as_matrix(), [0, 0, 0])


def assert_at(result, truth, state, distance=0.005, angle_deg=0.1):
    assert result.state == state, result.reason
    errors = pose_error(result.map_from_camera, truth)
    assert errors[0] < distance, errors
    assert np.degrees(errors[1]) < angle_deg, errors


def assert_lost(result, reason=""):
    assert result.state == "lost"
    assert (result.map_from_camera, result.covariance, result.solver) == (None, None, None)
    assert result.inliers == 0
    assert result.reason
    assert reason in result.reason, result.reason
