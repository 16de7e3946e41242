"""The localizers: one frame in, a pose or none out. `pipeline` does their work."""

import math
import numbers
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor

import numpy as np
from numpy.typing import ArrayLike

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import checked_pose
from p1ac_ros.geometry.rig import Rig
from p1ac_ros.localization.calibration.lens_check import LensCheck
from p1ac_ros.localization.calibration.robot_check import RobotCheck
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.pipeline import Pipeline
from p1ac_ros.localization.relocalization.places import Hint
from p1ac_ros.localization.result import Result
from p1ac_ros.localization.settings import Settings
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Array, Float2, finite_array
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import PathLike
from p1ac_ros.support.settings import overridden
from p1ac_ros.support.threads import Deadline, one_blas_thread

_RETURN_SECONDS = 0.002  # of a budget are left for waking up and returning


class _AnyLocalizer:
    @one_blas_thread()
    def __init__(
        self,
        oriented_point_map: OrientedPointMap,
        rig: Rig,
        settings: Mapping[str, object] | None,
        masks: Sequence[Array | None],
        weights: PathLike | None,
    ) -> None:
        index = self._index = MapIndex(oriented_point_map, weights)
        self._pipeline = Pipeline(index, rig, masks, overridden(Settings(), settings or {}))

    def add_imu(
        self, stamp: float, angular_velocity: ArrayLike, linear_acceleration: ArrayLike
    ) -> None:
        """One sample, in rad/s and m/s^2 on the axes of the camera or rig. Give the samples in
        order, and those up to an image's stamp before that image."""
        if not (isinstance(stamp, numbers.Real) and math.isfinite(stamp)):
            raise InputError(f"the IMU's stamp must be a finite number of seconds, not {stamp!r}")
        self._pipeline.health.imu.add(
            float(stamp),
            finite_array("the angular velocity", angular_velocity, np.float64, (3,)),
            finite_array("the linear acceleration", linear_acceleration, np.float64, (3,)),
        )

    def reset(self, near: Array | None = None, radius: float = 2.0) -> None:
        """Forget the track and the continuous pose: the next frame is relocalized.

        `near` is a guess of `map_from_camera`. Until a pose is found, the map's views within
        `radius` metres of it are tried first, which tells apart places that look alike. Without
        it, the faults that were found of the robot are forgotten too, as after a repair.
        """
        if not 0 <= radius <= math.inf:
            raise InputError(f"the radius must not be negative, but is {radius!r}")
        pose = _pose("near", near)
        restart(self, pose, radius, is_mended=pose is None)

    def configure(self, settings: Mapping[str, object]) -> None:
        """Change settings by name, all or none. The track is kept."""
        self._pipeline.configure(overridden(self._pipeline.settings, settings))


class Localizer(_AnyLocalizer):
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
        super().__init__(oriented_point_map, Rig([camera], [np.eye(4)]), settings, [mask], weights)

    def localize(
        self,
        image: Array,
        stamp: float,
        odom_from_camera: Array | None = None,
        budget: float | None = None,
    ) -> Result:
        """`image` is uint8, grey or BGR, of the camera's size. `stamp` is in seconds.

        `odom_from_camera` is the camera's pose in any smooth frame. It carries the continuous pose
        and seeds the patch search, but cannot move a fix. After `budget` seconds the call stops
        waiting for a relocalization, which goes on in a thread and serves a later frame.
        """
        deadline, odometry = _deadline(budget), _pose("odom_from_camera", odom_from_camera)
        if image is None:
            raise InputError("the image must be a uint8 array, not NoneType")
        return self._pipeline.localize([image], stamp, odometry, deadline)


class RigLocalizer(_AnyLocalizer):
    """A `Localizer` of several cameras at once. Its poses are those of the rig's frame."""

    def __init__(
        self,
        oriented_point_map: OrientedPointMap,
        rig: Rig,
        settings: Mapping[str, object] | None = None,
        masks: Sequence[Array | None] | None = None,
        *,
        weights: PathLike | None = None,
    ) -> None:
        if not isinstance(rig, Rig):
            raise InputError(f"the rig must be a Rig, not a {type(rig).__name__}")
        self._count = len(rig.cameras)
        masks = [None] * self._count if masks is None else self._one_each("masks", masks)
        super().__init__(oriented_point_map, rig, settings, masks, weights)

    def localize(
        self,
        images: Sequence[Array | None],
        stamp: float,
        odom_from_rig: Array | None = None,
        budget: float | None = None,
    ) -> Result:
        """`images` has one for each camera, or None where a camera took none at this `stamp`."""
        deadline, odometry = _deadline(budget), _pose("odom_from_rig", odom_from_rig)
        return self._pipeline.localize(self._one_each("images", images), stamp, odometry, deadline)

    def _one_each(self, name: str, given: Sequence[Array | None]) -> Sequence[Array | None]:
        if not isinstance(given, Sequence | np.ndarray) or len(given) != self._count:
            raise InputError(
                f"{name} must be a list of {self._count}, with an array or None for each camera"
            )
        return given


def checks_of(localizer: _AnyLocalizer) -> tuple[LensCheck, RobotCheck]:
    """The lens is the first camera's."""
    return localizer._pipeline.health.cameras.lenses[0], localizer._pipeline.health.robot


def lens_checks_of(localizer: _AnyLocalizer) -> Sequence[LensCheck]:
    return localizer._pipeline.health.cameras.lenses


def index_of(localizer: _AnyLocalizer) -> MapIndex:
    return localizer._index


def fix_near(
    localizer: Localizer, image: Array, pose: Float2, distance: float, follows: bool
) -> Fix | None:
    return localizer._pipeline.fix_near(image, pose, distance, follows)


def is_searching(localizer: _AnyLocalizer) -> bool:
    return localizer._pipeline.is_searching


def await_search(localizer: _AnyLocalizer, deadline: Deadline) -> Result:
    """The last frame's result again, after waiting longer for the search that it left running."""
    return localizer._pipeline.await_search(deadline)


def restart(localizer: _AnyLocalizer, near: Float2 | None, radius: float, is_mended: bool) -> None:
    localizer._pipeline.reset(None if near is None else Hint(near[:3, 3].copy(), radius), is_mended)


def search_on(localizer: _AnyLocalizer, executor: Executor) -> None:
    """Where the calls with a budget run their searches."""
    localizer._pipeline.executor = executor


def add_late_odometry(localizer: _AnyLocalizer, stamp: float, odom_from_rig: Float2) -> None:
    """Of an earlier frame that had none. Give them in order, and before the next frame."""
    localizer._pipeline.add_odometry(stamp, odom_from_rig)


def coast(localizer: _AnyLocalizer, stamp: float, odom_from_rig: Float2) -> Result:
    """Carry the continuous pose on while no images come. The next one may be a little older."""
    return localizer._pipeline.coast(stamp, odom_from_rig)


def succeed(localizer: _AnyLocalizer, earlier: _AnyLocalizer) -> None:
    """Take over what another localizer knows of the same robot, whose poses are of one frame."""
    localizer._pipeline.go_on_from(earlier._pipeline)


def _pose(name: str, given: Array | None) -> Float2 | None:
    return None if given is None else checked_pose(name, given)


def _deadline(budget: float | None) -> Deadline | None:
    if budget is None:
        return None
    if not (isinstance(budget, numbers.Real) and budget >= 0):
        raise InputError(f"the budget must be a number of seconds from 0 up, not {budget!r}")
    return Deadline(budget - _RETURN_SECONDS)
