"""Pose-graph optimization and bundle adjustment, as one factor graph of GTSAM's.

An observation is a bearing, which holds for any lens. Images say nothing of the map's frame and
scale, so the priors set them, and a rig's baseline. A "view" here is anything with one pose: for
a rig, it is a whole shot.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from p1ac_ros.geometry.poses import invert, rigid
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1, unit_rows

_MAX_STEPS = 12
_SETTLED = 2e-3  # of the cost
OUTLIER_SIGMAS = 3.0  # from where a prior gives way: wheels slip, and floors have ramps
_TILT_SIGMA, _HEIGHT_SIGMA = math.radians(1), 0.02  # of a robot on a floor
_UNKNOWN = 1e6  # a sigma


@dataclass(frozen=True, eq=False)
class Link:
    """A measured pose of one view against another."""

    first: int
    second: int
    first_from_second: Float2
    shift_sigma: float
    turn_sigma: float
    may_be_wrong: bool = True


@dataclass(frozen=True, eq=False)
class Anchor:
    """A measured pose of a view in the map."""

    view: int
    map_from_camera: Float2
    covariance: Float2  # of the position, and of rotations about the map's axes
    may_be_wrong: bool = False


@dataclass(frozen=True, eq=False)
class Priors:
    links: Sequence[Link] = ()
    anchors: Sequence[Anchor] = ()
    up: dict[int, Float1] = field(default_factory=dict)  # the map's z axis, in a view's frame
    height: float | None = None  # of every view


@dataclass(frozen=True, eq=False)
class Bundle:
    """Points, and M observations of them."""

    positions: Float2
    view: Index1
    point: Index1
    ray: Float2  # (M, 3) unit, in the view's frame
    ray_sigma: float  # an angle, and the scale of a Cauchy loss
    distance: Float1  # (M,) NaN where it was not measured
    distance_sigma: Float1
    #: Points, and the means and inverse covariances that views outside the bundle give them.
    held: Sequence[tuple[int, Float1, Float2]] = ()
    offset: Float2 | None = None  # (M, 3) where each ray starts in its view, if not at the origin

    @property
    def origin(self) -> Float2:
        return np.zeros_like(self.ray) if self.offset is None else self.offset


def adjusted_poses(poses: Float3, priors: Priors, bundle: Bundle | None = None) -> Float3:
    """Levenberg-Marquardt from `poses`."""
    graph = _Graph(poses)
    graph.add_priors(priors)
    if bundle is not None:
        graph.add_bundle(bundle)
    return graph.optimized()


def _looking_along(rays: Float2, origins: Float2) -> Float3:
    across = unit_rows(np.cross(rays, np.eye(3)[np.abs(rays).argmin(axis=1)]))
    poses = np.tile(np.eye(4), (len(rays), 1, 1))
    poses[:, :3] = np.stack([across, np.cross(rays, across), rays, origins], axis=2)
    return poses


class _Graph:
    """A view's key is its number, and the points' follow."""

    def __init__(self, poses: Float3) -> None:
        import gtsam  # slow to import, and only this needs it

        self._gtsam, self._views = gtsam, len(poses)
        self._origin = poses[0, :3, 3]  # keeps the digits of a map far from zero
        self._factors, self._values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        for view, pose in enumerate(poses):
            self._values.insert(view, self._local(pose))

    def add_priors(self, priors: Priors) -> None:
        gtsam, add, models = self._gtsam, self._factors.add, self._gtsam.noiseModel
        for link in priors.links:
            sigmas = np.repeat([link.turn_sigma, link.shift_sigma], 3)
            noise = self._robust(sigmas) if link.may_be_wrong else models.Diagonal.Sigmas(sigmas)
            between = gtsam.Pose3(link.first_from_second)
            add(gtsam.BetweenFactorPose3(link.first, link.second, between, noise))
        for anchor in priors.anchors:
            # GTSAM has the rotation first, and both on the camera's axes.
            axes = np.kron([[0, 1], [1, 0]], anchor.map_from_camera[:3, :3].T)
            noise = models.Gaussian.Covariance(axes @ anchor.covariance @ axes.T)
            noise = self._yielding(noise) if anchor.may_be_wrong else noise
            add(gtsam.PriorFactorPose3(anchor.view, self._local(anchor.map_from_camera), noise))
        if priors.up:  # as bearings to the zenith: GTSAM 4.2's attitude factor takes no robust loss
            zenith, far_above = gtsam.symbol("z", 0), np.array([0, 0, _UNKNOWN**2])
            self._values.insert(zenith, far_above)
            add(gtsam.PriorFactorPoint3(zenith, far_above, models.Unit.Create(3)))
            noise = self._robust(np.full(2, _TILT_SIGMA))
            for view, up in priors.up.items():
                add(gtsam.BearingFactor3D(view, zenith, gtsam.Unit3(up), noise))
        if priors.height is not None:
            noise = self._robust(np.array([_UNKNOWN, _UNKNOWN, _HEIGHT_SIGMA]))
            place = np.array([0, 0, priors.height - self._origin[2]])
            for view in range(self._views):
                add(gtsam.GPSFactor(view, place, noise))

    def add_bundle(self, bundle: Bundle) -> None:
        gtsam, add = self._gtsam, self._factors.add
        for key, position in enumerate(bundle.positions - self._origin, start=self._views):
            self._values.insert(key, position)
        noise = self._robust(np.full(2, bundle.ray_sigma), scale=1.0)
        views, keys = bundle.view.tolist(), (self._views + bundle.point).tolist()
        # GTSAM's bearing factor takes no offset. A pinhole that looks along the ray does, and
        # has the same error.
        rows = np.flatnonzero(bundle.origin.any(axis=1))
        pinholes = map(gtsam.Pose3, _looking_along(bundle.ray[rows], bundle.origin[rows]))
        sensors = dict(zip(rows.tolist(), pinholes, strict=True))
        middle, lens, projection = (
            np.zeros(2),
            gtsam.Cal3_S2(),
            gtsam.GenericProjectionFactorCal3_S2,
        )
        for row, (view, key, ray) in enumerate(zip(views, keys, bundle.ray, strict=True)):
            if row in sensors:
                add(projection(middle, noise, view, key, lens, sensors[row]))
            else:
                add(gtsam.BearingFactor3D(view, key, gtsam.Unit3(ray), noise))
        for row in np.flatnonzero(np.isfinite(bundle.distance)).tolist():
            noise = self._robust(bundle.distance_sigma[row : row + 1], scale=1.0)
            measurement = views[row], keys[row], bundle.distance[row], noise
            if row in sensors:
                add(gtsam.RangeFactorWithTransform3D(*measurement, sensors[row]))
            else:
                add(gtsam.RangeFactor3D(*measurement))
        for point, mean, information in bundle.held:
            noise = gtsam.noiseModel.Gaussian.Information(information)
            add(gtsam.PriorFactorPoint3(self._views + point, mean - self._origin, noise))

    def optimized(self) -> Float3:
        options = self._gtsam.LevenbergMarquardtParams()
        options.setMaxIterations(_MAX_STEPS)
        options.setRelativeErrorTol(_SETTLED)
        optimizer = self._gtsam.LevenbergMarquardtOptimizer(self._factors, self._values, options)
        values = optimizer.optimize()
        local = np.array([values.atPose3(view).matrix() for view in range(self._views)])
        return np.asarray(rigid(np.eye(3), self._origin) @ local)

    def _local(self, pose: Float2) -> Any:
        return self._gtsam.Pose3(invert(rigid(np.eye(3), self._origin)) @ pose)

    def _robust(self, sigmas: Float1, scale: float = OUTLIER_SIGMAS) -> Any:
        return self._yielding(self._gtsam.noiseModel.Diagonal.Sigmas(sigmas), scale)

    def _yielding(self, noise: Any, scale: float = OUTLIER_SIGMAS) -> Any:
        models = self._gtsam.noiseModel
        return models.Robust.Create(models.mEstimator.Cauchy.Create(scale), noise)
