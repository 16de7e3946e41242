"""What is held of every view while the poses are found, and the views are chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from p1ac_ros.mapping.adjustment.mounts import ShotMounts
from p1ac_ros.mapping.adjustment.rounds import chosen_views
from p1ac_ros.mapping.points import Points
from p1ac_ros.mapping.view_features import ViewFeatures
from p1ac_ros.support.arrays import Float3, Index1, Single2


@dataclass(frozen=True, eq=False)
class RoughViews:
    """Every view, with its largest features alone."""

    features: ViewFeatures
    depths: Sequence[Points]  # in each view's frame
    names: Sequence[str]
    mounts: ShotMounts
    retrieval: Single2

    def of(self, views: Index1) -> "RoughViews":
        return RoughViews(
            chosen_views(self.features, views),
            [self.depths[view] for view in views],
            [self.names[view] for view in views],
            self.mounts.part(views),
            self.retrieval[views],
        )

    def with_poses(self, poses: Float3) -> "RoughViews":
        return replace(self, features=self.features.with_poses(self.mounts.view_poses(poses)))

    def name_of(self, shot: int) -> str:
        return self.names[int((self.mounts.shot == shot).argmax())]
