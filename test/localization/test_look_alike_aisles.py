"""A wheeled robot among aisles that look alike, of which only one is mapped."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from helpers.drives import driven, wheel_odometry
from helpers.room_camera import assert_lost
from helpers.store_wing import (
    CORRIDOR,
    HALL_EDGE,
    NORTH_AISLE,
    PASSAGE,
    SOUTH_AISLE,
    photograph_wing,
    wing_mapping_images,
)
from helpers.timing import with_slow_search

from p1ac_ros import Localizer
from p1ac_ros.geometry.poses import pose_error, rigid
from p1ac_ros.localization.relocalization.relocalizer import Relocalizer
from p1ac_ros.localization.result import late_fix_of
from p1ac_ros.localization.verification.covariance import radius_95
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.maps.look_alikes import look_alikes
from p1ac_ros.reports.scoring import holds_truth
from p1ac_ros.simulation.building import BASE_FROM_CAMERA, CAMERA

INTO_THE_TWIN = ((2, 2.4), (2, NORTH_AISLE), (7, NORTH_AISLE))
THE_LONG_WAY = (
    (2, 3.6),
    (2, CORRIDOR),
    (PASSAGE, CORRIDOR),
    (PASSAGE, NORTH_AISLE),
    (7, NORTH_AISLE),
)
OUT_OF_THE_TWIN = ((7.5, NORTH_AISLE), (2.2, NORTH_AISLE))
INTO_THE_AISLE = ((2, 2.6), (2, SOUTH_AISLE), (5.5, SOUTH_AISLE))
OUTSIDE = rigid(np.eye(3), [0, -20, 0])
APART = NORTH_AISLE - SOUTH_AISLE


@pytest.fixture(scope="module")
def wing():
    return build_map(wing_mapping_images())


@pytest.fixture(scope="module")
def both():
    return build_map(wing_mapping_images((SOUTH_AISLE, NORTH_AISLE)))


@functools.cache
def drive(waypoints):
    """The true poses, the images and the odometry, at 10 Hz and 1 m/s. The wheels read 2% long."""
    rng, bases = np.random.default_rng(0), driven(waypoints, 0.1, 0.1)
    odometry = wheel_odometry(bases, rng, np.radians(0.2), 0.02)
    odometry[:, :3, 3] *= 1.02
    images = [photograph_wing(base, rng) for base in bases]
    return bases @ BASE_FROM_CAMERA, images, odometry @ BASE_FROM_CAMERA


def run(wing, waypoints, search_frames=0, has_wheels=True):
    truths, images, odometry = drive(waypoints)
    localize = with_slow_search(Localizer(wing, CAMERA), search_frames)
    rows = enumerate(zip(images, odometry, strict=True))
    return [localize(i, k / 10, o if has_wheels else None) for k, (i, o) in rows], truths


def errors_of(poses, truths):
    pairs = zip(poses, truths, strict=True)
    return [np.nan if p is None else pose_error(p, truth)[0] for p, truth in pairs]


def assert_never_misled(results, truths, limit):
    assert np.nanmax(errors_of([r.map_from_camera for r in results], truths)) < 0.2
    for stamp, late in filter(None, map(late_fix_of, results)):
        assert pose_error(late.map_from_camera, truths[round(10 * stamp)])[0] < 0.2
    continuous = [r.continuous and r.continuous.map_from_camera for r in results]
    assert np.nanmax(errors_of(continuous, truths)) < limit


def test_one_image_cannot_tell_the_twin_from_the_mapped_aisle(wing):
    truths, images, _ = drive(INTO_THE_TWIN)
    pose = Localizer(wing, CAMERA).localize(images[-10], 0).map_from_camera
    assert pose_error(pose, truths[-10])[0] == pytest.approx(APART, abs=0.05)


@pytest.mark.parametrize(("search_frames", "has_wheels"), [(0, True), (4, True), (0, False)])
def test_a_robot_that_enters_the_twin_stays_where_it_is(wing, search_frames, has_wheels):
    results, truths = run(wing, INTO_THE_TWIN, search_frames, has_wheels)
    assert_never_misled(results, truths, 0.25)
    assert any("looks like a place" in result.reason for result in results[-10:])
    assert not any(result.warnings for result in results)
    assert radius_95(results[-1].continuous.covariance) < 0.5 or not has_wheels  # so TF goes on


def test_a_plain_corridor_is_no_trace_of_a_kidnapping(wing):
    results, truths = run(wing, THE_LONG_WAY, search_frames=2)
    assert sum(r.continuous is not None and r.continuous.source == "odometry" for r in results) > 60
    assert_never_misled(results, truths, 0.6)
    end = results[-1].continuous
    assert holds_truth(end.map_from_camera, end.covariance, truths[-1])


def test_a_start_in_the_wrong_twin_is_corrected_once_the_robot_leaves_it(wing):
    results, truths = run(wing, OUT_OF_THE_TWIN)
    errors = errors_of([result.continuous.map_from_camera for result in results], truths)
    assert errors[0] == pytest.approx(APART, abs=0.05)
    assert max(errors[-10:]) < 0.05  # from 80 cm into the hall
    assert any("moved without notice" in text for result in results for text in result.warnings)


@pytest.fixture(scope="module")
def with_decoy():
    """The aisle once more, 20 m outside the building. Retrieval offers only that copy."""
    images = wing_mapping_images()
    copies = [
        replace(image, name="copy", map_from_camera=OUTSIDE @ image.map_from_camera)
        for image in images
        if looks_up_the_aisle(image.map_from_camera)
    ]
    site = build_map(images + copies)
    views = [
        replace(view, retrieval=-view.retrieval)
        if view.name != "copy" and sees_the_aisle(view.map_from_camera)
        else view
        for view in site.views
    ]
    return replace(site, views=tuple(views))


def sees_the_aisle(pose):
    return pose[0, 3] >= HALL_EDGE or pose[0, 2] > 0.2


def looks_up_the_aisle(pose):
    return pose[0, 3] >= HALL_EDGE and pose[0, 2] > 0.99


def back_out_of_the_aisle(localizer):
    truths, images, odometry = (each[::-1] for each in drive(INTO_THE_AISLE))
    rows = enumerate(zip(images, odometry, strict=True))
    results = [localizer.localize(image, k / 10, own) for k, (image, own) in rows]
    return errors_of([result.continuous.map_from_camera for result in results], truths)


def test_a_wrong_start_is_corrected_though_it_leads_out_of_the_map(with_decoy):
    errors = back_out_of_the_aisle(Localizer(with_decoy, CAMERA))
    assert errors[0] == pytest.approx(20, abs=0.05)
    assert max(errors[-10:]) < 0.05


def test_a_start_that_a_hint_vouches_for_is_not_taken_back(with_decoy):
    localizer = Localizer(with_decoy, CAMERA)
    localizer.reset(near=OUTSIDE @ drive(INTO_THE_AISLE)[0][-1])
    assert min(back_out_of_the_aisle(localizer)) > 19


def test_a_robot_does_not_start_from_half_an_image_without_a_hint(wing):
    truths, images, odometry = drive(INTO_THE_AISLE)
    localizer, image = Localizer(wing, CAMERA), images[-1].copy()
    image[:, : CAMERA.width // 2] = drive(INTO_THE_AISLE)[1][0][::-1, : CAMERA.width // 2]
    assert_lost(localizer.localize(image, 0, odometry[-1]), "without a hint")
    localizer.reset(near=truths[-1])
    assert (
        pose_error(localizer.localize(image, 1, odometry[-1]).map_from_camera, truths[-1])[0] < 0.05
    )


def test_mapped_twins_give_no_fix_until_history_tells_them_apart(both):
    truths, images, odometry = drive(INTO_THE_TWIN)
    # Retrieval offers the quick search one view, which is of one twin.
    for settings in ({}, {"relocalization.views": 2}):
        assert_lost(Localizer(both, CAMERA, settings).localize(images[-10], 0), "two places")
    localizer = Localizer(both, CAMERA)
    for k in (0, *range(len(images) - 10, len(images))):  # with a pause that no tracker bridges
        result = localizer.localize(images[k], k / 10, odometry[k])
        assert pose_error(result.map_from_camera, truths[k])[0] < 0.05


def test_the_maps_twins_are_known_before_a_robot_meets_them(wing, both):
    sides = [both.views[view].map_from_camera[1, 3] for view in look_alikes(both)]
    for aisle in (SOUTH_AISLE, NORTH_AISLE):
        assert np.isclose(sides, aisle, atol=0.4).sum() >= 3
    assert not len(look_alikes(wing))


def test_wheels_spare_most_searches_outside_the_map(wing, monkeypatch):
    searched, search = [], Relocalizer.relocalize

    def noted(relocalizer, frame, *rest):
        searched.append(frame.stamp)
        return search(relocalizer, frame, *rest)

    monkeypatch.setattr(Relocalizer, "relocalize", noted)
    results, _ = run(wing, THE_LONG_WAY)
    lost = sum(result.map_from_camera is None for result in results)
    assert lost > 60
    assert lost / 20 < len(searched) < lost / 5
