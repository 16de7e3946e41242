"""Pose-graph optimization and bundle adjustment, as one factor graph.

An observation is a bearing, which holds for any lens. Images say nothing of the map's frame and
scale, so the priors set them, and a rig's baseline. A "view" here is anything with one pose: for
a rig, it is a whole shot.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from p1ac_ros.mapping.adjustment.sparse_solver import Factors, minimized
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1, unit_rows

OUTLIER_SIGMAS = 3.0  # from where a prior gives way: wheels slip, and floors have ramps
_TILT_SIGMA, _HEIGHT_SIGMA = math.radians(1), 0.02  # of a robot on a floor
_ZENITH = np.array([0.0, 0.0, 1.0])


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

    def factors_at(poses: Float3, points: Float2) -> list[Factors]:
        found = [_links(poses, priors.links)] if priors.links else []
        found += [_anchors(poses, priors.anchors)] if priors.anchors else []
        found += [_tilts(poses, priors.up)] if priors.up else []
        found += [] if priors.height is None else [_heights(poses, priors.height)]
        if bundle is not None:
            found += _observations(poses, points, bundle)
            found += [_held_points(points, bundle.held)] if bundle.held else []
        return [each for each in found if len(each.residuals)]

    return minimized(poses, np.empty((0, 3)) if bundle is None else bundle.positions, factors_at)


def _links(poses: Float3, links: Sequence[Link]) -> Factors:
    first, second = np.array([(link.first, link.second) for link in links]).T
    measured = np.array([link.first_from_second for link in links])
    sigmas = np.repeat([(link.shift_sigma, link.turn_sigma) for link in links], 3, axis=1)
    errors = _offsets(poses[first] @ measured, poses[second])
    # On the first view's axes the shift's error turns with it, which leaves its length alone.
    by_second = np.eye(6) / sigmas[..., None]
    by_first = -by_second
    lever = _cross_matrices(poses[second, :3, 3] - poses[first, :3, 3])
    by_first[..., 3:] += by_second[..., :3] @ lever
    yields = np.array([link.may_be_wrong for link in links])
    return Factors(
        errors / sigmas, yields / OUTLIER_SIGMAS, [(first, by_first), (second, by_second)]
    )


def _anchors(poses: Float3, anchors: Sequence[Anchor]) -> Factors:
    views = np.array([anchor.view for anchor in anchors])
    errors = _offsets(np.array([anchor.map_from_camera for anchor in anchors]), poses[views])
    whitening = np.linalg.inv(np.linalg.cholesky([anchor.covariance for anchor in anchors]))
    yields = np.array([anchor.may_be_wrong for anchor in anchors])
    return Factors(_applied(whitening, errors), yields / OUTLIER_SIGMAS, [(views, whitening)])


def _tilts(poses: Float3, ups: dict[int, Float1]) -> Factors:
    views = np.array(list(ups))
    in_map = _applied(poses[views, :3, :3], unit_rows(np.array(list(ups.values()))))
    by_pose = -_cross_matrices(in_map) @ np.eye(3, 6, 3) / _TILT_SIGMA
    return Factors((in_map - _ZENITH) / _TILT_SIGMA, 1 / OUTLIER_SIGMAS, [(views, by_pose)])


def _heights(poses: Float3, height: float) -> Factors:
    by_pose = np.tile(np.eye(1, 6, 2) / _HEIGHT_SIGMA, (len(poses), 1, 1))
    errors = (poses[:, 2, 3:] - height) / _HEIGHT_SIGMA
    return Factors(errors, 1 / OUTLIER_SIGMAS, [(np.arange(len(poses)), by_pose)])


def _observations(poses: Float3, points: Float2, bundle: Bundle) -> list[Factors]:
    """The bearings, each as a chord of the unit sphere, and the distances."""
    view_from_map = poses[bundle.view, :3, :3].transpose(0, 2, 1)
    levers = points[bundle.point] - poses[bundle.view, :3, 3]
    in_view = _applied(view_from_map, levers) - bundle.origin
    distances = np.linalg.norm(in_view, axis=1).clip(np.finfo(np.float32).eps)
    rays = in_view / distances[:, None]
    along = rays[:, :, None] * np.einsum("mi,mij->mj", rays, view_from_map)[:, None]

    def factors(rows: Index1 | slice, errors: Float2, by_point: Float3) -> Factors:
        by_pose = np.concatenate([-by_point, np.cross(by_point, levers[rows, None])], axis=2)
        return Factors(errors, 1, [(bundle.view[rows], by_pose)], [(bundle.point[rows], by_point)])

    across = (view_from_map - along) / (bundle.ray_sigma * distances)[:, None, None]
    rows = np.flatnonzero(np.isfinite(bundle.distance))
    sigmas = bundle.distance_sigma[rows, None]
    excess = (distances - bundle.distance)[rows, None] * rays[rows]
    return [
        factors(slice(None), (rays - bundle.ray) / bundle.ray_sigma, across),
        factors(rows, excess / sigmas, along[rows] / sigmas[..., None]),
    ]


def _held_points(points: Float2, held: Sequence[tuple[int, Float1, Float2]]) -> Factors:
    chosen, means, informations = map(np.array, zip(*held, strict=True))
    values, axes = np.linalg.eigh(informations)
    whitening = np.sqrt(values.clip(0))[..., None] * axes.transpose(0, 2, 1)
    return Factors(_applied(whitening, points[chosen] - means), 0, by_points=[(chosen, whitening)])


def _offsets(start: Float3, end: Float3) -> Float2:
    """(N, 6): the shifts and the turns between poses, on the map's axes."""
    turns = Rotation.from_matrix(end[:, :3, :3] @ start[:, :3, :3].transpose(0, 2, 1))
    return np.hstack([end[:, :3, 3] - start[:, :3, 3], turns.as_rotvec()])


def _applied(matrices: Float3, vectors: Float2) -> Float2:
    return np.asarray(np.einsum("nij,nj->ni", matrices, vectors))


def _cross_matrices(vectors: Float2) -> Float3:
    return np.cross(np.eye(3), vectors[:, None])
