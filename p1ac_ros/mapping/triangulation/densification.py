"""Densification: more points for views that matching left with few, such as views far apart.

The points that a view has suggest planes. A plane says where another view should show each of its
other features, and how warped. Aligning the patch there confirms it, however much the two
descriptors would differ, and however many lookalikes the feature has.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from p1ac_ros.features.alignment.lucas_kanade import Alignment, align_patches
from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.geometry.camera import focal_px, lens_of, to_normalized
from p1ac_ros.geometry.correspondences import homogeneous
from p1ac_ros.geometry.linalg import cross, dot, load, minus, unit
from p1ac_ros.geometry.plane_warp import predict_warps
from p1ac_ros.mapping.points import Points
from p1ac_ros.mapping.view_features import ViewFeatures
from p1ac_ros.mapping.workers import Workers
from p1ac_ros.maps.contents import Observations, View
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1, Index2, Mask1, unit_rows
from p1ac_ros.support.jit import kernel

_MOST = 12
_SAMPLES = 500
_MIN_POINTS = 8
_THICKNESS = 0.005  # of a point's distance from the camera

_WEAK_SHARE = 0.35  # of a view's features that have a point
_PARTNERS = 3
_ROUNDS = 2
_MIN_CORRELATION = 0.85
_MAX_SHIFT_PX = 6.0  # at the coarser level, and half of that at the finer
_REACH_PX = 1.5 * _MAX_SHIFT_PX
_MAX_SIGMA_PX = 0.4  # a patch on an edge could slide along it
_MAX_OFF_LINE_PX = 1.0
_MIN_PARALLAX = np.radians(3)
_MIN_FACING = 0.2  # the cosine between a ray and the normal


class Plane(NamedTuple):
    point: Float1
    normal: Float1  # towards the camera


def dominant_planes(points: Float2, centre: Float1) -> Iterator[Plane]:
    """By RANSAC, the largest first, for a camera at `centre`."""
    rng, arms = np.random.default_rng(0), points - centre
    for _ in range(_MOST):
        if len(arms) < _MIN_POINTS:
            return
        lies_on = _largest_plane(arms, arms.T.copy(), rng.integers(len(arms), size=(3, _SAMPLES)))
        if np.count_nonzero(lies_on) < _MIN_POINTS:
            return
        on_plane, arms = arms[lies_on], arms[~lies_on]
        middle = on_plane.mean(axis=0)
        normal = np.linalg.eigh(np.cov(on_plane.T))[1][:, 0]
        yield Plane(centre + middle, -normal if normal @ middle > 0 else normal)


@kernel
def _largest_plane(arms: Float2, columns: Float2, samples: Index2) -> Mask1:
    """The points on the plane through the best of the triples `samples` (3, K)."""
    count, most = len(arms), 0
    thickness, lies_on, best = np.empty(count), np.empty(count, np.bool_), np.zeros(count, np.bool_)
    for k in range(count):
        thickness[k] = _THICKNESS * math.sqrt(dot(load(arms, k), load(arms, k)))
    for n in range(samples.shape[1]):
        a, b, c = load(arms, samples[0, n]), load(arms, samples[1, n]), load(arms, samples[2, n])
        if a == b or b == c or c == a:  # rounding would give them a normal
            continue
        normal, size = unit(cross(minus(b, a), minus(c, a))), 0
        for k in range(count):
            arm = columns[0, k], columns[1, k], columns[2, k]
            lies_on[k] = abs(dot(normal, minus(arm, a))) < thickness[k]
            size += lies_on[k]
        if size > most:
            best, lies_on, most = lies_on, best, size
    return best


@dataclass(frozen=True, eq=False)
class _Found:
    """For each feature, its best match so far."""

    correlation: Float1
    position: Float2
    normal: Float2
    partner: Index1
    pixel: Float2
    warp: Float3

    @classmethod
    def none(cls, n: int) -> "_Found":
        position, normal, pixel, warp = (np.zeros((n, *s)) for s in ((3,), (3,), (2,), (2, 2)))
        return cls(np.zeros(n), position, normal, np.zeros(n, np.int64), pixel, warp)


def densified(
    views: Sequence[View],
    view_features: ViewFeatures,
    pairs: Sequence[tuple[int, int]],
    points: Points,
    observations: Observations,
    workers: Workers,
) -> tuple[Float2, Float2, Observations]:
    """The positions, normals and observations of the map, with the new points after the old."""
    point_of = np.split(points.of_feature, view_features.starts[1:-1])
    paired: list[list[int]] = [[] for _ in views]
    for first, second in pairs:
        paired[first].append(second)
        paired[second].append(first)
    partners = {
        view: _partners(views, paired[view], view)
        for view, own in enumerate(point_of)
        if np.count_nonzero(own >= 0) < _WEAK_SHARE * len(own)
    }

    def prepare(view: int) -> Callable[[], _Found]:
        own, others = point_of[view], [views[other] for other in partners[view]]
        pixels, known = view_features.features[view].pixel[own < 0], points.positions[own[own >= 0]]
        return partial(_densify, views[view], others, pixels, known)

    positions, normals = [points.positions], [points.normals]
    o = observations
    columns = [(o.view, o.point, o.pixel, o.frame, o.descriptor)]
    for view, found in zip(partners, workers.run("Densifying", partners, prepare), strict=True):
        held, features = np.flatnonzero(found.correlation), view_features.features[view]
        rows = np.flatnonzero(point_of[view] < 0)[held]
        new = sum(map(len, positions)) + np.arange(len(held))
        frame, descriptor = features.frame[rows], features.descriptor[rows]
        other = np.array(partners[view], np.int64)[found.partner[held]]
        columns += [
            (np.full(len(new), view), new, features.pixel[rows], frame, descriptor),
            (other, new, found.pixel[held], found.warp[held] @ frame, descriptor),
        ]
        positions.append(found.position[held])
        normals.append(found.normal[held])
    joined = Observations(*map(np.concatenate, zip(*columns, strict=True)))
    return np.concatenate(positions), np.concatenate(normals), joined


def _partners(views: Sequence[View], others: list[int], view: int) -> list[int]:
    return sorted(others, key=lambda o: -(views[o].retrieval @ views[view].retrieval))[:_PARTNERS]


def _densify(view: View, partners: Sequence[View], pixels: Float2, known: Float2) -> _Found:
    best, centre, rays = _Found.none(len(pixels)), view.map_from_camera[:3, 3], _rays(view, pixels)
    source, *targets = (Pyramid.of(each.image()) for each in (view, *partners))
    for _ in range(_ROUNDS):
        cloud = np.concatenate([known, best.position[best.correlation > 0]])
        for plane in dominant_planes(cloud, centre):
            for number, (partner, target) in enumerate(zip(partners, targets, strict=True)):
                rows, found = _sought_on(plane, view, source, partner, target, pixels, rays)
                if not len(rows):
                    continue
                position, is_sound = _intersected(view, rays[rows], partner, found.pixel)
                better = is_sound & (found.correlation > best.correlation[rows])
                rows = rows[better]
                best.correlation[rows], best.partner[rows] = found.correlation[better], number
                best.position[rows], best.normal[rows] = position[better], plane.normal
                best.pixel[rows], best.warp[rows] = found.pixel[better], found.warp[better]
    return best


def _sought_on(
    plane: Plane,
    view: View,
    source: Pyramid,
    partner: View,
    target: Pyramid,
    pixels: Float2,
    rays: Float2,
) -> tuple[Index1, Alignment]:
    """The features that the partner would see if they lay on the plane, and their alignment."""
    centre, facing = view.map_from_camera[:3, 3], rays @ plane.normal
    rows = np.flatnonzero(facing < -_MIN_FACING)
    position = centre + rays[rows] * ((plane.point - centre) @ plane.normal / facing[rows, None])
    others = unit_rows(position - partner.map_from_camera[:3, 3])
    # Most patches of a near partner would be found, only to be dropped for too little parallax.
    least = _MIN_PARALLAX - _REACH_PX / focal_px(partner.camera)
    has_parallax = np.einsum("ij,ij->i", rays[rows], others) < np.cos(max(least, 0.0))
    useful = np.flatnonzero(has_parallax & (others @ plane.normal < -_MIN_FACING))
    predicted, warp, _ = predict_warps(
        lens_of(view.camera),
        lens_of(partner.camera),
        view.map_from_camera,
        partner.map_from_camera,
        position,
        np.tile(plane.normal, (len(rows), 1)),
        useful,
    )
    size = partner.camera.width, partner.camera.height
    seen = ((predicted > 0) & (predicted < size)).all(axis=1)
    rows, predicted, warp = rows[useful[seen]], predicted[seen], warp[seen]
    # The surroundings must fit before the patch itself counts.
    for level in (1, 0):
        found = align_patches(
            source, pixels[rows], target, predicted, warp, (level, level), _MIN_CORRELATION
        )
        is_near = np.linalg.norm(found.pixel - predicted, axis=1) < _MAX_SHIFT_PX / (2 - level)
        held = (found.correlation > 0) & is_near & (found.variance < _MAX_SIGMA_PX**2 * 4**level)
        rows, predicted, warp = rows[held], found.pixel[held], warp[held]
    return rows, Alignment(
        predicted, found.warp[held], found.correlation[held], found.variance[held]
    )


def _intersected(view: View, rays: Float2, partner: View, pixels: Float2) -> tuple[Float2, Mask1]:
    """The points on `rays` that the partner sees at `pixels`, and whether the rays really meet."""
    centre, others = view.map_from_camera[:3, 3], _rays(partner, pixels)
    baseline, across = partner.map_from_camera[:3, 3] - centre, np.cross(rays, others)
    sine = np.maximum(np.linalg.norm(across, axis=1), 1e-12)
    distance = np.einsum("ij,ij->i", np.cross(baseline, others), across) / sine**2
    off_line = np.einsum("ij,ij->i", unit_rows(np.cross(baseline, rays)), others)
    meets = np.abs(off_line) * focal_px(partner.camera) < _MAX_OFF_LINE_PX
    return centre + distance[:, None] * rays, meets & (sine > _MIN_PARALLAX) & (distance > 0)


def _rays(view: View, pixels: Float2) -> Float2:
    normalized = to_normalized(view.camera, pixels)[0]
    return unit_rows(homogeneous(normalized) @ view.map_from_camera[:3, :3].T)
