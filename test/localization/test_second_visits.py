"""Views that nobody recorded: the way back, and a glimpse of the map."""

from functools import partial

import numpy as np
import pytest
from helpers.drives import driven, wheel_odometry
from helpers.room_camera import WALK, assert_at

from p1ac_ros import Localizer
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.reports.scoring import Score, Tolerance
from p1ac_ros.simulation.building import CAMERA, Building
from p1ac_ros.simulation.walks import looking

BASE_FROM_CAMERA = looking((0.15, 0.0, 0.4), 0, 0, 0)


@pytest.fixture(scope="module")
def one_way():
    """A map of one straight drive."""
    photograph = partial(Building().photograph, rng=np.random.default_rng(0))
    poses = driven(((0.4, 2.0), (4.0, 2.0)), 0.15, 0.1) @ BASE_FROM_CAMERA
    return build_map(
        [
            PosedImage(str(k), CAMERA, pose, partial(photograph, pose))
            for k, pose in enumerate(poses)
        ]
    )


def test_the_floor_gives_fixes_on_the_way_back_in_other_light(one_way, rng):
    bases, building = driven(((2.8, 2.1), (3.9, 2.1), (3.0, 2.15)), 0.07, 0.12), Building("sun")
    truths, odometry = bases @ BASE_FROM_CAMERA, wheel_odometry(bases, rng, np.radians(0.2), 0.02)
    localizer = Localizer(one_way, CAMERA)
    results = [
        localizer.localize(building.photograph(truth, rng), k / 10, odometry[k] @ BASE_FROM_CAMERA)
        for k, truth in enumerate(truths)
    ]
    score = Score.of([each.map_from_camera for each in results], truths, Tolerance(0.05, 1))
    assert score.wrong == 0
    assert score.is_right[truths[:, 0, 2] < -0.95].mean() > 0.9


def test_a_pose_that_follows_the_last_needs_less_of_the_image_than_a_first(localizer, photo):
    def glimpse(pose):
        image = photo(pose)
        image[:, image.shape[1] // 4 :] = 128
        return image

    assert localizer.localize(glimpse(WALK[0]), 0).state == "lost"
    localizer.localize(photo(WALK[0]), 1)
    for k in range(1, 5):
        result = localizer.localize(glimpse(WALK[k]), 1 + k / 30)
    assert_at(result, WALK[4], "tracking", 0.02, 0.4)
