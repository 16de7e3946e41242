import dataclasses
import functools
import math

import cv2
import numpy as np
import pytest
from helpers.timing import with_slow_search
from helpers.troubles import with_body
from scipy.spatial.transform import Rotation

from p1ac_ros import Localizer
from p1ac_ros.geometry.poses import invert, rigid
from p1ac_ros.io.posed_images import posed_images
from p1ac_ros.io.recording import open_recording
from p1ac_ros.io.trajectory import read_trajectory
from p1ac_ros.localization.verification.covariance import radius_95
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.reports.runs import localize_recording, report
from p1ac_ros.reports.scoring import Score, Tolerance, covered_share, holds_truth, true_poses

INDOORS, OUTDOORS = Tolerance(0.05, 5), Tolerance(0.25, 2)


def run(built, query, tolerance):
    outcomes = list(localize_recording(Localizer(built, query.camera), query))
    poses = [outcome.result.map_from_camera for outcome in outcomes]
    return Score.of(poses, true_poses(query), tolerance), outcomes


@functools.cache
def castle_map(scenes, first, step):
    return build_map(posed_images(open_recording(scenes / "castle" / "map"))[first::step])


# The recall and median error that a SIFT and PoseLib localizer reaches on each scene.
@pytest.mark.parametrize(
    ("name", "tolerance", "recall", "median"),
    [
        ("kitchen", INDOORS, 1, 0.0034),
        ("street", OUTDOORS, 1, 0.0364),
        ("flat", INDOORS, 0.968, 0.0099),
        ("fountain", Tolerance(0.1, 1), 0.875, 0.0072),
        ("castle", OUTDOORS, 1, 0.0212),
    ],
)
def test_accuracy_with_the_defaults(scenes, scene_map, name, tolerance, recall, median):
    query = open_recording(scenes / name / "query")
    score, outcomes = run(scene_map(name), query, tolerance)
    results, summary = [outcome.result for outcome in outcomes], report(outcomes)
    assert not any("calibration" in text for result in results for text in result.warnings)
    is_video = name in ("kitchen", "street", "flat")  # the others have too few frames to tell
    assert 0.9 <= covered_share(results, true_poses(query)) <= (0.99 if is_video else 1)
    radii = [radius_95(result.covariance) for result in results if result.covariance is not None]
    assert np.median(radii) < 1.5 * tolerance.distance
    assert score.recall >= recall
    assert score.wrong == 0
    assert score.median_distance <= 1.1 * median
    if name in ("kitchen", "street"):
        assert summary["states"]["tracking"] >= 0.9 * summary["frames"]


@pytest.mark.parametrize(
    ("name", "tolerance", "recall"),
    [("castle_sparse", OUTDOORS, 0.9), ("flat_sparse", INDOORS, 0.6)],
)
def test_a_sparse_map_gives_no_wrong_pose(scenes, scene_map, name, tolerance, recall):
    score, _ = run(scene_map(name), open_recording(scenes / name / "query"), tolerance)
    assert score.wrong == 0
    assert score.recall >= recall


@pytest.mark.parametrize(
    ("first", "step", "recall"),
    [
        pytest.param(1, 3, 0.85, id="a phantom wall"),
        pytest.param(2, 3, 0.85, id="another phantom wall"),
        pytest.param(0, 4, 0.6, id="the quick search finds the facade's other half"),
        pytest.param(1, 4, 0.7, id="a few false points bend the pose"),
    ],
)
def test_rows_of_windows_in_few_views_give_no_wrong_pose(scenes, first, step, recall):
    built = castle_map(scenes, first, step)
    score, _ = run(built, open_recording(scenes / "castle" / "query"), OUTDOORS)
    assert score.wrong == 0
    assert score.recall >= recall


@pytest.mark.parametrize(("first", "frames"), [(9, [13, 14]), (12, [0, 1, 2])])
def test_a_look_alike_of_a_small_map_gives_no_pose(scenes, first, frames):
    built = build_map(posed_images(open_recording(scenes / "castle" / "map"))[first : first + 3])
    query = open_recording(scenes / "castle" / "query")
    some = dataclasses.replace(query, frames=tuple(query.frames[number] for number in frames))
    score, _ = run(built, some, OUTDOORS)
    assert score.wrong == 0
    assert score.recall > 0


