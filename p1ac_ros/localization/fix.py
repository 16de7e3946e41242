"""A candidate pose of a frame, with the evidence for it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.frames import Frame
from p1ac_ros.robust.ransac import Consensus
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1, Single3

# A camera sees the map if it has this share of the best one's inliers. Less holds a half-covered
# camera's misses against the pose, and more lets the best camera alone vouch for it.
_SEEING_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class Templates:
    """The map's patches, warped as one image should show them."""

    observations: Index1  # ascending
    patches: Single3
    jacobian: Float3  # of that image's pixels, by the tangent plane of the view's ray
    lens: Float1
    map_from_camera: Float2
    finest_level: int


class Selection(NamedTuple):
    """The patches that were chosen for an image. They may serve the next few too."""

    observations: Index1  # ascending
    budget: int
    age: int = 0  # in images
    templates: Templates | None = None  # if they were chosen in steady tracking


class ImageSupport(NamedTuple):
    """How well the patches that were searched for in one image agree with a pose."""

    inliers: int
    found: int  # inliers or not
    due: float  # those, and each that was missed by the chance that it had to be found
    covered_regions: int  # have inliers
    searched_regions: int
    image_share: float  # that has inliers, be it mapped or not, of an ordinary field of view
    selection: Selection


@dataclass(frozen=True, eq=False)
class Support:
    """The same for a frame. A covered camera proves nothing, so those that see the map count."""

    by_camera: Mapping[int, ImageSupport]
    inliers: int
    found: int
    due: float
    coverage: float  # the share of the searched regions that have inliers
    image_share: float  # of the best image

    @classmethod
    def of(cls, images: Mapping[int, ImageSupport]) -> "Support":
        least = _SEEING_SHARE * max(own.inliers for own in images.values())
        seeing = {camera: own for camera, own in images.items() if own.inliers >= least}
        inliers, found, due, covered, regions, shares, _ = zip(*seeing.values(), strict=True)
        coverage = sum(covered) / max(sum(regions), 1)
        return cls(seeing, sum(inliers), sum(found), sum(due), coverage, max(shares))

    @property
    def leading_camera(self) -> int:
        return max(self.by_camera, key=lambda camera: self.by_camera[camera].inliers)

    @property
    def tried(self) -> int:
        return sum(len(own.selection.observations) for own in self.by_camera.values())

    @property
    def inlier_ratio(self) -> float:
        return self.inliers / max(self.due, 1)

    @property
    def evidence(self) -> float:
        return self.inlier_ratio * self.coverage


@dataclass(frozen=True, eq=False)
class Fix:
    frame: Frame
    consensus: Consensus
    inliers: Correspondences  # with affines from the map's views
    support: Support
    scene_distance: float  # the median, from the cameras to the inliers' points
    depth_error: float  # the median of theirs, as the angle that it makes from here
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

    @property
    def map_from_cameras(self) -> Float3:
        return self.pose @ self.frame.layout.rig_from_cameras

    def of_camera(self, camera: int) -> "Fix":
        """The same pose, with the image and the inliers of one camera that sees the map."""
        if len(self.frame.images) == 1:
            return self
        return replace(
            self,
            frame=self.frame.with_images(i for i in self.frame.images if i.number == camera),
            inliers=self.inliers[self.inliers.camera == camera],
            support=Support.of({camera: self.support.by_camera[camera]}),
        )
