"""Building a map from posed images."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from p1ac_ros.features.extractors import Extractors, load_extractors
from p1ac_ros.features.local_features import DESCRIPTOR_SIZE
from p1ac_ros.features.retrieval import retrieval_vector, train_vocabulary
from p1ac_ros.geometry.poses import invert
from p1ac_ros.mapping.adjustment.bundles import distances_of
from p1ac_ros.mapping.adjustment.history import History
from p1ac_ros.mapping.adjustment.mounts import ShotMounts
from p1ac_ros.mapping.adjustment.pose_refinement import PoseRefiner, RoughViews
from p1ac_ros.mapping.adjustment.priors import Refinement
from p1ac_ros.mapping.adjustment.registration import shots_of
from p1ac_ros.mapping.adjustment.rounds import Scene
from p1ac_ros.mapping.adjustment.step_check import are_bridged
from p1ac_ros.mapping.adjustment.trusted_poses import objection
from p1ac_ros.mapping.depth.consistency import in_unit_of_poses, most_consistent
from p1ac_ros.mapping.depth.from_mesh import lift_by_surface
from p1ac_ros.mapping.feature_extraction import Extraction, extract_features
from p1ac_ros.mapping.points import Points, oriented
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.mapping.reduction.quantization import (
    rounded_embeddings,
    rounded_map,
    rounded_retrieval,
)
from p1ac_ros.mapping.reduction.repeats import are_repeats
from p1ac_ros.mapping.reduction.thinning import thinned_map
from p1ac_ros.mapping.resampling import views_of
from p1ac_ros.mapping.triangulation.densification import densified
from p1ac_ros.mapping.triangulation.pairs import choose_pairs, match_pairs
from p1ac_ros.mapping.triangulation.repeated_structure import without_ambiguous_points
from p1ac_ros.mapping.triangulation.track_refinement import refined_pixels
from p1ac_ros.mapping.triangulation.tracks import refit, triangulate
from p1ac_ros.mapping.verdict import pieces_by_points
from p1ac_ros.mapping.view_features import ViewFeatures
from p1ac_ros.mapping.workers import Workers, open_executor
from p1ac_ros.maps.contents import Observations, View
from p1ac_ros.maps.limits import check_cameras
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Float2, Float3, Index1, Mask1, Single2
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress, silently
from p1ac_ros.support.spool import Spool

_log = logging.getLogger(__name__)


class EmptyMapError(InputError):
    """The images were readable, but gave no point."""


@dataclass(frozen=True, eq=False)
class Built:
    map: OrientedPointMap
    history: History
    shot: Index1  # of each view, as the given images count them
    map_from_rig: Float3  # of each view


@dataclass(frozen=True, eq=False)
class Recipe:
    extractors: Extractors
    refine: Refinement | None = None
    #: In place of trusting poses that the images contradict.
    rescue: Refinement | None = None
    drops_repeats: bool = True
    vocabulary: Single2 | None = None


def build_map(
    images: Sequence[PosedImage],
    progress: Progress = silently,
    *,
    executor: Executor | None = None,
    refine: Refinement | bool = False,
    extractors: Extractors | None = None,
    thins: bool = True,
) -> OrientedPointMap:
    """With `refine` the poses are corrected too, and a rig's views move as one.

    The `extractors` are by default SIFT and VLAD. If it `thins`, what is redundant is dropped.
    """
    known = Refinement() if refine is True else refine or None
    recipe = Recipe(extractors or load_extractors(), known, drops_repeats=thins)
    with open_executor() if executor is None else nullcontext(executor) as opened:
        whole = build(images, recipe, Workers(opened, progress)).map
    return thinned_map(whole) if thins else whole


def build(images: Sequence[PosedImage], recipe: Recipe, workers: Workers) -> Built:
    """A feature's point is measured where there is depth for it, and else triangulated.

    Images and depths are read in this thread, once and in order. The map does not depend on the
    `workers`. Only the views that stay are ever in memory whole.
    """
    if not images:
        raise EmptyMapError("there are no images to build a map from")
    images = [view for views in views_of(images) for view in views]
    check_cameras([image.camera for image in images])
    extractions = extract_features(images, recipe.extractors.detect, workers)
    vocabulary, retrieval = describe_views(
        extractions, recipe.extractors, recipe.vocabulary, workers.progress
    )
    return _built(images, extractions, retrieval, replace(recipe, vocabulary=vocabulary), workers)


def describe_views(
    extractions: Spool[Extraction],
    extractors: Extractors,
    vocabulary: Single2 | None,
    progress: Progress,
) -> tuple[Single2, Single2]:
    """The vocabulary, and each view's retrieval vector."""
    to_unit, views = extractors.unit_descriptors, range(len(extractions))
    if not (count := sum(len(own.features) for own in extractions)):
        raise EmptyMapError("the images have no features: they are blank, dark or too small")
    if extractors.embed is None:
        if vocabulary is None:
            descriptors = (own.features.descriptor for own in extractions)
            vocabulary = train_vocabulary(descriptors, count, to_unit)
        features = (extractions[view].features for view in progress(views, "Describing"))
        vectors = [
            retrieval_vector(to_unit(f.descriptor), f.radii_px, vocabulary) for f in features
        ]
        return vocabulary, rounded_retrieval(np.array(vectors))
    # In this process, since the network is too large to travel with each task.
    vectors = [
        extractors.embed(extractions[view].image()) for view in progress(views, "Describing")
    ]
    return np.empty((0, DESCRIPTOR_SIZE), np.float32), rounded_embeddings(np.array(vectors))


