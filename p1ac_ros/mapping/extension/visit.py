"""A new visit's images, and where the localizer puts them."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from p1ac_ros.geometry.poses import invert
from p1ac_ros.geometry.rig import Rig
from p1ac_ros.localization.fusion.acceptance import RIVAL
from p1ac_ros.localization.localizer import RigLocalizer, lens_checks_of, restart
from p1ac_ros.localization.result import Result, Source, without_features
from p1ac_ros.mapping.adjustment.factor_graph import Anchor
from p1ac_ros.mapping.adjustment.mounts import ShotMounts
from p1ac_ros.mapping.adjustment.priors import Refinement, chained, steps_of
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Array, Float1, Float2, Float3
from p1ac_ros.support.images import GREY, decode_image, encode_jpeg, to_grey
from p1ac_ros.support.progress import Progress
from p1ac_ros.support.spool import Spool

_MAX_DISAGREEMENT = 0.25  # more is another unit or other axes, and no sensor's error
_WELL_APART = 10  # sigmas of a fix
_HINT_RADIUS = 1.0  # metres: aisles are about 2 m apart
_JPEG_QUALITY = 95

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Visit:
    images: Sequence[PosedImage]  # their poses are odometry's, or NaN
    stamps: Float1  # of each shot
    odometry_at: Callable[[Float1], Float3] | None = None
    #: The shots that do not follow the one before, each with a guess of its pose if there is one.
    starts: Mapping[int, Float2 | None] = field(default_factory=dict)


def localized(
    old: OrientedPointMap, visit: Visit, weights: Path | None, progress: Progress
) -> tuple[list[PosedImage], Refinement]:
    """The images with corrected lenses and in a chain of steps, and what is known of their poses.

    Odometry may refuse a look-alike only if it moves as the fixes do that are found without it.
    """
    mounts = ShotMounts.of([image.mounting for image in visit.images])
    odometry = mounts.shot_poses(np.array([image.map_from_camera for image in visit.images]))
    replay, unknown = _Replay(old, visit, mounts, weights, progress), np.full_like(odometry, np.nan)
    fixes, steps = judged = replay.there_and_back(odometry)
    if replay.has_refused and np.isfinite(odometry).any():
        judged = replay.there_and_back(unknown)
    if _odometry_error(odometry, judged[0]) > _MAX_DISAGREEMENT:
        _log.warning("the odometry does not move as the fixes do, and is left out; see p1ac check")
        odometry, (fixes, steps) = (
            unknown,
            judged if replay.has_refused else replay.there_and_back(unknown),
        )
    steps = np.where(np.isfinite(steps_of(odometry)), steps_of(odometry), steps)
    steps[[start - 1 for start in visit.starts if start]] = np.nan
    poses = chained(np.eye(4), np.where(np.isfinite(steps), steps, np.eye(4)))
    for first in np.flatnonzero(np.isfinite(odometry[:, 0, 0]))[:1]:
        poses = odometry[first] @ invert(poses[first]) @ poses
    # Visual odometry's steps are a start, but no news to an adjustment of the same images.
    has_fix = np.isin(np.arange(len(poses)), [fix.view for fix in fixes])
    steps[~(has_fix[:-1] & has_fix[1:]) & np.isnan(steps_of(odometry)[:, 0, 0])] = np.nan
    placed = zip(replay.with_right_lenses(), mounts.view_poses(poses), strict=True)
    at = visit.odometry_at if np.isfinite(odometry).any() else None
    known = Refinement(drifts=True, fixes=fixes, steps=steps, stamps=visit.stamps, poses_at=at)
    return [replace(image, map_from_camera=pose) for image, pose in placed], known


class _Replay:
    """The localizer's run through a visit. The source is read once."""

    def __init__(
        self,
        old: OrientedPointMap,
        visit: Visit,
        mounts: ShotMounts,
        weights: Path | None,
        progress: Progress,
    ) -> None:
        self._visit, self._shot, self._progress = visit, mounts.shot, progress
        keys = [*zip((image.camera for image in visit.images), mounts.camera.tolist(), strict=True)]
        self._camera = np.array(list(map([*dict.fromkeys(keys)].index, keys)))
        firsts = np.unique(self._camera, return_index=True)[1].tolist()
        images = [visit.images[view] for view in firsts]
        self._rig = Rig([image.camera for image in images], list(mounts.rig_from_view[firsts]))
        masks = [image.read_mask() if image.read_mask else None for image in images]
        self._localizer = RigLocalizer(old, self._rig, masks=masks, weights=weights)
        self._read: Spool[dict[int, bytes]] = Spool()
        self._clock, self.has_refused = 0.0, False

    def there_and_back(self, odometry: Float3) -> tuple[list[Anchor], Float3]:
        """The fixes, and the continuous pose's steps.

        On the way back, the estimator knows what it had yet to learn: where the visit began, which
        of two twins that was in, and the lens.
        """
        starts, count = {0: None, **self._visit.starts}, len(odometry)
        results: dict[int, Result] = {}
        steps = np.full((count - 1, 4, 4), np.nan)
        self._localizer.reset()
        for start, stop in pairwise([*sorted(starts), count]):
            passes = [there := self._run(range(start, stop), starts[start], odometry)]
            for last in [shot for shot in there if there[shot].map_from_rig is not None][-1:]:
                back = range(start, last + 1)[::-1]
                passes.append(self._run(back, there[last].map_from_rig, odometry))
            for each in passes:
                results |= each
                poses = {shot: own.continuous for shot, own in each.items() if own.continuous}
                for a, b in pairwise(poses):
                    if abs(a - b) == 1 and poses[b].source != Source.PREDICTION:
                        step = invert(poses[a].map_from_rig) @ poses[b].map_from_rig
                        steps[min(a, b)] = step if a < b else invert(step)
        return [
            Anchor(shot, result.map_from_rig, result.covariance, may_be_wrong=True)
            for shot, result in sorted(results.items())
            if result.map_from_rig is not None and result.covariance is not None
        ], steps

    def with_right_lenses(self) -> list[PosedImage]:
        checks = lens_checks_of(self._localizer)
        for finding in filter(None, (check.finding for check in checks)):
            _log.warning("%s", finding)
        own = zip(self._visit.images, self._camera.tolist(), strict=True)
        return [replace(image, camera=checks[camera].lens.camera) for image, camera in own]

    def _run(self, shots: range, near: Float2 | None, odometry: Float3) -> dict[int, Result]:
        """The results that have a continuous pose."""
        restart(self._localizer, near, _HINT_RADIUS, is_mended=False)
        results, stamps, self._clock = {}, self._visit.stamps, self._clock + 1
        for shot in self._progress(shots, "Localizing"):
            self._clock += abs(stamps[shot] - stamps[shot - shots.step]) if shot != shots[0] else 0
            own = odometry[shot] if np.isfinite(odometry[shot]).all() else None
            result = self._localizer.localize(self._images(shot), float(self._clock), own)
            self.has_refused |= own is not None and RIVAL in result.reason
            if result.continuous is not None:
                results[shot] = without_features(result)
        return results

    def _images(self, shot: int) -> list[Array | None]:
        if shot == len(self._read):
            views = np.flatnonzero(self._shot == shot).tolist()
            greys = {self._camera[v]: to_grey(self._visit.images[v].read_image()) for v in views}
            self._read.append({int(k): encode_jpeg(g, _JPEG_QUALITY) for k, g in greys.items()})
        own = self._read[shot]
        return [
            decode_image(own[k], GREY) if k in own else None for k in range(len(self._rig.cameras))
        ]


def _odometry_error(odometry: Float3, fixes: Sequence[Anchor]) -> float:
    """The median error of its shifts between fixes that are well apart, as a share of them."""
    apart, errors = list[Anchor](), []
    for fix in (fix for fix in fixes if np.isfinite(odometry[fix.view]).all()):
        shift = (fix.map_from_camera - apart[-1].map_from_camera)[:3, 3] if apart else None
        if shift is None or shift @ shift > _WELL_APART**2 * np.trace(fix.covariance[:3, :3]):
            apart.append(fix)
    for a, b in pairwise(apart):
        seen = (invert(a.map_from_camera) @ b.map_from_camera)[:3, 3]
        told = (invert(odometry[a.view]) @ odometry[b.view])[:3, 3]
        errors.append(np.linalg.norm(told - seen) / np.linalg.norm(seen))
    return float(np.median(errors)) if errors else 0.0
