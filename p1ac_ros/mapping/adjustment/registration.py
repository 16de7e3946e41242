"""A view's pose against another view's oriented points, by P1AC."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from p1ac_ros.features.description.matching import mutual_matches
from p1ac_ros.features.local_features import Features
from p1ac_ros.geometry.camera import Camera, focal_px, to_normalized
from p1ac_ros.geometry.correspondences import AffineCorrespondences
from p1ac_ros.geometry.linalg import inverse_2x2
from p1ac_ros.geometry.poses import invert, transform
from p1ac_ros.mapping.points import Points
from p1ac_ros.mapping.view_features import ViewFeatures
from p1ac_ros.robust.estimate import estimate_pose
from p1ac_ros.support.arrays import Byte2, Float2, Index2, Single2, unit_rows

_RATIO = 0.85
_THRESHOLD_PX = 4.0
_MIN_INLIERS = 20
_CELLS, _MIN_SPREAD = 5, 0.3


@dataclass(frozen=True, eq=False)
class Shot:
    """A view's features, and the points that it has for them in its own frame."""

    camera: Camera
    features: Features
    points: Points


def shots_of(views: ViewFeatures, triangulated: Points, measured: Sequence[Points]) -> list[Shot]:
    """The `measured` points are in each view's own frame."""
    rows = np.split(np.arange(len(triangulated.of_feature)), views.starts[1:-1])
    return [
        Shot(camera, features, own.completed_by(triangulated.of(mine).moved(invert(pose))))
        for camera, features, pose, own, mine in zip(
            views.cameras, views.features, views.map_from_camera, measured, rows, strict=True
        )
    ]


@dataclass(frozen=True, eq=False)
class Registration:
    reference_from_query: Float2
    inliers: Index2  # rows of the reference's features and of the query's

    def miss_of(self, reference_from_query: Float2, reference: Shot) -> float:
        """The angle by which another pose would misplace the inliers, in the median."""
        points = reference.points.positions[reference.points.of_feature[self.inliers[:, 0]]]
        own, other = (
            unit_rows(transform(invert(pose), points))
            for pose in (self.reference_from_query, reference_from_query)
        )
        return float(np.median(np.linalg.norm(own - other, axis=1)))

    def is_spread(self, query: Shot) -> bool:
        """Over more of the image than a person or a poster would fill."""
        cell = query.camera.width / _CELLS, query.camera.height / _CELLS
        cells = np.unique(query.features.pixel[self.inliers[:, 1]] // cell, axis=0)
        return len(cells) >= _MIN_SPREAD * _CELLS**2


def register(
    reference: Shot, query: Shot, to_unit: Callable[[Byte2], Single2]
) -> Registration | None:
    known = np.flatnonzero(reference.points.of_feature >= 0)
    descriptors = to_unit(reference.features.descriptor[known]), to_unit(query.features.descriptor)
    pairs, ratios = mutual_matches(*descriptors, _RATIO)
    if len(pairs) < _MIN_INLIERS:
        return None
    pairs = np.column_stack([known[pairs[:, 0]], pairs[:, 1]])[np.argsort(ratios)]
    (x, x_frame), (y, y_frame) = (
        _normalized(shot, rows) for shot, rows in zip((reference, query), pairs.T, strict=True)
    )
    point = reference.points.of_feature[pairs[:, 0]]
    depth, normal = reference.points.positions[point, 2], reference.points.normals[point]
    acs = AffineCorrespondences(x, y, y_frame @ inverse_2x2(x_frame), depth, normal)
    found = estimate_pose(acs, _THRESHOLD_PX / focal_px(query.camera))
    if found is None or found.inliers.sum() < _MIN_INLIERS:
        return None
    return Registration(invert(found.query_from_reference), pairs[found.inliers])


def _normalized(shot: Shot, rows: Index2) -> tuple[Float2, Float2]:
    points, jacobian = to_normalized(shot.camera, shot.features.pixel[rows])
    return points, jacobian @ shot.features.frame[rows]
