"""A map whose features need networks, from the map server to the localizer."""

import dataclasses

from helpers.networks import needs_extra, write_random_weights
from helpers.robot import CAMERA_ONLY, LOCALIZER, MAP_SERVER, is_near
from p1ac_ros.srv import LoadMap

from p1ac_ros.features.extractors import load_extractors
from p1ac_ros.io.posed_images import posed_images
from p1ac_ros.io.recording import open_recording
from p1ac_ros.mapping.builder import build_map

pytestmark = needs_extra


def test_the_node_names_missing_weights_and_goes_on_when_they_come(localizing, room, tmp_path):
    weights = write_random_weights(tmp_path / "elsewhere")
    images = posed_images(open_recording(room.map_folder))[:3]
    built = build_map(images, extractors=load_extractors("affnet-tfeat", weights=weights))
    built.save(tmp_path / "m")

    robot = localizing(map_file="", weights=str(tmp_path / "weights"), **CAMERA_ONLY)
    robot.start(MAP_SERVER, map_file=str(tmp_path / "m"))
    robot.diagnostic(LOCALIZER, "weights/AffNet.pth: cannot be read", "come from https://")
    weights.rename(tmp_path / "weights")
    robot.plug_in_camera()
    robot.connect(robot.image(0))
    assert is_near(robot.locate(robot.image(1)), robot.truth(1))
    robot.stop(MAP_SERVER)


def test_a_map_without_its_weights_does_not_hold_up_the_next(localizing, room, tmp_path):
    dataclasses.replace(room.map, feature_type="affnet-tfeat").save(tmp_path / "learned")
    room.map.save(tmp_path / "plain")
    robot = localizing(weights=str(tmp_path / "nowhere"), **CAMERA_ONLY)
    robot.plug_in_camera()
    robot.connect(robot.image(0))

    robot.call(LoadMap, f"{LOCALIZER}/load_map", map_file=str(tmp_path / "learned"))
    status = robot.diagnostic(LOCALIZER, "AffNet.pth")
    assert not [each for each in status.values if "inliers" in each.value]
    robot.call(LoadMap, f"{LOCALIZER}/load_map", map_file=str(tmp_path / "plain"))
    robot.connect(robot.image(0))
    assert is_near(robot.locate(robot.image(1)), robot.truth(1))
