"""From a rough hypothesis to a final pose and its covariance."""

import numpy as np

from p1ac_ros.robust.gauss_newton import descend, weighted_system
from p1ac_ros.robust.scoring import reprojection_errors
from p1ac_ros.support.arrays import Float2

#: One affine correspondence fixes the rotation to a few degrees only, so a hypothesis is scored
#: at this multiple of the inlier threshold. Its local optimization starts wider still.
ROUGH_FACTOR = 10.0

_SHRINKING = np.array([20, 20, 14, 10, 7, 5, 3.5, 2.5, 1.6, 1, 1, 1])
_FINAL_STEPS = 20
_MEDIAN_PER_SIGMA = 1.177  # of the length of a 2D normal error
_CAUCHY_PER_SIGMA = 3.0
_MIN_SIGMA = 1e-3  # in thresholds; keeps the covariance of noise-free data positive definite


def optimize_locally(columns: Float2, pose: Float2, threshold: float) -> Float2:
    """Gauss-Newton on the points within a threshold that shrinks to the inlier threshold."""
    return descend(columns, pose, threshold * _SHRINKING, 0.4, 0.02)


def refine(columns: Float2, pose: Float2, threshold: float) -> tuple[Float2, Float2] | None:
    """Minimize a Cauchy loss, scaled to the inliers' own noise, of their reprojection errors.

    Returns the pose and the covariance of a step (v, w) in the camera's frame, or None if the
    inliers leave the pose free in some direction.
    """
    errors = reprojection_errors(columns, pose)
    errors = errors[errors < threshold]
    if len(errors) <= 3:
        return None
    middle = len(errors) // 2
    sigma = max(np.partition(errors, middle)[middle] / _MEDIAN_PER_SIGMA, _MIN_SIGMA * threshold)
    scale = _CAUCHY_PER_SIGMA * sigma
    pose = descend(columns, pose, np.full(_FINAL_STEPS, threshold), scale / threshold, 1e-3)
    system = weighted_system(columns, pose, threshold, scale)
    covariance = _inverse(system[:6, :6])
    if covariance is None:
        return None
    variance = max(system[6, 6] / (2 * len(errors) - 6), (_MIN_SIGMA * threshold) ** 2)
    return pose, variance * covariance


def covariance_in_map(step_covariance: Float2, map_from_camera: Float2) -> Float2:
    """ROS's form: the camera's position in the map, then small rotations about the map's axes."""
    axes = np.zeros((6, 6))
    axes[:3, :3] = axes[3:, 3:] = map_from_camera[:3, :3]
    covariance: Float2 = axes @ step_covariance @ axes.T
    return (covariance + covariance.T) / 2


def _inverse(information: Float2) -> Float2 | None:
    # At a unit diagonal, the test for rank does not depend on the unit of length.
    size = np.sqrt(np.outer(information.diagonal(), information.diagonal()))
    if not (0 < size.min() <= size.max() < np.inf):
        return None
    values, vectors = np.linalg.eigh(information / size)
    if values[0] < 1e-12:
        return None
    inverse: Float2 = (vectors / values) @ vectors.T / size
    return inverse
