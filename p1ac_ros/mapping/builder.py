"""Building a map from posed images."""

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from p1ac_ros.features.extractors import Extractors, load_extractors
from p1ac_ros.features.local_features import DESCRIPTOR_SIZE
from p1ac_ros.features.retrieval.vlad import retrieval_vector, train_vocabulary
from p1ac_ros.mapping.adjustment.mounts import Mounts
from p1ac_ros.mapping.adjustment.pose_refinement import PoseRefiner, warn_of_loose_views
from p1ac_ros.mapping.adjustment.priors import Refinement
from p1ac_ros.mapping.depth.consistency import most_consistent
from p1ac_ros.mapping.depth.from_mesh import lift_by_surface
from p1ac_ros.mapping.feature_extraction import Extraction, extract_features
from p1ac_ros.mapping.points import Points, oriented
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.mapping.reduction.quantization import (
    rounded_embeddings,
    rounded_map,
    rounded_retrieval,
)
from p1ac_ros.mapping.reduction.thinning import thinned_map
from p1ac_ros.mapping.resampling import views_of
from p1ac_ros.mapping.triangulation.densification import densified
from p1ac_ros.mapping.triangulation.pairs import choose_pairs, match_pairs
from p1ac_ros.mapping.triangulation.repeated_structure import without_ambiguous_points
from p1ac_ros.mapping.triangulation.track_refinement import refined_pixels
from p1ac_ros.mapping.triangulation.tracks import refit, triangulate
from p1ac_ros.mapping.view_features import ViewFeatures
from p1ac_ros.mapping.workers import Workers, open_executor
from p1ac_ros.maps.contents import Observations, View
from p1ac_ros.maps.limits import check_cameras
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Float2, Index1, Single2
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress, silently


class EmptyMapError(InputError):
    """The images were readable, but gave no point."""


def build_map(
    images: Sequence[PosedImage],
    progress: Progress = silently,
    *,
    executor: Executor | None = None,
    refine: Refinement | bool = False,
    extractors: Extractors | None = None,
    thins: bool = True,
) -> OrientedPointMap:
    """A feature's point is measured where there is depth for it, and else triangulated.

    Images and depths are read in this thread, once and in order. The map does not depend on the
    `executor`. With `refine` the poses are corrected too, and a rig's views move as one.
    The `extractors` are by default SIFT and VLAD. If it `thins`, what is redundant is dropped.
    """
    if not images:
        raise EmptyMapError("there are no images to build a map from")
    images = [view for views in views_of(images) for view in views]
    check_cameras([image.camera for image in images])
    extractors = extractors or load_extractors()
    with open_executor() if executor is None else nullcontext(executor) as opened:
        known = Refinement() if refine is True else refine or None
        workers = Workers(opened, progress)
        extractions = extract_features(images, extractors.detect, workers)
        whole = rounded_map(map_of_extractions(images, extractions, extractors, workers, known))
    return thinned_map(whole) if thins else whole


def map_of_extractions(
    images: Sequence[PosedImage],
    extractions: Sequence[Extraction],
    extractors: Extractors,
    workers: Workers,
    refine: Refinement | None,
    vocabulary: Single2 | None = None,
) -> OrientedPointMap:
    features = [own.features for own in extractions]
    vocabulary, retrieval = _describe_views(extractions, extractors, vocabulary, workers.progress)
    views = [
        View(image.name, image.camera, image.map_from_camera, own.encoded_image, vector)
        for image, own, vector in zip(images, extractions, retrieval, strict=True)
    ]
    poses = np.array([view.map_from_camera for view in views])
    detected = ViewFeatures([view.camera for view in views], poses, features)
    by_depth, to_unit = [own.measured for own in extractions], extractors.unit_descriptors
    mounts = Mounts.of([image.mounting for image in images])
    refiner = PoseRefiner(refine, mounts, retrieval, by_depth, to_unit, workers) if refine else None
    if refiner:
        detected = refiner.roughly_adjusted(detected)
        views, pairs = _posed(views, detected), refiner.pairs(detected.map_from_camera)
    else:
        pairs = choose_pairs(poses, retrieval)
    view_features, triangulated = _triangulated(views, detected, pairs, workers, refiner)
    if refiner:
        views = _posed(views, view_features)
        warn_of_loose_views(view_features, triangulated.of_feature, mounts, [v.name for v in views])
    by_view = list(zip(images, extractions, view_features.map_from_camera, strict=True))
    lifted = [_measured(*own) for own in workers.progress(by_view, "Measuring")]
    readings = [Points.joined(each) for each in zip(*lifted, strict=False)]
    measured = most_consistent(view_features, readings, triangulated)
    pixels = np.where(measured.of_feature[:, None] >= 0, detected.pixels, view_features.pixels)
    points = measured.completed_by(triangulated)
    observations = _observations(view_features.with_pixels(pixels), points.of_feature)
    contents = densified(views, view_features, pairs, points, observations, workers)
    return OrientedPointMap(
        extractors.feature_type, tuple(views), *contents, vocabulary, extractors.retrieval_method
    )


