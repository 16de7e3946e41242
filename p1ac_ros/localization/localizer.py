"""The localizer: one frame in, a pose or none out."""

import math
from collections.abc import Mapping

from p1ac_ros.features.noise import Noise
from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import checked_pose
from p1ac_ros.localization.anchoring import anchor_followed
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.hint import Hint
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.relocalization import relocalize
from p1ac_ros.localization.result import Result, State, Support
from p1ac_ros.localization.sensor import Sensor
from p1ac_ros.localization.settings import Settings
from p1ac_ros.localization.stopwatch import Stopwatch
from p1ac_ros.localization.tracking import Track, follow
from p1ac_ros.localization.uncertainty import published_covariance
from p1ac_ros.localization.verification import doubt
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
        self._sensor = Sensor(camera, mask, self._index.focal_px)
        self._track: Track | None = None
        self._hint: Hint | None = None
        self._settings = Settings()
        self.configure(settings or {})

    def localize(self, image: Array, stamp: float, odom_from_camera: Array | None = None) -> Result:
        """`image` is uint8, grey or BGR, of the camera's size. `stamp` is in seconds.

        `odom_from_camera`, the camera's pose in any smooth frame, only seeds the patch search.
        """
        watch = Stopwatch()
        frame = plain = self._sensor.frame(image, stamp, odom_from_camera)
        if self._track is not None:
            frame = plain.adapted_to(self._track.noise_in(plain))
        watch.lap("prepare")

        state, fix = State.TRACKING, self._tracked(frame, watch)
        if fix is None or self._doubt(fix, watch):
            state = State.RELOCALIZED
            frame = plain.adapted_to(Noise.of(plain.pyramid.image))
            fix = relocalize(self._index, frame, self._hint, self._settings, watch)
            if fix is None:
                return self._lost("the image matches no place in the map", watch)
            if reason := self._doubt(fix, watch):
                return self._lost(reason, watch)

        self._track, self._hint = Track.after(self._track, frame, fix), None
        return self._result(state, fix, watch)

    def reset(self, near: Array | None = None, radius: float = 2.0) -> None:
        """Forget the track: the next frame is relocalized.

        `near` is a guess of `map_from_camera`. Until a pose is found, the map's views within
        `radius` metres of it are tried first, which tells apart places that look alike.
        """
        if not 0 <= radius <= math.inf:
            raise InputError(f"the radius must not be negative, but is {radius!r}")
        hint = None if near is None else Hint(checked_pose("near", near)[:3, 3].copy(), radius)
        self._track, self._hint = None, hint

    def configure(self, settings: Mapping[str, object]) -> None:
        """Change settings by name, all or none. The track is kept."""
        self._settings = overridden(self._settings, settings)
        compile_kernels()

    def _tracked(self, frame: Frame, watch: Stopwatch) -> Fix | None:
        if self._track is None:
            return None
        followed = follow(self._index, self._track, frame, self._settings)
        watch.lap("follow")
        if followed is None:
            return None
        return anchor_followed(self._index, frame, followed, self._settings, watch)

    def _doubt(self, fix: Fix, watch: Stopwatch) -> str:
        reason = doubt(self._index, self._sensor.camera, fix, self._settings.verification)
        watch.lap("verify")
        return reason

    def _lost(self, reason: str, watch: Stopwatch) -> Result:
        self._track = None
        return Result(State.LOST, reason=reason, _stage_seconds=watch.seconds)

    def _result(self, state: State, fix: Fix, watch: Stopwatch) -> Result:
        inliers = fix.inliers
        positions = self._index.observation_position.take(inliers.observation, axis=0)
        return Result(
            state,
            fix.pose.copy(),  # the track must not change with the caller's array
            published_covariance(fix, self._sensor.camera, self._settings.map_error),
            len(inliers),
            fix.consensus.solver,
            _support=Support(self._sensor.scale * inliers.pixel, inliers.affine, positions),
            _stage_seconds=watch.seconds,
        )
