"""Temporary oriented points, from the last few keyframes of one camera."""

import math
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import cv2
import numpy as np

from p1ac_ros.geometry.bearings import tangent_frames
from p1ac_ros.geometry.correspondences import homogeneous
from p1ac_ros.geometry.poses import invert, transform
from p1ac_ros.geometry.projection import project_all, unproject_all
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.frames import CameraImage, OrientedPoints, Reference
from p1ac_ros.localization.odometry.window_adjustment import adjust
from p1ac_ros.support.arrays import Array, Float1, Float2, Float3, Index1, Mask1, unit_rows

_FEATURES = 250  # in view at once: more drift less, and take longer
_CORNER_QUALITY = 0.01  # of the best corner's: less fills bare walls, with patches that slide
_MIN_DEPTH_SIGMA = 0.01  # relative: less lets the map's errors bend the window

_KEYFRAMES = 8  # more hold the scale better, and cost time and memory
_FREE_POSES = 2  # the frame and the last keyframe: more mend older errors, and let the scale slip
_POINTS = 450  # more outlast a longer occlusion, and each is searched for in every frame
_MAX_ERROR_PX = 2.0  # more keeps patches through a rolling shutter, and those that creep
_MAX_SIGMAS = 4.0  # from its prior, for an inverse depth: more admits near things, and moving ones
_DEAD = -1  # a point that was missed before it was confirmed
_CONFIRMING_HITS = 2  # more keep moving things out, and leave a fast camera too few voters
_SHARP = 0.3  # of the voters' median weight: more keeps out more edges, and more faint corners
_AFFINE_SIGMA = 0.05  # less trusts one affine with the normal sooner, noise and all