def _describe_views(
    extractions: Sequence[Extraction],
    extractors: Extractors,
    vocabulary: Single2 | None,
    progress: Progress,
) -> tuple[Single2, Single2]:
    """The vocabulary, and each view's retrieval vector."""
    features, to_unit = [own.features for own in extractions], extractors.unit_descriptors
    if not any(map(len, features)):
        raise EmptyMapError("the images have no features: they are blank, dark or too small")
    if extractors.embed is None:
        if vocabulary is None:
            vocabulary = train_vocabulary(np.concatenate([f.descriptor for f in features]), to_unit)
        vectors = [
            retrieval_vector(to_unit(found.descriptor), found.radii_px, vocabulary)
            for found in progress(features, "Describing")
        ]
        return vocabulary, rounded_retrieval(np.array(vectors))
    # In this process, since the network is too large to travel with each task.
    vectors = [extractors.embed(own.image()) for own in progress(extractions, "Describing")]
    return np.empty((0, DESCRIPTOR_SIZE), np.float32), rounded_embeddings(np.array(vectors))


def _triangulated(
    views: Sequence[View],
    view_features: ViewFeatures,
    pairs: Sequence[tuple[int, int]],
    workers: Workers,
    refiner: PoseRefiner | None,
) -> tuple[ViewFeatures, Points]:
    """The features with refined pixels and perhaps refined poses, and their points."""
    rays = view_features.rays()
    matches = match_pairs(rays, pairs, workers, "Matching")
    positions, point_of = without_ambiguous_points(rays, *triangulate(rays, matches))
    rough = oriented(view_features, positions, point_of)
    pixels = refined_pixels(views, view_features.view_of, view_features.pixels, rough, workers)
    view_features = view_features.with_pixels(pixels)
    if refiner:
        view_features = refiner.adjusted(view_features, positions, point_of, matches)
    return view_features, oriented(
        view_features, refit(view_features.rays(), positions, point_of), point_of
    )


def _posed(views: Sequence[View], view_features: ViewFeatures) -> list[View]:
    return [
        replace(view, map_from_camera=pose)
        for view, pose in zip(views, view_features.map_from_camera, strict=True)
    ]


def _measured(image: PosedImage, extraction: Extraction, map_from_camera: Float2) -> list[Points]:
    pixels = extraction.features.pixel
    lifted = [lift_by_surface(s, image.camera, map_from_camera, pixels) for s in image.surfaces]
    return lifted or [extraction.measured.moved(map_from_camera)]


def _observations(view_features: ViewFeatures, point_of: Index1) -> Observations:
    kept = point_of >= 0
    if not kept.any():
        raise EmptyMapError(
            "no point could be triangulated: the views must overlap, be taken from different "
            "places, and have camera-to-map poses of the optical frame"
        )
    view_of, numbers = view_features.view_of[kept], np.flatnonzero(kept)
    # Filled view by view, since the descriptors are most of a large build's memory.
    frames = np.empty((len(numbers), 2, 2), np.float32)
    descriptors = np.empty((len(numbers), view_features.features[0].descriptor.shape[1]), np.uint8)
    for found, start in zip(view_features.features, view_features.starts, strict=False):
        rows = slice(*np.searchsorted(numbers, [start, start + len(found)]))
        own = numbers[rows] - start
        frames[rows], descriptors[rows] = found.frame[own], found.descriptor[own]
    return Observations(view_of, point_of[kept], view_features.pixels[kept], frames, descriptors)
