"""Checking descriptor matches against the images, which also measures their affines.

A detector's frames give scale and angle only. Aligning the view's patch gives the full affine, and
fails for most wrong matches.
"""

import numpy as np

from p1ac_ros.features.alignment.lucas_kanade import align_patches
from p1ac_ros.geometry.camera import to_normalized
from p1ac_ros.geometry.linalg import inverse_2x2
from p1ac_ros.localization.alignment.patch_search import correspondences_of
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.support.arrays import Float1
from p1ac_ros.support.timing import timed

_MIN_CORRELATION = 0.6
_RADIUS_PX = 1.4  # of a feature whose surroundings fill one patch
_COARSEST = 3


@timed("align")
def refined_matches(index: MapIndex, frame: Frame, matches: Correspondences) -> Correspondences:
    """The matches whose patches are found, best first."""
    observations = index.map.observations
    view_of, pixels = observations.view[matches.observation], index.observation_pixel
    from_normalized = inverse_2x2(to_normalized(frame.camera, matches.pixel)[1]) @ matches.affine
    parts: list[Correspondences] = []
    correlations: list[Float1] = [np.empty(0)]
    for view in np.unique(view_of).tolist():
        reference, rows = index.decoded(view)[0], np.flatnonzero(view_of == view)
        own = matches.observation[rows]
        to_view = to_normalized(reference.camera, pixels[own])[1]
        warp = from_normalized[rows] @ to_view
        radius = np.sqrt(np.abs(np.linalg.det(warp @ observations.frame[own])))
        levels = np.rint(np.log2(np.maximum(radius / _RADIUS_PX, 1)))
        levels = np.clip(levels, frame.noise.finest_level, _COARSEST)
        for level in np.unique(levels[np.isfinite(levels)]).astype(int).tolist():
            at = np.flatnonzero(levels == level)
            found = align_patches(
                reference.pyramid,
                pixels[own[at]],
                frame.pyramid,
                matches.pixel[rows[at]],
                warp[at],
                (level, level),
                _MIN_CORRELATION,
            )
            is_found = found.correlation > 0
            to_reference = inverse_2x2(to_view[at])
            parts.append(
                correspondences_of(
                    frame, own[at], found.pixel, found.warp, found.variance, to_reference
                )[is_found]
            )
            correlations.append(found.correlation[is_found])
    return Correspondences.joined(parts)[np.argsort(-np.concatenate(correlations), kind="stable")]
