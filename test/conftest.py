import functools
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from p1ac_ros import Localizer
from p1ac_ros.cli.main import main
from p1ac_ros.io.posed_images import map_of_recording
from p1ac_ros.io.recording import open_recording
from p1ac_ros.simulation import walks
from p1ac_ros.simulation.room import Room

SCENES = Path(__file__).resolve().parents[2] / "shared" / "scenes"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def room(tmp_path_factory):
    """The rendered room: its map, and two seconds of another camera's walk through it."""
    folder, world = tmp_path_factory.mktemp("room"), Room()
    walks.record(folder / "map", world, walks.MAP_CAMERA, walks.mapping_walk())
    walks.record(folder / "query", world, walks.QUERY_CAMERA, walks.handheld_walk(60))
    built = map_of_recording(open_recording(folder / "map"))
    built.save(folder / "room.p1map")
    return SimpleNamespace(
        world=world,
        map=built,
        map_file=folder / "room.p1map",
        map_folder=folder / "map",
        query_folder=folder / "query",
    )


@pytest.fixture
def localizer(room):
    return Localizer(room.map, walks.QUERY_CAMERA)


@pytest.fixture
def photo(room, rng):
    return lambda pose, camera=walks.QUERY_CAMERA: walks.photograph(room.world, camera, pose, rng)


@pytest.fixture(scope="session")
def scenes():
    if not SCENES.is_dir():
        pytest.skip("the real scenes belong to others and are not at ../shared/scenes")
    return SCENES


@pytest.fixture(scope="session")
def scene_map(scenes):
    return functools.cache(lambda name: map_of_recording(open_recording(scenes / name / "map")))


@pytest.fixture
def p1ac(capfd):
    """Run the command in this process. What C libraries print is captured too."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return run
