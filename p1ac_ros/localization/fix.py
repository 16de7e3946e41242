"""A candidate pose of a frame, with the evidence for it."""

from dataclasses import dataclass

from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.frames import Frame
from p1ac_ros.robust.ransac import Consensus
from p1ac_ros.support.arrays import Float2


@dataclass(frozen=True)
class Support:
    """How well the patches that were searched for agree with a pose."""

    inliers: int
    searched: int
    coverage: float  # the share of the image's searched regions that have inliers
    image_share: float  # the share of the whole image that has any, be it mapped or not

    @property
    def inlier_ratio(self) -> float:
        return self.inliers / max(self.searched, 1)

    @property
    def evidence(self) -> float:
        return self.inlier_ratio * self.coverage


@dataclass(frozen=True, eq=False)
class Fix:
    frame: Frame
    consensus: Consensus
    inliers: Correspondences  # with affines from the map's views
    support: Support
    scene_distance: float  # the median, from the camera to the inliers' points
    disagreement: float  # between the map's views, as an angle
    step: float | None = None  # the distance from the pose that it was tracked from, if it was
    #: The inlier ratio of much larger patches; measured only for the best pose of a whole search.
    context: float = 0.0
    is_ambiguous: bool = False  # another place in the map explains the image about as well

    @property
    def pose(self) -> Float2:
        return self.consensus.map_from_camera

    @property
    def is_tracked(self) -> bool:
        return self.step is not None
