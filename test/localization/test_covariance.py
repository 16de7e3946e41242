import numpy as np
from helpers.room_camera import CAMERA, WALK

from p1ac_ros import Localizer
from p1ac_ros.experiments.scoring import covered_share


def test_the_95_percent_ellipsoid_holds_the_truth_about_that_often(localizer, photo):
    results = [localizer.localize(photo(pose), frame / 30) for frame, pose in enumerate(WALK)]
    assert 0.90 <= covered_share(results, WALK) <= 0.99


def test_the_maps_own_error_is_added(room, localizer, photo):
    image = photo(WALK[60])
    rough = Localizer(room.map, CAMERA, {"map_error.position": 0.1, "map_error.rotation_deg": 2})
    added = rough.localize(image, 0).covariance - localizer.localize(image, 0).covariance
    np.testing.assert_allclose(added, np.diag([0.01] * 3 + [np.radians(2) ** 2] * 3), atol=1e-12)