def _built(
    given: Sequence[PosedImage],
    spooled: Spool[Extraction],
    retrieval: Single2,
    recipe: Recipe,
    workers: Workers,
) -> Built:
    extractors, all_mounts = recipe.extractors, ShotMounts.of([image.mounting for image in given])
    repeats_of = partial(_repeats, recipe, workers.progress)
    known, to_unit = recipe.refine, extractors.unit_descriptors
    refiner = PoseRefiner(known, to_unit, repeats_of, workers) if known else None
    kept, poses = _chosen(_rough(given, spooled, all_mounts, retrieval), refiner, repeats_of)
    images, extractions = [given[v] for v in kept], [spooled[v] for v in kept]
    views = [
        View(image.name, image.camera, pose, own.encoded_image, vector)
        for image, pose, own, vector in zip(
            images, poses, extractions, retrieval[kept], strict=True
        )
    ]
    detected = ViewFeatures([v.camera for v in views], poses, [e.features for e in extractions])
    mounts, by_depth = all_mounts.part(kept), [own.measured for own in extractions]
    if refiner:
        pairs = refiner.pairs(poses, mounts, retrieval[kept])
    else:
        pairs = choose_pairs(poses, retrieval[kept])
    matches = match_pairs(detected.rays(), pairs, workers, "Matching")
    scene = Scene(detected, matches, distances_of(by_depth), mounts)
    view_features, triangulated = _triangulated(views, scene, workers, refiner)
    if recipe.rescue and not refiner:
        depths = in_unit_of_poses(view_features, by_depth, triangulated)
        shots, names = shots_of(view_features, triangulated, depths), [v.name for v in views]
        is_bridged = are_bridged(view_features, triangulated.of_feature, mounts.leading_views())
        if (stamps := recipe.rescue.stamps) is not None:
            stamps = stamps[np.unique(all_mounts.shot[kept])]
        timed = replace(recipe.rescue, stamps=stamps)
        if why := objection(shots, poses, names, mounts, is_bridged, timed, to_unit):
            _log.warning("%s, so all poses are refined", why)
            return _built(given, spooled, retrieval, replace(recipe, refine=recipe.rescue), workers)

    views = _posed(views, view_features)
    by_view = list(zip(images, extractions, view_features.map_from_camera, strict=True))
    lifted = [_measured(*own) for own in workers.progress(by_view, "Measuring")]
    readings = [Points.joined(each) for each in zip(*lifted, strict=False)]
    measured = most_consistent(view_features, readings, triangulated, bool(images[0].surfaces))
    pixels = np.where(measured.of_feature[:, None] >= 0, detected.pixels, view_features.pixels)
    points = measured.completed_by(triangulated)
    observations = _observations(view_features.with_pixels(pixels), points.of_feature)
    contents = densified(views, view_features, pairs, points, observations, workers)
    assert recipe.vocabulary is not None
    whole = OrientedPointMap(
        extractors.feature_type,
        tuple(views),
        *contents,
        recipe.vocabulary,
        extractors.retrieval_method,
    )
    if refiner:
        whole = refiner.with_ways_back(whole, mounts, extractors.weights)
    history = refiner.history if refiner else History()
    repeats = int(all_mounts.shot.max() - mounts.shot.max()) - history.unplaced
    piece = pieces_by_points(mounts.shot, detected.view_of, triangulated.of_feature)
    if refiner:
        _warn_of_loose_views(piece, views)
    history = replace(history, repeats=repeats, piece=piece)
    rigs = [view.map_from_camera for view in whole.views] @ invert(mounts.rig_from_view)
    return Built(rounded_map(whole), history, all_mounts.shot[kept], rigs)


