"""The similarity between one camera's poses in the map and in another frame."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import rotation_angle
from p1ac_ros.io.trajectory import Trajectory
from p1ac_ros.localization.localizer import Localizer
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.reports.alignment import align
from p1ac_ros.reports.registration.fit import MAX_ERROR, Fit
from p1ac_ros.reports.scoring import Tolerance
from p1ac_ros.support.arrays import Array, Float2, Float3
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress, silently

#: (N, 2, 4, 4): each pose in the map, and in the other frame.
PosePairs = Float3

_MIN_PAIRS = 3
_CACHED_CAMERAS = 4
_MAX_IMAGES = 200  # more average more noise away, and one outside the map takes up to a second
_MAX_ANGLE_DEG = 10.0  # passes a rough mounting, but not a body's axes for a camera's
# Of the poses must agree, and must for no warning. Less bears with a localizer that was lost for
# longer, but also with a trajectory that is bent.
_MIN_SHARE, _SOUND_SHARE = 2 / 3, 0.9
_MAX_SCALE_DOUBT = 0.1  # the residuals against the path's radius; less needs a longer drive
_MAX_WHEEL_DOUBT = 0.02  # the same, to beat the scale that a map has by its wheels

_log = logging.getLogger(__name__)


def localized_pairs(
    images: Sequence[PosedImage],
    localizer_for: Callable[[Camera, Array | None], Localizer],
    progress: Progress = silently,
) -> PosePairs:
    """Each image is relocalized, so that one wrong pose cannot lead to the next."""
    rows = np.linspace(0, len(images) - 1, min(len(images), _MAX_IMAGES)).round().astype(int)
    pairs = []

    @lru_cache(_CACHED_CAMERAS)
    def latest(camera: Camera, read_mask: Callable[[], Array] | None) -> Localizer:
        return localizer_for(camera, read_mask() if read_mask else None)

    for row in progress(rows.tolist(), "Localizing"):
        image = images[row]
        localizer = latest(image.camera, image.read_mask)
        localizer.reset()
        if (pose := localizer.localize(image.read_image(), row).map_from_camera) is not None:
            pairs.append((pose, image.map_from_camera))
    if len(pairs) < _MIN_PAIRS:
        raise InputError(
            f"only {len(pairs)} of {len(rows)} images were localized in the map, and an alignment "
            f"needs {_MIN_PAIRS}; is it of the same place?"
        )
    return np.array(pairs)


def stamped_pairs(in_map: Trajectory, in_other: Trajectory) -> PosePairs:
    both = zip(in_map.map_from_camera, map(in_other.at, in_map.stamps), strict=True)
    pairs = [(pose, other) for pose, other in both if other is not None]
    if len(pairs) < _MIN_PAIRS:
        first, second = (f"{t.stamps[0]:.3f} to {t.stamps[-1]:.3f} s" for t in (in_map, in_other))
        raise InputError(
            f"only {len(pairs)} poses are at the same time, and an alignment needs {_MIN_PAIRS}; "
            f"the first runs from {first}, and the second from {second}"
        )
    return np.array(pairs)


def fit_poses(pairs: PosePairs, max_error: float, *, with_scale: bool) -> Fit:
    poses, targets = pairs[:, 0], pairs[:, 1]
    similarity = align(poses, targets, Tolerance(), with_scale=with_scale)
    moved = similarity(poses)
    distances = np.linalg.norm(moved[:, :3, 3] - targets[:, :3, 3], axis=1)
    angles = np.degrees(rotation_angle(moved, targets))
    agrees = (distances <= max_error) & (angles <= _MAX_ANGLE_DEG)
    evidence = (
        f"{agrees.sum()} of {len(pairs)} poses agree "
        f"within {max_error:g} m and {_MAX_ANGLE_DEG:g} degrees"
    )
    if agrees.sum() < max(_MIN_SHARE * len(pairs), _MIN_PAIRS):
        raise InputError(
            f"only {evidence} (median {np.median(distances):.2f} m, {np.median(angles):.1f} "
            "degrees); both must be of the camera's optical frame on the same drive, in frames "
            f"that are not mirrored{'' if with_scale else ' and have the same scale'}. "
            "For rough poses, raise --max-error"
        )
    radius, noise = _radius(targets[agrees, :3, 3]), np.median(distances[agrees])
    if with_scale and noise >= _MAX_SCALE_DOUBT * radius:
        raise InputError(
            f"the camera stays within about {radius:.2g} m, too little to tell the scale from "
            f"poses that differ by {noise:.2g} m; drive farther, or give --keep-scale"
        )
    if agrees.mean() < _SOUND_SHARE:
        _log.warning("only %s; the map or the trajectory may be bent", evidence)
    return Fit(similarity, evidence, distances[agrees], angles[agrees])


def fit_maps(pairs: PosePairs) -> Fit:
    """Two maps' wheels differ by a few percent, which only a long stretch in common can tell."""
    with suppress(InputError):
        fit = fit_poses(pairs, MAX_ERROR, with_scale=True)
        if np.median(fit.distances) < _MAX_WHEEL_DOUBT * _radius(pairs[:, 1, :3, 3]):
            return fit
    return fit_poses(pairs, MAX_ERROR, with_scale=False)


def _radius(points: Float2) -> float:
    return float(np.sqrt(points.var(axis=0).sum()))
