"""What a localized frame leaves for the next, and the check for mapped objects that move."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from p1ac_ros.geometry.bearings import bearings_of, pixel_offsets
from p1ac_ros.geometry.poses import interpolate, rigid
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame, OrientedPoints, RigLayout
from p1ac_ros.robust.ransac import Consensus
from p1ac_ros.support.arrays import Float2, Float3, Mask1

_SUSPICIOUS_GROWTH = 2.5  # of the residuals' variance: less notices sooner, and runs 7 RANSACs more
_FORGETTING = 1.05  # a frame: more adapts to a worse part of the map, and to a slow object too
_TIGHT = 0.2  # of the threshold: less parts the object sooner, until noise exceeds it
# The patches left out, across and down: wider bands hide a larger object, and leave a looser pose.
_BANDS = ((0.0, 0.45), (0.275, 0.725), (0.55, 1.0))
# The other pose must closely fit this share of the inliers, and this many times as many as before.
# Less would let the object itself win, and more would leave its pull uncorrected.
_MAJORITY, _CLEARLY_MORE = 0.5, 1.5

_PATIENCE = 0.5  # seconds for a camera's next image: more serves slower ones, and ones that died
_PATIENT_FRAMES = 16  # the same, in case the stamps stand still


# The moving-object check: keeping a mapped object that moves from carrying the pose along. While a
# mapped door or chair is a few pixels from its place, some pose fits both it and the rest within
# the threshold. That pose has the most inliers, and would follow the part ever further. It gives
# itself away by residuals that grow, while most patches still fit another pose closely.


def baseline_variance(earlier: float | None, consensus: Consensus) -> float:
    """The least variance of the residuals in the last second or so."""
    return consensus.variance if earlier is None else min(_FORGETTING * earlier, consensus.variance)


def without_moving_objects(
    consensus: Consensus,
    found: Correspondences,
    points: OrientedPoints,
    layout: RigLayout,
    baseline: float,
    threshold_px: float,
    estimate: Callable[[Correspondences], Consensus | None],
) -> Consensus:
    """A pose that most of the inliers fit closely, if there is one; else `consensus`.

    What has moved is in one piece, so such a pose is sought with each band of the image left out.
    """
    if consensus.variance < _SUSPICIOUS_GROWTH * baseline:
        return consensus
    tight_px, inliers = _TIGHT * threshold_px, np.count_nonzero(consensus.inliers)
    close = np.count_nonzero(consensus.errors * layout.focal_px < tight_px)
    needed = max(_CLEARLY_MORE * close, _MAJORITY * inliers)
    if needed > inliers:
        return consensus

    def with_only(kept: Mask1) -> Consensus | None:
        return estimate(found.without(~kept))

    def fitting(candidate: Consensus) -> Mask1:
        poses = candidate.map_from_camera @ layout.rig_from_cameras
        seen = bearings_of(points.observation_position[found.observation], found.camera, poses)
        return np.asarray(
            np.hypot(*pixel_offsets(found.bearing, found.jacobian, seen).T) < tight_px
        )

    pixels = layout.side_by_side(found.camera, found.pixel)
    ranks = pixels.argsort(axis=0).argsort(axis=0).T / len(found)
    candidates = (with_only((rank < low) | (rank > high)) for rank in ranks for low, high in _BANDS)
    best = max(map(fitting, filter(None, candidates)), key=np.count_nonzero, default=None)
    if best is None or np.count_nonzero(best) < needed:
        return consensus
    return with_only(best) or consensus


@dataclass(frozen=True, eq=False)
class Track:
    fix: Fix
    earlier: Float2 | None  # the pose of the fix before
    baseline_variance: float
    #: For each camera whose last image saw the map, its part of that fix. Their rates may differ.
    previous: Mapping[int, Fix]
    lost_frames: int = 0

    @classmethod
    def after(cls, last: "Track | None", fix: Fix) -> "Track":
        earlier = None if last is None else last.fix.pose
        baseline = None if last is None or not fix.is_tracked else last.baseline_variance
        others = {} if last is None else last._of_absent_cameras(fix.frame)
        previous = others | {camera: fix.of_camera(camera) for camera in fix.support.by_camera}
        return cls(fix, earlier, baseline_variance(baseline, fix.consensus), previous)

    def lost_in(self, frame: Frame) -> "Track":
        previous = self._of_absent_cameras(frame) if self.lost_frames < _PATIENT_FRAMES else {}
        return replace(self, previous=previous, lost_frames=self.lost_frames + 1)

    def map_from_previous(self) -> Float3:
        """The pose of each camera's previous image."""
        poses = self.fix.map_from_cameras
        for camera, fix in self.previous.items():
            if fix.consensus is not self.fix.consensus:
                poses[camera] = fix.map_from_cameras[camera]
        return poses

    def guesses(self, frame: Frame, predicted: Float2) -> Iterator[Float2]:
        """Where to look: as predicted, after the last step once more, and at rest.

        A gyroscope leads even while it is unproven, and the prediction gives it little weight.
        """
        turn = frame.attitude and frame.attitude.turn_since(self.fix.frame.attitude)
        if turn is not None:
            yield rigid((self.fix.pose @ turn)[:3, :3], predicted[:3, 3])
        else:
            yield predicted
        if self.earlier is not None:
            yield interpolate(self.earlier, self.fix.pose, 2)
        yield self.fix.pose

    def _of_absent_cameras(self, frame: Frame) -> dict[int, Fix]:
        present = {image.number for image in (*frame.images, *frame.left_out)}
        return {
            camera: fix
            for camera, fix in self.previous.items()
            if camera not in present and abs(frame.stamp - fix.frame.stamp) < _PATIENCE
        }
