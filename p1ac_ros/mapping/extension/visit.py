"""A new visit's images, their fixes, and which of its other sensors agree with those."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from p1ac_ros.geometry.camera import depths_of
from p1ac_ros.geometry.poses import invert, transform
from p1ac_ros.localization.fusion.acceptance import RIVAL
from p1ac_ros.localization.localizer import Localizer, checks_of
from p1ac_ros.localization.result import Result, inlier_features_of
from p1ac_ros.mapping.adjustment.factor_graph import Anchor
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.progress import Progress

_MAX_DISAGREEMENT = 0.25  # more is another unit or other axes, and no sensor's error
_SAMPLES = 10
_WELL_APART = 10  # sigmas of a fix

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Visit:
    images: Sequence[PosedImage]  # of one camera; their poses are odometry's, or NaN
    stamps: Sequence[float]


def localized(
    old: OrientedPointMap, visit: Visit, weights: Path | None, progress: Progress
) -> tuple[list[PosedImage], dict[int, Anchor]]:
    """The images with a corrected lens, and without odometry or depth that the fixes belie."""
    images, given = list(visit.images), visit.images[0].camera
    fixes, ratios = _fixes(localizer := Localizer(old, given, weights=weights), visit, progress)
    check = checks_of(localizer)[0]
    if check.finding:
        _log.warning("%s", check.finding)
    if (camera := check.lens.camera) != given:  # the first fixes were of another lens
        localizer = Localizer(old, camera, {"calibration.lens": "keep"}, weights=weights)
        fixes, ratios = _fixes(localizer, visit, progress)
        images = [replace(image, camera=camera) for image in images]
    if ratios and abs(np.log(ratio := np.median(ratios))) > _MAX_DISAGREEMENT:
        _log.warning("the depth images read %.3g times the map's depths, and are left out", ratio)
        images = [replace(image, read_depth=None) for image in images]
    if _odometry_error(images, fixes) > _MAX_DISAGREEMENT:
        _log.warning("the odometry does not move as the fixes do, and is left out; see p1ac check")
        images = _without_odometry(images)
    return images, fixes


def _fixes(
    localizer: Localizer, visit: Visit, progress: Progress
) -> tuple[dict[int, Anchor], list[float]]:
    """With the ratio of the depth images to the map, at the first few.

    Odometry may refuse a look-alike only if it moves as the fixes do that are found without it.
    """
    fixes, ratios, has_refused = {}, list[float](), False
    for view in progress(range(len(visit.images)), "Localizing"):
        image = visit.images[view]
        odometry = image.map_from_camera if np.isfinite(image.map_from_camera).all() else None
        result = localizer.localize(image.read_image(), visit.stamps[view], odometry)
        has_refused |= odometry is not None and RIVAL in result.reason
        if result.map_from_camera is not None and result.covariance is not None:
            fixes[view] = Anchor(view, result.map_from_camera, result.covariance)
            if len(ratios) < _SAMPLES:
                ratios += _depth_ratio(image, result)
    if has_refused:
        localizer.reset()
        alone = _fixes(localizer, Visit(_without_odometry(visit.images), visit.stamps), progress)
        if _odometry_error(visit.images, alone[0]) > _MAX_DISAGREEMENT:
            return alone
    return fixes, ratios


def _without_odometry(images: Sequence[PosedImage]) -> list[PosedImage]:
    return [replace(image, map_from_camera=np.full((4, 4), np.nan)) for image in images]


def _depth_ratio(image: PosedImage, result: Result) -> list[float]:
    if image.read_depth is None or result.map_from_camera is None:
        return []
    inliers, depth = inlier_features_of(result), image.read_depth()
    columns, rows = np.clip(inliers.pixel.astype(int), 0, np.array(depth.shape[::-1]) - 1).T
    points = transform(invert(result.map_from_camera), inliers.position)
    ratios = depth[rows, columns] / depths_of(image.camera, points)
    return [float(np.median(ratios[ratios > 0]))] if (ratios > 0).any() else []


def _odometry_error(images: Sequence[PosedImage], fixes: dict[int, Anchor]) -> float:
    """The median error of its shifts between fixes that are well apart, as a share of them."""
    views, errors = [v for v in fixes if np.isfinite(images[v].map_from_camera).all()], []
    apart = views[:1]
    for view in views:
        shift = (fixes[view].map_from_camera - fixes[apart[-1]].map_from_camera)[:3, 3]
        if shift @ shift > _WELL_APART**2 * np.trace(fixes[view].covariance[:3, :3]):
            apart.append(view)
    for a, b in pairwise(apart):
        seen = (invert(fixes[a].map_from_camera) @ fixes[b].map_from_camera)[:3, 3]
        told = (invert(images[a].map_from_camera) @ images[b].map_from_camera)[:3, 3]
        errors.append(np.linalg.norm(told - seen) / np.linalg.norm(seen))
    return float(np.median(errors)) if errors else 0.0
