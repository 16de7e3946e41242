"""Building a map from posed images."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from p1ac_ros.features.retrieval import retrieval_vector, train_vocabulary
from p1ac_ros.features.sift import FEATURE_TYPE, Features, detect_features, unit_descriptors
from p1ac_ros.geometry.poses import transform
from p1ac_ros.maps.contents import Observations, View
from p1ac_ros.maps.epipolar import Rays, match_along_epipolar_lines
from p1ac_ros.maps.from_depth import lift_by_depth
from p1ac_ros.maps.normals import cloud_normals
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.maps.pairs import choose_pairs
from p1ac_ros.maps.posed_image import PosedImage
from p1ac_ros.maps.sharpening import sharpened_pixels
from p1ac_ros.maps.triangulation import refit, triangulate
from p1ac_ros.support.arrays import Float2, Index1
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.images import encode_jpeg, to_grey
from p1ac_ros.support.progress import Progress, silently

_FEATURES_PER_VIEW = 2000
_JPEG_QUALITY = 92


class EmptyMapError(InputError):
    """The images were readable, but gave no point."""


@dataclass(frozen=True, eq=False)
class _Points:
    positions: Float2
    normals: Float2
    of_feature: Index1  # each feature's point, or -1


def build_map(images: Sequence[PosedImage], progress: Progress = silently) -> OrientedPointMap:
    """A feature's point comes from a depth image where that has one, else from triangulation."""
    encoded, features, measured = zip(*map(_examine, progress(images, "Detecting")), strict=True)
    descriptors = np.concatenate([found.descriptor for found in features])
    if not len(descriptors):
        raise EmptyMapError("the images have no features: they are blank, dark or too small")
    vocabulary = train_vocabulary(descriptors)
    views = tuple(
        View(
            image.name,
            image.camera,
            image.map_from_camera,
            jpeg,
            retrieval_vector(unit_descriptors(found.descriptor), found.radii_px, vocabulary),
        )
        for image, jpeg, found in zip(images, encoded, features, strict=True)
    )
    by_depth, (by_matching, sharpened) = _joined(measured), _triangulated(views, features, progress)
    detected = np.concatenate([found.pixel for found in features])
    pixels = np.where(by_depth.of_feature[:, None] >= 0, detected, sharpened)
    points = _preferring(by_depth, by_matching)
    kept = points.of_feature >= 0
    if not kept.any():
        raise EmptyMapError(
            "no point could be triangulated: the views must overlap, be taken from different "
            "places, and have camera-to-map poses of the optical frame"
        )
    observations = Observations(
        view=_view_of(features)[kept],
        point=points.of_feature[kept],
        pixel=pixels[kept],
        frame=np.concatenate([found.frame for found in features])[kept],
        descriptor=descriptors[kept],
    )
    return OrientedPointMap(
        FEATURE_TYPE, views, points.positions, points.normals, observations, vocabulary
    )


def _examine(image: PosedImage) -> tuple[bytes, Features, _Points]:
    grey = to_grey(image.read_image())
    features = detect_features(grey, _FEATURES_PER_VIEW)
    point_of = np.full(len(features), -1)
    positions = normals = np.empty((0, 3))
    if image.read_depth is not None:
        rows, positions, normals = lift_by_depth(image.camera, image.read_depth(), features.pixel)
        point_of[rows] = np.arange(len(rows))
    pose = image.map_from_camera
    points = _Points(transform(pose, positions), normals @ pose[:3, :3].T, point_of)
    return encode_jpeg(grey, _JPEG_QUALITY), features, points


def _triangulated(
    views: Sequence[View], features: Sequence[Features], progress: Progress
) -> tuple[_Points, Float2]:
    """The points, and every feature's pixel after sharpening."""
    rays, starts = _rays(views, features), np.cumsum([0, *map(len, features)])
    pairs = choose_pairs(
        np.array([view.map_from_camera for view in views]),
        np.array([view.retrieval for view in views]),
    )
    matches = [
        match_along_epipolar_lines(rays[first], rays[second]) + starts[[first, second]]
        for first, second in progress(pairs, "Matching")
    ]
    positions, point_of = triangulate(rays, np.concatenate([np.empty((0, 2), np.int64), *matches]))
    seen, to_camera = point_of >= 0, np.zeros_like(positions)
    np.subtract.at(to_camera, point_of[seen], np.concatenate([r.direction for r in rays])[seen])

    pixels, normals = (
        np.concatenate([f.pixel for f in features]),
        cloud_normals(positions, to_camera),
    )
    pixels[seen] = sharpened_pixels(
        views, _view_of(features)[seen], point_of[seen], pixels[seen], positions, normals, progress
    )
    moved = [
        dataclasses.replace(found, pixel=own)
        for found, own in zip(features, np.split(pixels, starts[1:-1]), strict=True)
    ]
    positions = refit(_rays(views, moved), positions, point_of)
    return _Points(positions, cloud_normals(positions, to_camera), point_of), pixels


def _rays(views: Sequence[View], features: Sequence[Features]) -> list[Rays]:
    return [
        Rays.of(found, view.camera, view.map_from_camera)
        for view, found in zip(views, features, strict=True)
    ]


def _view_of(features: Sequence[Features]) -> Index1:
    return np.repeat(np.arange(len(features)), [len(found) for found in features])


def _joined(parts: Sequence[_Points]) -> _Points:
    starts = np.cumsum([0, *(len(part.positions) for part in parts[:-1])])
    return _Points(
        np.concatenate([part.positions for part in parts]),
        np.concatenate([part.normals for part in parts]),
        np.concatenate(
            [
                np.where(part.of_feature >= 0, part.of_feature + start, -1)
                for part, start in zip(parts, starts, strict=True)
            ]
        ),
    )


def _preferring(first: _Points, second: _Points) -> _Points:
    """Two sets of points for the same features as one, without the points that lose them all."""
    both = _joined([first, second])
    of_first, of_second = both.of_feature.reshape(2, -1)
    point_of = np.where(of_first >= 0, of_first, of_second)
    seen = point_of >= 0
    used, point_of[seen] = np.unique(point_of[seen], return_inverse=True)
    return _Points(both.positions[used], both.normals[used], point_of)
