"""Aligning the map's own patches to a frame, so that error cannot accumulate."""

from dataclasses import dataclass, replace

import numpy as np

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.localization.alignment.patch_search import Search, search_views
from p1ac_ros.localization.alignment.patch_selection import select_patches
from p1ac_ros.localization.alignment.visibility import REGIONS, occupied_cells, region_of
from p1ac_ros.localization.correspondences import NO_CORRESPONDENCES, Correspondences
from p1ac_ros.localization.fix import Support
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.settings import TrackingSettings
from p1ac_ros.support.arrays import Float2, Index1
from p1ac_ros.support.jit import kernel
from p1ac_ros.support.timing import timed

# A region counts if this many patches were searched for in it, and is covered if this share of
# them are inliers. Less lets chance cover a region, and more loses those with little texture.
_MIN_SEARCHED, _MIN_REGION_RATIO = 3, 0.1
_CELLS = 8  # a side of the grid that measures the share of the image


@dataclass(frozen=True, eq=False)
class MapAlignment:
    camera: Camera
    searched: Index1  # observations, ascending
    predicted: Float2  # their pixels
    found: Correspondences

    def support(self, inliers: Index1) -> Support:
        """Of a pose whose inliers are these observations."""
        rows = np.searchsorted(self.searched, inliers)
        coverage = _coverage(self.predicted, rows, self.camera.width, self.camera.height)
        cell = self.camera.width / _CELLS, self.camera.height / _CELLS
        share = occupied_cells(self.predicted.take(rows, axis=0), *cell) / _CELLS**2
        return Support(len(inliers), len(self.searched), coverage, share)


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
        kept: Index1 = NO_CORRESPONDENCES.observation,
    ) -> MapAlignment:
        """Search for `effort` times `tracking.features` patches, and favour those in `kept`."""
        budget = replace(self.settings, features=round(effort * self.settings.features))
        wanted, predicted = select_patches(self.index, frame, predicted_pose, kept, budget)
        found = self._search(frame, predicted_pose, wanted, how)
        return MapAlignment(frame.camera, wanted, predicted, found)

    @timed("align")
    def _search(self, frame: Frame, pose: Float2, wanted: Index1, how: Search) -> Correspondences:
        return search_views(self.index, wanted, frame, pose, how)


@kernel
def _coverage(searched: Float2, inliers: Index1, width: int, height: int) -> float:
    """Of the image's regions in which patches were searched for, the share that has inliers."""
    tried, found = np.zeros(REGIONS**2), np.zeros(REGIONS**2)
    for i in range(len(searched)):
        tried[region_of(searched[i, 0], searched[i, 1], width, height)] += 1
    for i in inliers:
        found[region_of(searched[i, 0], searched[i, 1], width, height)] += 1
    counted = covered = 0
    for k in range(REGIONS**2):
        if tried[k] >= _MIN_SEARCHED:
            counted += 1
            covered += found[k] >= max(2, _MIN_REGION_RATIO * tried[k])
    return covered / max(counted, 1)
