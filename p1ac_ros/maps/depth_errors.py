"""How well a map knows each point's distance from the views that saw it."""

import numpy as np

from p1ac_ros.maps.contents import MapContents
from p1ac_ros.support.arrays import Float2, unit_rows

OBSERVATION_SIGMA_PX = 0.3
# Relative. A point seen once comes from a depth image, and nothing has checked it or its view.
_MEASURED_DEPTH_SIGMA = 0.04
_MAX_SIGMA = 0.1


def depth_errors(described: MapContents, focal_px: float) -> Float2:
    """(P, 3): one standard deviation of each point, along the mean of the rays that saw it."""
    observations, count = described.observations, len(described.positions)
    centres = np.array([view.map_from_camera[:3, 3] for view in described.views])
    arms = described.positions[observations.point] - centres[observations.view]
    track_length = np.maximum(np.bincount(observations.point, minlength=count), 1)

    def mean(vectors: Float2) -> Float2:
        sums = np.column_stack([np.bincount(observations.point, v, count) for v in vectors.T])
        return sums / track_length[:, None]

    # The sum of the rays' squared angles from their mean is what triangulation has to go on.
    parallax = np.sqrt(
        track_length * np.maximum(1 - (mean(unit_rows(arms)) ** 2).sum(axis=1), 1e-12)
    )
    triangulated = np.minimum(OBSERVATION_SIGMA_PX / focal_px / parallax, _MAX_SIGMA)
    errors: Float2 = np.where(track_length > 1, triangulated, _MEASURED_DEPTH_SIGMA)[
        :, None
    ] * mean(arms)
    return errors
