"""Building a map from posed images."""

import logging
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from p1ac_ros.features.retrieval import retrieval_vector, train_vocabulary
from p1ac_ros.features.sift import FEATURE_TYPE, Features, unit_descriptors
from p1ac_ros.maps.contents import Observations, View
from p1ac_ros.maps.examination import Examined, examine_images
from p1ac_ros.maps.extension import extended
from p1ac_ros.maps.from_mesh import lift_by_surface
from p1ac_ros.maps.limits import check_cameras
from p1ac_ros.maps.normals import cloud_normals
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.maps.pairs import choose_pairs, match_pairs
from p1ac_ros.maps.points import Points
from p1ac_ros.maps.posed_image import PosedImage
from p1ac_ros.maps.refinement import adjusted, roughly_adjusted, warn_of_loose_views
from p1ac_ros.maps.rounding import rounded_map, rounded_retrieval
from p1ac_ros.maps.sharpening import sharpened_pixels
from p1ac_ros.maps.survey import Survey
from p1ac_ros.maps.triangulation import refit, triangulate
from p1ac_ros.maps.twins import without_twins
from p1ac_ros.maps.workers import Workers, open_executor
from p1ac_ros.support.arrays import Float2, Index1, Single2
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress, silently

_MIN_COMPARED = 50
_MAX_DISAGREEMENT = 0.1

_log = logging.getLogger(__name__)


class EmptyMapError(InputError):
    """The images were readable, but gave no point."""


def build_map(
    images: Sequence[PosedImage],
    progress: Progress = silently,
    *,
    executor: Executor | None = None,
    refine: bool = False,
) -> OrientedPointMap:
    """A feature's point is measured where there is depth for it, and else triangulated.

    Images and depths are read in this thread, once and in order. The map does not depend on the
    `executor`. With `refine` the poses are corrected too, within their own frame and scale.
    """
    if not images:
        raise EmptyMapError("there are no images to build a map from")
    check_cameras([image.camera for image in images])
    with open_executor() if executor is None else nullcontext(executor) as opened:
        return _build(images, Workers(opened, progress), refine)


def _build(images: Sequence[PosedImage], workers: Workers, refine: bool) -> OrientedPointMap:
    examined = examine_images(images, workers)
    features = [own.features for own in examined]
    vocabulary, retrieval = _describe_views(features, workers.progress)
    views = [
        View(image.name, image.camera, image.map_from_camera, own.encoded_image, vector)
        for image, own, vector in zip(images, examined, retrieval, strict=True)
    ]
    given = np.array([view.map_from_camera for view in views])
    survey = Survey([view.camera for view in views], given, features)
    detected, pairs = survey.pixels, choose_pairs(given, retrieval)
    if refine:
        survey = roughly_adjusted(survey, pairs, workers)
        views = _posed(views, survey)

    rays = survey.rays()
    positions, point_of = triangulate(rays, match_pairs(rays, pairs, workers, "Matching"))
    positions, point_of = without_twins(rays, positions, point_of)
    del rays
    rough = _oriented(survey, positions, point_of)
    survey = survey.with_pixels(sharpened_pixels(views, survey.view_of, detected, rough, workers))
    if refine:
        survey = adjusted(survey, given, positions, point_of)
        views = _posed(views, survey)
        warn_of_loose_views(survey, point_of, [view.name for view in views])
    triangulated = _oriented(survey, refit(survey.rays(), positions, point_of), point_of)

    by_view = list(zip(images, examined, survey.map_from_camera, strict=True))
    measured = Points.joined([_measured(*own) for own in workers.progress(by_view, "Measuring")])
    _compare_depths(survey, measured, triangulated)
    pixels = np.where(measured.of_feature[:, None] >= 0, detected, survey.pixels)
    points = measured.completed_by(triangulated)
    observations = _observations(survey.with_pixels(pixels), points.of_feature)
    contents = extended(views, survey, pairs, points, observations, workers)
    return rounded_map(OrientedPointMap(FEATURE_TYPE, tuple(views), *contents, vocabulary))


def _describe_views(features: Sequence[Features], progress: Progress) -> tuple[Single2, Single2]:
    """The vocabulary, and each view's retrieval vector."""
    if not any(map(len, features)):
        raise EmptyMapError("the images have no features: they are blank, dark or too small")
    vocabulary = train_vocabulary(np.concatenate([found.descriptor for found in features]))
    vectors = [
        retrieval_vector(unit_descriptors(found.descriptor), found.radii_px, vocabulary)
        for found in progress(features, "Describing")
    ]
    return vocabulary, rounded_retrieval(np.array(vectors))


def _posed(views: Sequence[View], survey: Survey) -> list[View]:
    return [
        replace(view, map_from_camera=pose)
        for view, pose in zip(views, survey.map_from_camera, strict=True)
    ]


def _oriented(survey: Survey, positions: Float2, point_of: Index1) -> Points:
    seen, to_camera = point_of >= 0, np.zeros_like(positions)
    directions = np.concatenate([rays.direction for rays in survey.rays()])
    np.subtract.at(to_camera, point_of[seen], directions[seen])
    return Points(positions, cloud_normals(positions, to_camera), point_of)


def _measured(image: PosedImage, examined: Examined, map_from_camera: Float2) -> Points:
    if image.surface is None:
        return examined.measured.moved(map_from_camera)
    return lift_by_surface(image.surface, image.camera, map_from_camera, examined.features.pixel)


def _compare_depths(survey: Survey, measured: Points, triangulated: Points) -> None:
    """Depth in other units or another frame than the poses' gives a map that only looks sound."""
    both = (measured.of_feature >= 0) & (triangulated.of_feature >= 0)
    if both.sum() < _MIN_COMPARED:
        return
    centres = survey.map_from_camera[survey.view_of[both], :3, 3]
    given, found = (
        np.linalg.norm(points.positions[points.of_feature[both]] - centres, axis=1)
        for points in (measured, triangulated)
    )
    if np.median(np.abs(np.log(given / found))) > _MAX_DISAGREEMENT:
        _log.warning(
            "the depth images or the mesh disagree with the poses, and put points at %.3g times "
            "their triangulated distance (median); check their units and frame",
            np.median(given / found),
        )


def _observations(survey: Survey, point_of: Index1) -> Observations:
    kept = point_of >= 0
    if not kept.any():
        raise EmptyMapError(
            "no point could be triangulated: the views must overlap, be taken from different "
            "places, and have camera-to-map poses of the optical frame"
        )
    by_view = list(zip(survey.features, np.split(kept, survey.starts[1:-1]), strict=True))
    return Observations(
        view=survey.view_of[kept],
        point=point_of[kept],
        pixel=survey.pixels[kept],
        frame=np.concatenate([found.frame[rows] for found, rows in by_view]),
        descriptor=np.concatenate([found.descriptor[rows] for found, rows in by_view]),
    )
