"""The localizer: one frame in, a pose or none out."""

from collections.abc import Mapping

from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.geometry.camera import Camera, check_image_size
from p1ac_ros.localization.anchoring import anchor_followed, anchor_matched
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.relocalization import match_to_map
from p1ac_ros.localization.result import Result, State, Support
from p1ac_ros.localization.settings import Settings
from p1ac_ros.localization.tracking import Track, follow
from p1ac_ros.localization.verification import doubt
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Array, Byte2
from p1ac_ros.support.images import to_grey
from p1ac_ros.support.jit import compile_kernels
from p1ac_ros.support.settings import overridden


class Localizer:
    """Localizes the frames of one camera in a map.

    `settings` overrides defaults by name, such as {"estimation.solver": "3q3"}. The constructor
    compiles the kernels, or loads them from Numba's cache, so that no frame has to.
    """

    def __init__(
        self,
        oriented_point_map: OrientedPointMap,
        camera: Camera,
        settings: Mapping[str, object] | None = None,
    ) -> None:
        self._settings = overridden(Settings(), settings or {})
        self._index = MapIndex(oriented_point_map)
        self._camera = camera
        self._track: Track | None = None
        compile_kernels()

    def localize(self, image: Array, stamp: float) -> Result:
        """`image` is uint8, grey or BGR, of the camera's size. `stamp` is in seconds."""
        grey = to_grey(image)
        check_image_size(self._camera, grey)
        frame = Frame(self._camera, Pyramid.of(grey), float(stamp))

        state, fix = State.TRACKING, self._tracked(frame)
        if fix is None or self._doubt(fix):
            state, fix = State.RELOCALIZED, self._relocalized(frame, grey)
            if fix is None:
                return self._lost("the image matches no place in the map")
            if reason := self._doubt(fix):
                return self._lost(reason)

        self._track = Track.after(self._track, frame, fix)
        return self._result(state, fix)

    def reset(self) -> None:
        """Forget the track: the next frame is relocalized."""
        self._track = None

    def _tracked(self, frame: Frame) -> Fix | None:
        if self._track is None:
            return None
        followed = follow(self._index, self._track, frame, self._settings)
        if followed is None:
            return None
        return anchor_followed(self._index, frame, followed, self._track.fix, self._settings)

    def _relocalized(self, frame: Frame, grey: Byte2) -> Fix | None:
        matched = match_to_map(self._index, self._camera, grey, self._settings)
        if matched is None:
            return None
        return anchor_matched(self._index, frame, matched, self._settings)

    def _doubt(self, fix: Fix) -> str:
        return doubt(self._index, self._camera, fix, self._settings.verification)

    def _lost(self, reason: str) -> Result:
        self.reset()
        return Result(State.LOST, reason=reason)

    def _result(self, state: State, fix: Fix) -> Result:
        consensus, inliers = fix.consensus, fix.inliers
        positions = self._index.observation_position[inliers.observation]
        return Result(
            state,
            consensus.map_from_camera.copy(),  # the track must not change with the caller's array
            consensus.covariance,
            len(inliers),
            consensus.solver,
            _support=Support(inliers.pixel, inliers.affine, positions),
        )
