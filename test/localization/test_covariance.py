import numpy as np
from helpers.mapping import roughened
from helpers.room_camera import CAMERA, WALK

from p1ac_ros import Localizer
from p1ac_ros.io.posed_images import posed_images
from p1ac_ros.io.recording import open_recording
from p1ac_ros.localization.verification.covariance import radius_95
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.maps.uncertainty import view_disagreement_px
from p1ac_ros.reports.scoring import Score, Tolerance, covered_share


def test_the_95_percent_ellipsoid_holds_the_truth_and_is_small(localizer, photo):
    walk = WALK[::2]
    results = [localizer.localize(photo(pose), frame / 15) for frame, pose in enumerate(walk)]
    assert Score.of([result.map_from_camera for result in results], walk, Tolerance()).recall == 1
    assert covered_share(results, walk) >= 0.95
    assert np.median([radius_95(result.covariance) for result in results]) < 0.01


def test_views_that_disagree_widen_it(room, photo, rng):
    images = roughened(posed_images(open_recording(room.map_folder))[4:12], rng, 0.004, 0.1)
    rough = build_map(images)
    assert view_disagreement_px(rough) > 3 * view_disagreement_px(room.map)
    localizer, walk = Localizer(rough, CAMERA), WALK[50:90:4]
    results = [localizer.localize(photo(pose), frame / 8) for frame, pose in enumerate(walk)]
    assert covered_share(results, walk) >= 0.9
    assert min(radius_95(result.covariance) for result in results) > 0.01


def test_the_maps_own_error_is_added(room, localizer, photo):
    image = photo(WALK[60])
    rough = Localizer(room.map, CAMERA, {"map_error.position": 0.1, "map_error.rotation_deg": 2})
    added = rough.localize(image, 0).covariance - localizer.localize(image, 0).covariance
    np.testing.assert_allclose(added, np.diag([0.01] * 3 + [np.radians(2) ** 2] * 3), atol=1e-12)
