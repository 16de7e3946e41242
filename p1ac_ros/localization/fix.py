"""A pose with the evidence for it."""

from dataclasses import dataclass

import numpy as np

from p1ac_ros.localization.sightings import Sightings
from p1ac_ros.robust.ransac import Consensus
from p1ac_ros.support.arrays import Float2, Mask1


@dataclass(frozen=True, eq=False)
class Fix:
    consensus: Consensus
    inliers: Sightings  # with affines from the map's views
    sought: Float2  # (N, 2) the pixels at which map patches were looked for
    held: Mask1  # which of them were found, and agree with the pose
    is_tracked: bool = False
    step: float = 0.0  # the distance from the pose that it was tracked from
    #: The share of much larger patches that hold; sought only for the best pose of a search.
    context: float | None = None
    has_rival: bool = False  # another place in the map explains the image about as well

    @property
    def pose(self) -> Float2:
        return self.consensus.map_from_camera

    @property
    def share(self) -> float:
        return np.count_nonzero(self.held) / max(len(self.held), 1)
