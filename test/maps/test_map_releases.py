"""A map outlives the release that wrote it, and a build that is killed.

data/room_v1.p1map and room_v2.p1map have those versions of the format, and must never be written
again. Both show the rendered room from `mapping_walk()[6:13:2]` at 320x240.
"""

import hashlib
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers.mapping import score_of

from p1ac_ros import Camera, Localizer, OrientedPointMap
from p1ac_ros.geometry.poses import pose_error
from p1ac_ros.reports.scoring import Tolerance
from p1ac_ros.simulation import walks

VERSION_1 = Path(__file__).parent / "data" / "room_v1.p1map"
VERSIONS = [VERSION_1, VERSION_1.with_name("room_v2.p1map")]

KILLED_WHILE_SAVING = """
import os, signal, sys
from p1ac_ros import OrientedPointMap
os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
OrientedPointMap.load(sys.argv[1]).save(sys.argv[2])
"""


@pytest.mark.parametrize("is_saved_again", [False, True])
@pytest.mark.parametrize("path", VERSIONS, ids=["1", "2"])
def test_a_map_of_each_version_opens_whole(path, is_saved_again, tmp_path):
    loaded = OrientedPointMap.load(path)
    if is_saved_again:
        loaded.save(tmp_path / "m")
        loaded = OrientedPointMap.load(tmp_path / "m")
    assert (loaded.feature_type, loaded.retrieval_method) == ("sift", "vlad")
    assert [view.name for view in loaded.views] == ["6", "8", "10", "12"]
    assert {view.camera for view in loaded.views} == {Camera(320, 240, 250, 250, 159.5, 119.5)}
    poses = [view.map_from_camera for view in loaded.views]
    np.testing.assert_allclose(poses, walks.mapping_walk()[6:13:2], atol=1e-12)
    seen = loaded.observations
    arrays = [loaded.positions, loaded.normals, loaded.vocabulary]
    arrays += [seen.view, seen.point, seen.pixel, seen.frame, seen.descriptor]
    arrays += [view.retrieval for view in loaded.views]
    content = [array.astype("<f8").tobytes() for array in arrays]
    content += [view.encoded_image for view in loaded.views]
    assert hashlib.sha256(b"".join(content)).hexdigest()[:16] == "567ae6305f65c47e"


@pytest.mark.parametrize("path", VERSIONS, ids=["1", "2"])
def test_a_map_of_each_version_localizes(path, photo):
    truth = walks.handheld_walk()[90]
    result = Localizer(OrientedPointMap.load(path), walks.QUERY_CAMERA).localize(photo(truth), 0)
    distance, angle = pose_error(result.map_from_camera, truth)
    assert distance < 0.03
    assert angle < np.radians(0.5)


def test_the_released_map_of_a_real_scene_localizes(scenes, p1ac, tmp_path):
    released, query = scenes.parent / "released/fountain_format1.p1map", scenes / "fountain/query"
    assert p1ac("localize", query, "--map", released, "-o", tmp_path / "poses.txt").status == 0
    assert score_of(tmp_path / "poses.txt", query, Tolerance(0.1, 1)).recall == 1


def test_a_kill_while_saving_leaves_the_earlier_map_and_nothing_else(room, tmp_path):
    earlier = Path(shutil.copy(VERSION_1, tmp_path))
    command = [sys.executable, "-c", KILLED_WHILE_SAVING, room.map_file, earlier]
    assert subprocess.run(command, check=False).returncode == -signal.SIGKILL
    assert earlier.read_bytes() == VERSION_1.read_bytes()
    assert list(tmp_path.iterdir()) == [earlier]
