"""navigate.launch.py names what it lacks, and starts nothing. These need no Nav2."""

import re

import pytest
from helpers.launching import launched

# isort: split
from launch import LaunchContext
from launch.utilities import visit_all_entities_and_collect_futures

from p1ac_ros.ros.interfaces import share_directory


def prefix_of_ours_alone(folder):
    index = folder / "share/ament_index/resource_index/packages"
    index.mkdir(parents=True)
    (index / "p1ac_ros").touch()
    (folder / "share/p1ac_ros").symlink_to(share_directory())
    return folder


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"map": ""}, "give the map file"),
        ({"map": "other.p1map"}, "p1ac map grid other.p1map -o other.yaml makes it"),
        ({"grid": "plan.yaml"}, "grid: plan.yaml is no file"),
        ({"robot_radius": "20cm"}, "20cm is not a positive number"),
        ({"robot_radius": "-1"}, "-1 is not a positive number"),
        ({"nav2_params_file": "mine.yaml"}, "mine.yaml is no file"),
        ({}, "Nav2 lacks nav2_bt_navigator, nav2_collision_monitor"),
    ],
)
def test_a_refusal(arguments, cause, tmp_path, monkeypatch):
    (tmp_path / "site.yaml").touch()
    monkeypatch.chdir(tmp_path)
    description = launched("navigate.launch.py", **{"map": "site.p1map"} | arguments)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(prefix_of_ours_alone(tmp_path)))
    with pytest.raises(Exception, match=re.escape(cause)):
        visit_all_entities_and_collect_futures(description, LaunchContext())
