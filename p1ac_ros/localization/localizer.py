"""The localizer: one frame in, a pose or none out."""

import math
from collections.abc import Mapping

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import checked_pose
from p1ac_ros.localization.alignment.map_aligner import MapAligner
from p1ac_ros.localization.estimation import PoseEstimator
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.preprocessing import Preprocessor
from p1ac_ros.localization.relocalization.hint import Hint
from p1ac_ros.localization.relocalization.relocalizer import Relocalizer
from p1ac_ros.localization.result import InlierFeatures, Result, State
from p1ac_ros.localization.settings import Settings
from p1ac_ros.localization.tracking.track import Track
from p1ac_ros.localization.tracking.tracker import Tracker
from p1ac_ros.localization.verification.covariance import published_covariance
from p1ac_ros.localization.verification.verifier import Verifier
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Array
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import PathLike
from p1ac_ros.support.jit import compile_kernels
from p1ac_ros.support.settings import overridden


class Localizer:
    """Localizes the frames of one camera in a map. Use it from one thread at a time.

    `settings` overrides defaults by name, such as {"estimation.solver": "3q3"}. `mask` is an image
    of the camera's size that is zero where the robot sees its own body. `weights` is a folder
    with those of the networks that the map needs, which are otherwise downloaded. The constructor
    loads the networks and compiles the kernels, so that no frame has to.
    """

    def __init__(
        self,
        oriented_point_map: OrientedPointMap,
        camera: Camera,
        settings: Mapping[str, object] | None = None,
        mask: Array | None = None,
        *,
        weights: PathLike | None = None,
    ) -> None:
        self._index = MapIndex(oriented_point_map, weights)
        self._preprocessor = Preprocessor(camera, mask, self._index.focal_px)
        self._hint: Hint | None = None
        self._assemble(overridden(Settings(), settings or {}), None)

    def localize(self, image: Array, stamp: float, odom_from_camera: Array | None = None) -> Result:
        """`image` is uint8, grey or BGR, of the camera's size. `stamp` is in seconds.

        `odom_from_camera`, the camera's pose in any smooth frame, only seeds the patch search.
        """
        frame = self._preprocessor.frame(image, stamp, odom_from_camera)
        fix = self._tracker.track(frame)
        if fix is None or self._verifier.rejection_reason(fix):
            fix = self._relocalizer.relocalize(frame, self._hint)
            if fix is None:
                return self._lost("the image matches no place in the map")
            if reason := self._verifier.rejection_reason(fix):
                return self._lost(reason)
        self._tracker.update(fix)
        self._hint = None
        return self._result(fix)

    def reset(self, near: Array | None = None, radius: float = 2.0) -> None:
        """Forget the track: the next frame is relocalized.

        `near` is a guess of `map_from_camera`. Until a pose is found, the map's views within
        `radius` metres of it are tried first, which tells apart places that look alike.
        """
        if not 0 <= radius <= math.inf:
            raise InputError(f"the radius must not be negative, but is {radius!r}")
        self._hint = (
            None if near is None else Hint(checked_pose("near", near)[:3, 3].copy(), radius)
        )
        self._tracker.update(None)

    def configure(self, settings: Mapping[str, object]) -> None:
        """Change settings by name, all or none. The track is kept."""
        self._assemble(overridden(self._settings, settings), self._tracker.last)

    def _assemble(self, settings: Settings, track: Track | None) -> None:
        index, self._settings = self._index, settings
        aligner = MapAligner(index, settings.tracking)
        estimator = PoseEstimator(index, self._preprocessor.camera, settings.estimation)
        self._tracker = Tracker(index, aligner, estimator, settings.tracking, track)
        self._verifier = Verifier(index, settings.verification)
        self._relocalizer = Relocalizer(
            index, aligner, estimator, self._verifier, settings.relocalization
        )
        compile_kernels()

    def _lost(self, reason: str) -> Result:
        self._tracker.update(None)
        return Result(State.LOST, reason=reason)

    def _result(self, fix: Fix) -> Result:
        inliers = fix.inliers
        pixels, positions = (
            self._preprocessor.scale * inliers.pixel,
            self._index.positions(inliers.observation),
        )
        return Result(
            State.TRACKING if fix.is_tracked else State.RELOCALIZED,
            fix.pose.copy(),  # the track must not change with the caller's array
            published_covariance(fix, self._settings.map_error),
            len(inliers),
            fix.consensus.solver,
            _features=InlierFeatures(pixels, inliers.affine, positions),
        )
