"""A short form of `p1ac bench robot`: as far as the unmapped corridor's end."""

import pytest

from p1ac_ros.mapping.builder import build_map
from p1ac_ros.ros.replaying.driving import drive
from p1ac_ros.simulation.building import Building
from p1ac_ros.simulation.errand import Errand


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    building, map_file = Building(), tmp_path_factory.mktemp("building") / "building.p1map"
    build_map(building.mapping_images()).save(map_file)
    return building, map_file


@pytest.mark.parametrize(("max_drift", "failure"), [(0.5, ""), (0.0, "no pose")])
def test_the_robot_gets_through_the_corridor_only_under_max_drift(site, max_drift, failure):
    building, map_file = site
    (errand,) = drive(map_file, [Errand(building, seed=0, goals=3)], max_drift, in_lockstep=True)
    assert errand.log.failure == failure
    assert errand.log.summary()["median_error_m"] < 0.05