class Seeds(NamedTuple):
    pixel: Float2
    inverse_depth: Float1  # along the ray
    sigma: Float1  # of that
    normal: Float2  # in the camera's frame
    is_known: Mask1

    @classmethod
    def known(cls, points: OrientedPoints, inliers: Correspondences, pose: Float2) -> "Seeds":
        """An image's inliers. Their depths hand the scale on."""
        rows = inliers.observation
        depth = np.linalg.norm(points.observation_position[rows] - pose[:3, 3], axis=1)
        relative = np.linalg.norm(points.observation_depth_error[rows], axis=1) / depth
        normal = points.observation_normal[rows] @ pose[:3, :3]
        sigma = np.hypot(relative, _MIN_DEPTH_SIGMA) / depth
        return cls(inliers.pixel, 1 / depth, sigma, normal, np.ones(len(rows), bool))

    def joined(self, other: "Seeds") -> "Seeds":
        return Seeds(*map(np.concatenate, zip(self, other, strict=True)))

    def taken(self, rows: Mask1) -> "Seeds":
        return Seeds(*(column[rows] for column in self))

    def corners_between(self, image: CameraImage) -> "Seeds":
        """Each takes its nearest neighbour's depth as a loose guess, and faces the camera."""
        level = min(image.noise.finest_level + 1, len(image.pyramid.levels) - 1)
        grey, step = image.pyramid.level(level), 2**level
        spacing = math.sqrt(grey.size / _FEATURES) / 1.5
        free = image.usable[::step, ::step].copy()
        for column, row in (self.pixel / step).astype(int).tolist():
            cv2.circle(free, (column, row), round(spacing), 0, -1)
        wanted = max(_FEATURES - len(self.pixel), _FEATURES // 5)
        corners = cv2.goodFeaturesToTrack(grey, wanted, _CORNER_QUALITY, spacing, mask=free)
        pixel = step * np.reshape([] if corners is None else corners, (-1, 2)).astype(float)
        offsets = (pixel @ (1, 1j))[:, None] - self.pixel @ (1, 1j)
        guess = self.inverse_depth[np.abs(offsets).argmin(axis=1)]
        sigma = np.maximum(guess, np.median(self.inverse_depth))
        normal = -unproject_all(image.lens, pixel)[0]
        return Seeds(pixel, guess, sigma, normal, np.zeros(len(pixel), bool))


@dataclass(frozen=True, eq=False)
class _Points:
    """A row a point, in the order of their host keyframes."""

    host: Index1
    pixel: Float2  # in the host
    ray: Float2  # the same, as a bearing
    inverse_depth: Float1
    information: Float1  # its inverse variance
    slope: Float2  # its relative change along the ray's tangent plane, which is the normal
    prior: Float2  # its first mean and inverse variance
    hits: Index1  # the frames in a row in which it stood still; counted until it is confirmed
    unseen: Index1  # for this many frames
    y: Float3  # (N, _KEYFRAMES + 1, 3) its bearing in each keyframe, and then in the newest frame
    weight: Float2

    def columns(self) -> list[Array]:
        return [getattr(self, each.name) for each in fields(self)]

    def __getitem__(self, rows: Array) -> "_Points":
        return _Points(*(column[rows] for column in self.columns()))


class LocalMap:
    """Its frame is that of its first keyframe, and its scale that of the first seeds."""

    def __init__(self, image: CameraImage, seeds: Seeds) -> None:
        self._images, self.map_from_view = [image], np.eye(4)[None]
        self._points = _points_of(image, seeds, 0)
        self._place_points()

    @property
    def is_confirmed(self) -> Mask1:
        return self._points.hits >= _CONFIRMING_HITS

    def reference(self, view: int) -> Reference:
        image = self._images[view]
        return Reference(image.lens, image.pyramid, self.map_from_view[view])

    def in_view(self, image: CameraImage, pose: Float2) -> Mask1:
        pixels = project_all(image.lens, transform(invert(pose), self.observation_position))[0]
        size = (image.camera.width, image.camera.height)
        return np.asarray(((pixels >= 0) & (pixels < size)).all(axis=1) & (self._points.hits >= 0))

    def measure(
        self, pose: Float2, found: Correspondences, has_baseline: bool, is_long: bool
    ) -> tuple[Float2, Correspondences]:
        """Adjust the depths to a frame. Returns its pose, and its inliers.

        The poses are adjusted too only if it `has_baseline`. Else they would invent one, along
        which the depths could absorb the noise. A step that `is_long` has a baseline by itself,
        and confirms a point at once: it would else leave the view before it had a vote.
        """
        now, poses = len(self._images), np.concatenate([self.map_from_view, pose[None]])
        p, rows = self._points, found.observation
        focal = np.sqrt(
            np.einsum("nij,nij->n", found.jacobian, found.jacobian) / 2
        )  # at each pixel
        p.y[rows, now], p.weight[:, now] = found.bearing, 0.0
        p.weight[rows, now] = found.weight * focal**2
        # A new point's depth is a guess, so a patch is an inlier if any likely depth explains it.
        seen = p[rows]
        _, rho, information = adjust(poses, 0, *_problem(seen), is_robust=False)
        fits = _errors(poses, seen, rho) * focal < _MAX_ERROR_PX
        fits &= (rho - seen.prior[:, 0]) ** 2 * seen.prior[:, 1] < _MAX_SIGMAS**2
        fits &= rho * np.sqrt(information) > -_MAX_SIGMAS
        # An edge that slides along itself seems to stand still, so a new patch must be sharp.
        is_voter = self.is_confirmed
        is_sharp = found.weight > _SHARP * np.median(found.weight[is_voter[rows]])
        fits &= is_voter[rows] | is_sharp
        inliers = found[fits]
        p.weight[rows[~fits], now], p.inverse_depth[inliers.observation] = 0.0, rho[fits]
        if has_baseline:
            poses = adjust(poses, min(_FREE_POSES, now), *_problem(p[is_voter]))[0]
        _, rho, information = adjust(poses, 0, *_problem(p))
        self.map_from_view, is_seen = poses[:-1], p.weight[:, now] > 0
        self._points = p = replace(
            p,
            inverse_depth=rho,
            information=information,
            hits=np.where(is_seen | self.is_confirmed, p.hits + is_seen * (1 + is_long), _DEAD),
            unseen=np.where(is_seen, 0, p.unseen + 1),
        )
        p.slope[inliers.observation] = _measured_slopes(poses, p[inliers.observation], inliers)
        self._place_points()
        return poses[-1], inliers

    def add_keyframe(self, image: CameraImage, pose: Float2, inliers: Correspondences) -> None:
        """Keep the frame that was measured last, in place of the keyframe that serves least."""
        p, seen = self._points, Seeds.known(self, inliers, pose)
        kept, seeds = p.hits > 0, seen.corners_between(image)
        self._images.append(image)
        self.map_from_view = np.concatenate([self.map_from_view, pose[None]])
        if len(self._images) > _KEYFRAMES:
            hosts = p.host[self.in_view(image, pose) & self.is_confirmed]
            # The newest few stay, since their measurements hold the scale.
            gone = int(np.bincount(hosts, minlength=_KEYFRAMES)[: _KEYFRAMES // 2].argmin())
            heirs = (p.host == gone) & self.is_confirmed
            seeds, kept = (
                seen.taken(heirs[inliers.observation]).joined(seeds),
                kept & (p.host != gone),
            )
            order = [*range(gone), *range(gone + 1, _KEYFRAMES + 1), gone]
            p = replace(
                p,
                host=p.host - (p.host > gone),
                y=p.y.take(order, 1),
                weight=p.weight.take(order, 1),
            )
            self.map_from_view = self.map_from_view[order[:-1]]
            del self._images[gone]
        new = _points_of(image, seeds, len(self._images) - 1)
        rows = np.flatnonzero(kept)
        rows = rows[np.argsort(p.unseen[rows], kind="stable")[: max(_POINTS - len(new.host), 0)]]
        pairs = zip(p[np.sort(rows)].columns(), new.columns(), strict=True)
        self._points = _Points(*map(np.concatenate, pairs))
        self._place_points()

    def _place_points(self) -> None:
        p, map_from_host = self._points, self.map_from_view[self._points.host]
        sigma = p.information**-0.5
        rho = np.maximum(p.inverse_depth, sigma / 10)  # as good as infinitely far, but in front
        plane = np.einsum("ni,nij->nj", homogeneous(p.slope), tangent_frames(p.ray))
        arm = np.einsum("nij,nj->ni", map_from_host[:, :3, :3], p.ray) / rho[:, None]
        self.observation_view, self.observation_pixel = p.host, p.pixel
        self.observation_position = map_from_host[:, :3, 3] + arm
        self.observation_normal = -unit_rows(
            np.einsum("nij,nj->ni", map_from_host[:, :3, :3], plane)
        )
        self.observation_depth_error = arm * (sigma / rho)[:, None]


def _points_of(image: CameraImage, seeds: Seeds, host: int) -> _Points:
    count, ray = len(seeds.pixel), unproject_all(image.lens, seeds.pixel)[0]
    normal = np.einsum("nij,nj->ni", tangent_frames(ray), seeds.normal)
    information = seeds.sigma**-2
    points = _Points(
        np.full(count, host),
        seeds.pixel,
        ray,
        seeds.inverse_depth,
        information,
        normal[:, :2] / normal[:, 2:],
        np.column_stack([seeds.inverse_depth, information]),
        _CONFIRMING_HITS * seeds.is_known,
        np.zeros(count, np.int64),
        np.zeros((count, _KEYFRAMES + 1, 3)),
        np.zeros((count, _KEYFRAMES + 1)),
    )
    return points[np.isfinite(points.slope.sum(axis=1))]


def _problem(p: _Points) -> tuple[Index1, Float2, Float1, Float2, Float3, Float2]:
    return p.host, p.ray, p.inverse_depth, p.prior, p.y, p.weight


def _in_last_view(poses: Float3, p: _Points, rho: Float1) -> tuple[Float3, Float2]:
    """[R|t] from each point's host, and q = R x + rho t."""
    from_host = (invert(poses[-1]) @ poses)[p.host, :3]
    return from_host, np.einsum("nij,nj->ni", from_host, np.column_stack([p.ray, rho]))


def _errors(poses: Float3, p: _Points, rho: Float1) -> Float1:
    q = _in_last_view(poses, p, rho)[1]
    return np.asarray(np.linalg.norm(unit_rows(q) - p.y[:, len(poses) - 1], axis=1))


def _measured_slopes(poses: Float3, p: _Points, found: Correspondences) -> Float2:
    """An affine gives its point's plane: |q| A = Y (R X^T + rho t slope^T), where the rows of X
    and Y span the rays' tangent planes. Without parallax it says nothing, and the slope stays."""
    from_host, q = _in_last_view(poses, p, p.inverse_depth)
    projected = tangent_frames(found.bearing)[:, :2] @ from_host
    parallax = p.inverse_depth[:, None] * projected[:, :, 3]
    turned = projected[:, :, :3] @ tangent_frames(p.ray)[:, :2].swapaxes(1, 2)
    measured = np.linalg.norm(q, axis=1)[:, None, None] * found.affine
    change = np.einsum(
        "ni,nij->nj", parallax, measured - turned - parallax[:, :, None] * p.slope[:, None]
    )
    return np.asarray(p.slope + change / ((parallax**2).sum(axis=1) + _AFFINE_SIGMA**2)[:, None])
