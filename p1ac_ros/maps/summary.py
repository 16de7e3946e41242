"""A map described for people."""

from collections import Counter

import numpy as np

from p1ac_ros.geometry.camera import project_points
from p1ac_ros.geometry.poses import invert, transform
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Float1


def summarize(described: OrientedPointMap) -> str:
    observations = described.observations
    per_view = np.bincount(observations.view, minlength=len(described.views))
    sizes = Counter(f"{view.camera.width}x{view.camera.height}" for view in described.views)
    low, high = np.percentile(described.positions, [1, 99], axis=0)
    errors = _reprojection_errors(described)
    lines = {
        "features": described.feature_type,
        "views": f"{len(described.views)} ({', '.join(sizes)})",
        "points": len(described.positions),
        "observations": f"{len(observations)} (a view has {per_view.min()} to {per_view.max()}, "
        f"median {np.median(per_view):.0f})",
        "extent": " x ".join(f"{side:.1f}" for side in high - low) + " m (1st to 99th percentile)",
        "reprojection": f"{np.median(errors):.2f} px (median, over points seen more than once)"
        if len(errors)
        else "no point is seen more than once",
    }
    return "\n".join(f"{name + ':':14}{value}" for name, value in lines.items())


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