@pytest.mark.parametrize(
    ("name", "first", "factor"),
    [("kitchen", 0, 0.5), ("kitchen", 200, 1.1), ("street", 0, 1.3), ("flat", 0, 0.9)],
)
def test_a_wall_that_fits_any_focal_length_does_not_hide_it(scenes, scene_map, name, first, factor):
    query = open_recording(scenes / name / "query")
    camera = dataclasses.replace(
        query.camera, fx=factor * query.camera.fx, fy=factor * query.camera.fy
    )
    some = dataclasses.replace(query, frames=query.frames[first : first + 6], camera=camera)
    score, outcomes = run(scene_map(name), some, OUTDOORS if name == "street" else INDOORS)
    for result, truth in zip((each.result for each in outcomes), true_poses(some), strict=True):
        assert result.state == "lost" or holds_truth(
            result.map_from_camera, result.covariance, truth
        )
    assert score.is_right[-1]
    assert "focal length" in outcomes[-1].result.warnings[0]


@pytest.mark.parametrize("radius", [2, 1000])
def test_a_hint_does_not_vouch_for_the_facades_other_half(scenes, radius):
    built = castle_map(scenes, 0, 4)
    query = open_recording(scenes / "castle" / "query")
    localizer, truth = Localizer(built, query.camera), true_poses(query)[14]
    localizer.reset(truth, radius)
    pose = localizer.localize(query.image(query.frames[14]), 0).map_from_camera
    assert Score.of([pose], [truth], OUTDOORS).recall == 1


def test_poses_grow_from_single_matches_in_the_dark(scenes, scene_map):
    query = open_recording(scenes / "kitchen_dark" / "query")
    darkest = dataclasses.replace(query, frames=query.frames[64:80:2])
    recalls = []
    for budget in (0, 60):
        localizer = Localizer(scene_map("kitchen"), query.camera, {"relocalization.budget": budget})
        outcomes = localize_recording(localizer, darkest, independent=True)
        score = Score.of([o.result.map_from_camera for o in outcomes], true_poses(darkest), INDOORS)
        assert score.wrong == 0
        recalls.append(score.recall)
    assert recalls[0] < recalls[1] >= 0.75


@pytest.mark.parametrize(
    ("name", "frames", "limit"),
    [("street_gap", slice(52), 1.4), ("kitchen_corner", slice(120, 430, 2), 0.15)],
)
def test_the_camera_alone_crosses_a_gap_in_the_map(scenes, scene_map, name, frames, limit):
    query = open_recording(scenes / name / "query")
    query = dataclasses.replace(query, frames=query.frames[frames])
    localizer = Localizer(scene_map(name), query.camera, {"relocalization.budget": 0})
    localize, results, truths = with_slow_search(localizer, math.inf), [], true_poses(query)
    for frame in query.frames:
        # In the middle of the gap a search finds nothing, and would only take time.
        is_in_gap = len(results) > 4 and all(r.state == "lost" for r in results[-4:])
        results.append(
            (localize if is_in_gap else localizer.localize)(query.image(frame), frame.stamp)
        )
    assert sum(result.state == "lost" for result in results) > 10
    poses = [result.continuous.map_from_camera for result in results]
    assert Score.of(poses, truths, Tolerance(limit, 5)).recall == 1


def test_backwards_at_a_third_of_the_rate(scenes, scene_map):
    query = open_recording(scenes / "kitchen" / "query")
    score, _ = run(
        scene_map("kitchen"), dataclasses.replace(query, frames=query.frames[::-3]), INDOORS
    )
    assert score.recall == 1


