import fcntl
import functools
import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from p1ac_ros import Localizer, OrientedPointMap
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
def map_once(tmp_path_factory):
    """A map that only one of pytest's processes has to build, and the folder that it lies in."""
    own = tmp_path_factory.getbasetemp()
    root = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    def get(name, build):
        (folder := root / f"shared_{name}").mkdir(exist_ok=True)
        with (folder / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (file := folder / f"{name}.p1map").exists():
                build(folder).save(file)
        return OrientedPointMap.load(file), folder

    return get


@pytest.fixture(scope="session")
def room(map_once):
    """The rendered room: its map, and two seconds of another camera's walk through it."""
    world = Room()

    def build(folder):
        walks.record(folder / "map", world, walks.MAP_CAMERA, walks.mapping_walk())
        walks.record(folder / "query", world, walks.QUERY_CAMERA, walks.handheld_walk(60))
        return map_of_recording(open_recording(folder / "map"))

    built, folder = map_once("room", build)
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
def scene_map(scenes, map_once):
    @functools.cache
    def get(name):
        return map_once(name, lambda _: map_of_recording(open_recording(scenes / name / "map")))[0]

    return get


@pytest.fixture
def p1ac(capfd):
    """Run the command in this process. What C libraries print is captured too."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return run
