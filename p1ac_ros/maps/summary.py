"""A map described for people."""

from collections import Counter

import numpy as np

from p1ac_ros.geometry.camera import project_points
from p1ac_ros.geometry.poses import invert, transform
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.maps.uncertainty import view_disagreement_px
from p1ac_ros.support.arrays import Float1, Index1, unit_rows

FEW_POINTS = 50  # in a view

_MIN_VIEWS = 3
_MAX_SPARSE_SHARE = 0.2  # of the views
_MAX_REPROJECTION_PX = 1.0
_MIN_PARALLAX_DEG = 2.0


def summarize(described: OrientedPointMap) -> str:
    observations = described.observations
    per_view = points_per_view(described)
    sizes = Counter(f"{view.camera.width}x{view.camera.height}" for view in described.views)
    low, high = np.percentile(described.positions, [1, 99], axis=0)
    errors = _reprojection_errors(described)
    lines = {
        "features": described.feature_type,
        "retrieval": described.retrieval_method,
        "views": f"{len(described.views)} ({', '.join(sizes)})",
        "points": len(described.positions),
        "observations": f"{len(observations)} (a view has {per_view.min()} to {per_view.max()}, "
        f"median {np.median(per_view):.0f})",
        "extent": " x ".join(f"{side:.1f}" for side in high - low) + " m (1st to 99th percentile)",
        "reprojection": f"{np.median(errors):.2f} px (median, over points seen more than once)"
        if len(errors)
        else "no point is seen more than once",
        "disagreement": f"{view_disagreement_px(described):.2f} px (median, between views)",
    }
    return "\n".join(f"{name + ':':14}{value}" for name, value in lines.items())


def weaknesses(described: OrientedPointMap) -> list[str]:
    """What is likely to cost recall or accuracy, each with its remedy."""
    found, counts = [], points_per_view(described)
    if len(counts) < _MIN_VIEWS:
        found.append(f"it has fewer than {_MIN_VIEWS} views; add images from other places")
    sparse = np.flatnonzero(counts < FEW_POINTS)
    if len(sparse) > _MAX_SPARSE_SHARE * len(counts):
        found.append(
            f"{len(sparse)} of {len(counts)} views have fewer than {FEW_POINTS} points, such as "
            f"{described.views[sparse[0]].name!r}; check their sharpness, overlap and poses"
        )
    errors = _reprojection_errors(described)
    if len(errors) and np.median(errors) > _MAX_REPROJECTION_PX:
        found.append(
            f"the views disagree by {np.median(errors):.1f} px; "
            "check the calibration, or build with --refine"
        )
    parallax_deg = _parallax_deg(described)
    if np.median(parallax_deg) < _MIN_PARALLAX_DEG:
        found.append(
            f"its points are seen from only {np.median(parallax_deg):.1f} degrees apart, so their "
            "depths are rough; move the camera sideways, or give depth images"
        )
    return found


def points_per_view(described: OrientedPointMap) -> Index1:
    return np.bincount(described.observations.view, minlength=len(described.views))


def _parallax_deg(described: OrientedPointMap) -> Float1:
    """Twice the spread of each point's rays; infinite for one ray, whose depth was measured."""
    observations = described.observations
    centres = np.array([view.map_from_camera[:3, 3] for view in described.views])
    rays = unit_rows(described.positions[observations.point] - centres[observations.view])
    counts = np.bincount(observations.point)
    total = np.linalg.norm([np.bincount(observations.point, part) for part in rays.T], axis=0)
    spread = np.arccos(np.minimum(total / np.maximum(counts, 1), 1))
    return np.where(counts > 1, np.degrees(2 * spread), np.inf)


def _reprojection_errors(described: OrientedPointMap) -> Float1:
    observations = described.observations
    shared = np.bincount(observations.point)[observations.point] > 1
    starts = np.searchsorted(observations.view, np.arange(len(described.views) + 1))
    errors = np.empty(len(observations))
    for view, rows in zip(described.views, map(slice, starts, starts[1:]), strict=True):
        points = transform(
            invert(view.map_from_camera), described.positions[observations.point[rows]]
        )
        offsets = project_points(view.camera, points) - observations.pixel[rows]
        errors[rows] = np.linalg.norm(offsets, axis=1)
    return np.nan_to_num(errors[shared], nan=np.inf)
