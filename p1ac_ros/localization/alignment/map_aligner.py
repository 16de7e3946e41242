"""Aligning the map's own patches to a frame, so that error cannot accumulate."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from p1ac_ros.localization.alignment.patch_search import (
    Search,
    make_templates,
    search_templates,
    search_views,
    still_fit,
)
from p1ac_ros.localization.alignment.patch_selection import select_patches, still_visible
from p1ac_ros.localization.alignment.visibility import REGIONS, occupied_cells, region_of
from p1ac_ros.localization.correspondences import NO_CORRESPONDENCES, Correspondences
from p1ac_ros.localization.fix import Fix, ImageSupport, Selection, Support
from p1ac_ros.localization.frames import CameraImage, Frame
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.settings import TrackingSettings
from p1ac_ros.support.arrays import Float1, Float2, Index1, Mask1
from p1ac_ros.support.jit import kernel
from p1ac_ros.support.timing import timed

# A region counts if this many patches were due in it, and is covered if this share of
# them are inliers. Less lets chance cover a region, and more loses those with little texture.
_MIN_DUE, _MIN_REGION_RATIO = 3, 0.1
_CELLS = 8  # a side of the grid that measures the share of an ordinary camera's image
_MAX_AGE = 7  # more images share one selection: faster, and slower to take in what comes into view
_MORE_VIEWS = 4  # times as many, for any greater effort: fewer lose a heading that few views had
_NONE = NO_CORRESPONDENCES.observation


class Searched(NamedTuple):
    image: CameraImage
    selection: Selection
    predicted: Float2  # their pixels
    chances: Float1  # to be found: a miss counts against a pose only by that much

    def support(self, found: Index1, is_inlier: Mask1) -> ImageSupport:
        rows, camera = self.selection.observations.searchsorted(found), self.image.camera
        counts = _counts(self.predicted, self.chances, rows, is_inlier, camera.width, camera.height)
        rows = rows[is_inlier]
        cells = round(_CELLS * math.sqrt(self.image.breadth))
        cell = camera.width / cells, camera.height / cells
        share = min(occupied_cells(self.predicted.take(rows, 0), *cell) / _CELLS**2, 1.0)
        return ImageSupport(len(rows), len(found), *counts, share, self.selection)


@dataclass(frozen=True, eq=False)
class MapAlignment:
    searched: Sequence[Searched]
    found: Correspondences  # by ascending key

    def support(self, is_inlier: Mask1) -> Support:
        """Of a pose whose inliers are these of the patches that were found."""
        found, by_camera = self.found, {}
        for each in self.searched:
            own = found.camera == each.image.number if len(self.searched) > 1 else slice(None)
            by_camera[each.image.number] = each.support(found.observation[own], is_inlier[own])
        return Support.of(by_camera)

    def shifts(self) -> Float1:
        """How far each patch was found from where it was expected."""
        found = self.found
        predicted = [
            s.predicted[
                s.selection.observations.searchsorted(
                    found.observation[found.camera == s.image.number]
                )
            ]
            for s in self.searched
        ]
        return np.asarray(np.linalg.norm(found.pixel - np.concatenate(predicted), axis=1))


@dataclass(frozen=True, eq=False)
class MapAligner:
    index: MapIndex
    settings: TrackingSettings

    def align(
        self,
        frame: Frame,
        predicted_pose: Float2,
        how: Search,
        effort: float = 1.0,
        previous: Mapping[int, Fix] | None = None,
        is_steady: bool = False,
    ) -> MapAlignment:
        """Search for `effort` times `tracking.features` patches, and more in a wider field of view.

        `previous` has the last fix of each camera that saw the map, whose inliers are favoured.
        While the view `is_steady`, the patches are chosen and warped anew only now and then.
        """
        previous, searched, found = previous or {}, [], []
        for image, share in zip(frame.images, frame.efforts(previous), strict=True):
            pose, last = predicted_pose @ image.rig_from_camera, previous.get(image.number)
            budget = round(share * effort * self.settings.features)
            # A blur that is known is drawn into each frame's own templates.
            keeps = is_steady and image.exposure_turn is None
            if keeps and last and (old := _lasting_selection(last, image, pose, budget)):
                wanted, *expected = still_visible(self.index, image, pose, old.observations)
                selection = Selection(wanted, budget, old.age + 1, old.templates)
            else:
                kept = last.inliers.observation if last else _NONE
                views = math.ceil(share * (_MORE_VIEWS if effort > 1 else 1) * self.settings.views)
                wanted, *expected = select_patches(self.index, image, pose, kept, budget, views)
                templates = None
                if keeps and len(wanted):
                    templates = make_templates(self.index, wanted, image, pose, how.levels)
                selection = Selection(wanted, budget, 0, templates)
            searched.append(Searched(image, selection, *expected))
            found.append(self._search(image, pose, selection, how))
        return MapAlignment(searched, Correspondences.joined(found))

    @timed("align")
    def _search(
        self, image: CameraImage, pose: Float2, selection: Selection, how: Search
    ) -> Correspondences:
        wanted, templates = selection.observations, selection.templates
        if templates is None:
            return search_views(self.index, wanted, image, pose, how)
        return search_templates(self.index, templates, wanted, image, pose)


def _lasting_selection(
    last: Fix, image: CameraImage, pose: Float2, budget: int
) -> Selection | None:
    old = last.support.by_camera[image.number].selection
    if old.templates is None or old.budget != budget or old.age >= _MAX_AGE:
        return None
    return old if still_fit(old.templates, image, pose, last.scene_distance) else None


@kernel
def _counts(
    pixels: Float2, chances: Float1, found: Index1, is_inlier: Mask1, width: int, height: int
) -> tuple[float, int, int]:
    """How many patches were due, how many regions have inliers, and how many should have."""
    due, inliers, weights = np.zeros(REGIONS**2), np.zeros(REGIONS**2), chances.copy()
    for k, i in enumerate(found):
        inliers[region_of(pixels[i, 0], pixels[i, 1], width, height)] += is_inlier[k]
        weights[i] = 1
    for i in range(len(pixels)):
        due[region_of(pixels[i, 0], pixels[i, 1], width, height)] += weights[i]
    counted = covered = 0
    for k in range(REGIONS**2):
        if due[k] >= _MIN_DUE:
            counted += 1
            covered += inliers[k] >= max(2, _MIN_REGION_RATIO * due[k])
    return due.sum(), covered, counted