@pytest.mark.parametrize(
    ("place", "mapped"),
    [("kitchen", "flat"), ("flat", "kitchen"), ("street", "castle"), ("castle", "street")],
)
def test_another_place_gives_no_pose(scenes, scene_map, place, mapped):
    query = open_recording(scenes / place / "query")
    some = dataclasses.replace(query, frames=query.frames[:: len(query.frames) // 6])
    assert report(run(scene_map(mapped), some, INDOORS)[1])["localized"] == 0


def test_kidnapping(scenes, scene_map, rng):
    query, street = (open_recording(scenes / name / "query") for name in ("kitchen", "street"))
    localizer, truths = Localizer(scene_map("kitchen"), query.camera), true_poses(query)
    detours = [
        np.zeros((480, 640), np.uint8),
        np.resize(street.image(street.frames[0])[:, :640], (480, 640)),
    ]
    stamps, poses, expected = iter(np.arange(1000) / 30), [], []
    for jump, start in enumerate(rng.integers(len(truths) - 5, size=20)):
        if jump % 3 < 2:
            assert localizer.localize(detours[jump % 3], next(stamps)).map_from_camera is None
        for i in range(start, start + 5):
            poses.append(
                localizer.localize(query.image(query.frames[i]), next(stamps)).map_from_camera
            )
            expected.append(truths[i])
    missed = sum(pose is None for pose in poses)
    assert missed <= 2
    assert Score.of(poses, expected, INDOORS).recall == pytest.approx(1 - missed / len(poses))


def test_the_pose_passes_from_one_side_of_a_wide_body_to_the_other(scenes, scene_map):
    """The side that comes into view is hardly mapped."""
    query = open_recording(scenes / "kitchen" / "query")
    localizer, truths = Localizer(scene_map("kitchen"), query.camera), true_poses(query)
    poses, crossing, localize = [], range(300, 365), localizer.localize
    for number in crossing:
        image = with_body(query.image(query.frames[number]), number / 30, 0.7)
        poses.append(localize(image, number / 30).continuous.map_from_camera)
        localize = with_slow_search(localizer, 4) if number == crossing[0] else localize
    assert Score.of(poses, [truths[number] for number in crossing], Tolerance(0.1, 5)).recall == 1


def test_the_robot_is_not_moved_to_the_mapped_twin_of_its_aisle(scenes, scene_map):
    query = open_recording(scenes / "warehouse_aisle" / "query")
    query, odometry = (
        dataclasses.replace(query, frames=query.frames[100:]),
        read_trajectory(query.source / "odometry.txt"),
    )
    localizer = Localizer(scene_map("warehouse_aisle"), query.camera)
    odometry = {frame: odometry.at(frame.stamp) for frame in query.frames}
    results = [each.result for each in localize_recording(localizer, query, odometry=odometry)]
    assert sum(result.state == "lost" for result in results[-50:]) > 20  # in the twin
    truths, tolerance = true_poses(query), Tolerance(0.1, 2)
    assert Score.of([r.map_from_camera for r in results], truths, tolerance).wrong == 0
    assert Score.of([r.continuous.map_from_camera for r in results], truths, tolerance).recall == 1


def test_no_query_lands_on_the_courthouses_other_facade(scenes, scene_map):
    score, _ = run(
        scene_map("courthouse"), open_recording(scenes / "courthouse" / "query"), OUTDOORS
    )
    assert score.wrong == 0
    assert score.recall >= 0.93


@pytest.mark.parametrize("first", [20, 120, 220, 320, 375])
@pytest.mark.parametrize(
    ("share", "other"),
    [(0.7, lambda first, _: (first + 250) % 500), (0.6, lambda _, number: number + 45)],
    ids=["another mapped view", "the frame 1.5 s later"],
)
def test_a_pasted_view_does_not_overrule_the_wheels(scenes, scene_map, first, share, other):
    query = open_recording(scenes / "kitchen" / "query")
    localizer, truths, poses = Localizer(scene_map("kitchen"), query.camera), true_poses(query), []
    for number in range(first - 10, first + 80):
        image, edge = query.image(query.frames[number]).copy(), round(share * 640)
        if number >= first:
            image[:, :edge] = query.image(query.frames[other(first, number)])[:, :edge]
        poses.append(localizer.localize(image, number / 30, truths[number]).map_from_camera)
    score = Score.of(poses, truths[first - 10 : first + 80], INDOORS)
    assert (score.is_right == np.isfinite(score.distance)).all()


@pytest.mark.parametrize("flags", [(), ("--no-odometry",)])
def test_a_bag_with_a_frozen_camera_gives_no_wrong_pose(
    scenes, scene_map, p1ac, tmp_path, caplog, flags
):
    scene_map("street").save(map_file := tmp_path / "street.p1map")
    bag = scenes.parent / "samples" / "troubles" / "frozen_camera" / "bag"
    p1ac("localize", bag, "--map", map_file, "-o", tmp_path / "poses.txt", *flags)
    assert "repeats one picture" in caplog.text
    found, truth = (
        np.loadtxt(tmp_path / "poses.txt"),
        read_trajectory(scenes / "street/query/groundtruth.txt"),
    )
    assert len(found) > 20
    assert max(np.linalg.norm(row[1:4] - truth.at(row[0])[:3, 3]) for row in found) < 0.5
    if not flags:
        findings = p1ac("check", bag, "--map", map_file).out
        assert "repeats one picture" in findings
        assert "have no fix" not in findings


def test_a_dark_corner_that_was_mapped_from_afar_is_found_from_close_by(scenes, scene_map):
    query = open_recording(scenes / "castle_closeup" / "query")
    score, _ = run(scene_map("castle_closeup"), query, OUTDOORS)
    assert score.wrong == 0
    assert score.recall >= 0.6


def test_visual_odometry_holds_through_dropped_frames_that_the_stamps_hide(scenes, scene_map):
    query = open_recording(scenes / "street_gap" / "query")
    localizer, truths = Localizer(scene_map("street_gap"), query.camera), true_poses(query)
    localize = with_slow_search(localizer, math.inf)
    localizer.localize(query.image(query.frames[0]), 0)
    for k, row in enumerate(np.cumsum(np.random.default_rng(1).integers(1, 4, 26)), 1):
        pose = localize(query.image(query.frames[row]), k / 5).continuous.map_from_camera
        assert math.dist(pose[:3, 3], truths[row][:3, 3]) < 1.25


def with_focal_length(query, factor, frames):
    camera = query.camera
    camera = dataclasses.replace(camera, fx=factor * camera.fx, fy=factor * camera.fy)
    return dataclasses.replace(query, camera=camera, frames=query.frames[frames])


def test_a_slightly_wrong_focal_length_is_corrected_without_a_word(scenes, scene_map):
    query = with_focal_length(open_recording(scenes / "street" / "query"), 1.02, slice(60))
    score, outcomes = run(scene_map("street"), query, OUTDOORS)
    assert score.is_right[30:].mean() > 0.85
    assert not any(each.result.warnings for each in outcomes)


@pytest.mark.parametrize("factor", [0.8, 1.2])
def test_a_wrong_lens_gives_no_wrong_pose_where_little_is_mapped(scenes, scene_map, factor):
    query = open_recording(scenes / "kitchen_corner" / "query")
    query = with_focal_length(query, factor, slice(150, 210, 2))
    blurred = dataclasses.replace(query, read=lambda frame: cv2.blur(query.read(frame), (15, 1)))
    score, outcomes = run(scene_map("kitchen_corner"), blurred, INDOORS)
    assert score.wrong == 0
    assert score.recall > 0.5 or any("calibration" in each.result.reason for each in outcomes)


@pytest.mark.parametrize("name", ["kitchen_corner", "street_gap"])
def test_the_ellipsoid_holds_the_truth_at_the_maps_edge(scenes, scene_map, name):
    query = open_recording(scenes / name / "query")
    results = [each.result for each in run(scene_map(name), query, INDOORS)[1]]
    assert covered_share(results, true_poses(query)) > 0.88


def test_a_robot_that_drifts_behind_a_body_is_searched_for_at_once(scenes, scene_map):
    query = open_recording(scenes / "kitchen" / "query")
    localizer, truths, poses = Localizer(scene_map("kitchen"), query.camera), true_poses(query), []
    for number, (frame, truth) in enumerate(zip(query.frames, truths, strict=True)):
        turn = Rotation.from_euler("z", 40 + number / 30, degrees=True).as_matrix()
        odometry = invert(rigid(turn, (1 + number / 1000, -0.5, 0))) @ truth
        image = with_body(query.image(frame), number / 30, 0.7)
        poses.append(localizer.localize(image, number / 30, odometry).map_from_camera)
    score = Score.of(poses, truths, INDOORS)
    assert score.wrong == 0
    assert score.recall > 0.65