def _rough(
    images: Sequence[PosedImage],
    extractions: Spool[Extraction],
    mounts: ShotMounts,
    retrieval: Single2,
) -> RoughViews:
    features, depths = zip(*(own.largest() for own in extractions), strict=True)
    poses = np.array([image.map_from_camera for image in images])
    largest = ViewFeatures([image.camera for image in images], poses, features)
    return RoughViews(largest, depths, [image.name for image in images], mounts, retrieval)


def _chosen(
    rough: RoughViews, refiner: PoseRefiner | None, repeats_of: Callable[[RoughViews], Mask1]
) -> tuple[Index1, Float3]:
    """The views that the map is to have, and their poses."""
    if refiner:
        return refiner.roughly_adjusted(rough)
    kept = np.flatnonzero(~repeats_of(rough)[rough.mounts.shot])
    return kept, rough.features.map_from_camera[kept]


def _repeats(recipe: Recipe, progress: Progress, rough: RoughViews) -> Mask1:
    shot, to_unit = rough.mounts.shot, recipe.extractors.unit_descriptors
    if not recipe.drops_repeats:
        return np.zeros(shot.max() + 1, bool)
    return are_repeats(rough.features, shot, rough.retrieval, to_unit, progress)


def _triangulated(
    views: Sequence[View], scene: Scene, workers: Workers, refiner: PoseRefiner | None
) -> tuple[ViewFeatures, Points]:
    """The features with refined pixels and perhaps refined poses, and their points."""
    view_features = scene.view_features
    rays = view_features.rays()
    positions, point_of = without_ambiguous_points(rays, *triangulate(rays, scene.matches))
    rough = oriented(view_features, positions, point_of)
    pixels = refined_pixels(views, view_features.view_of, view_features.pixels, rough, workers)
    view_features = view_features.with_pixels(pixels)
    if refiner:
        scene = replace(scene, view_features=view_features)
        view_features = refiner.adjusted(scene, positions, point_of)
    return view_features, oriented(
        view_features, refit(view_features.rays(), positions, point_of), point_of
    )


def _warn_of_loose_views(piece: Index1, views: Sequence[View]) -> None:
    if len(loose := np.flatnonzero(np.bincount(piece)[piece] == 1)):
        _log.warning(
            "%d of %d views share too few points with the others for their poses to be refined; "
            "the first is %s",
            *(len(loose), len(views), views[loose[0]].name),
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
