import fcntl
import functools
import hashlib
import os
from pathlib import Path
from types import SimpleNamespace

# An idle thread of these pools spins on the core that the other process needs. NumPy reads
# its variable when it is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OPENCV_THREAD_POOL_ACTIVE_WAIT_WORKER", "0")
os.environ.setdefault("OPENCV_THREAD_POOL_ACTIVE_WAIT_MAIN", "0")

import cv2
import numpy as np
import pytest

from p1ac_ros import Localizer, OrientedPointMap
from p1ac_ros.cli.main import main
from p1ac_ros.io.posed_images import map_of_recording
from p1ac_ros.io.recording import open_recording
from p1ac_ros.simulation import walks
from p1ac_ros.simulation.room import EVEN_LIGHT, Room

SCENES = Path(__file__).resolve().parents[2] / "shared" / "scenes"

# A long file that starts late leaves the other process idle. The first needs no rendered room,
# which the second builds meanwhile.
LONGEST_FILES = (
    "test_real_scenes.py",
    "test_commands.py",
    "test_bad_drives.py",
    "test_learned_features.py",
    "test_node_networks.py",
    "test_node_driving.py",
    "test_node_playing.py",
    "test_node_lifecycle.py",
    "test_node_frames.py",
    "test_node_inputs.py",
    "test_node_images.py",
    "test_node_interfaces.py",
    "test_drives.py",
    "test_living_maps.py",
    "test_look_alike_aisles.py",
    "test_estimator.py",
)


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would start with the files of the most tests


def pytest_collection_modifyitems(items):
    ranks = {name: rank for rank, name in enumerate(LONGEST_FILES)}
    items.sort(key=lambda item: ranks.get(item.path.name, len(ranks)))


class RememberingRoom(Room):
    """Many tests photograph the same poses, each with noise of its own."""

    def __init__(self):
        super().__init__()
        self._rendered = functools.lru_cache(maxsize=300)(
            lambda camera, pose: Room.render(self, camera, np.frombuffer(pose))
        )

    def render(self, camera, map_from_camera, boxes=None, light=EVEN_LIGHT):
        if boxes is not None or light != EVEN_LIGHT:
            return super().render(camera, map_from_camera, boxes, light)
        image, depth = self._rendered(camera, map_from_camera.astype(float).tobytes())
        return image.copy(), depth.copy()


class RememberingSift:
    """OpenCV's detector is most of building a map, and many maps share their images."""

    def __init__(self, create, found, *arguments, **named):
        self._sift, self._options = create(*arguments, **named), repr((arguments, named))
        self._found = found
        self.detect = self._sift.detect

    def detectAndCompute(self, image, mask):
        if mask is not None:
            return self._sift.detectAndCompute(image, mask)
        key = (self._options, image.shape, hashlib.sha1(image.tobytes()).digest())
        if key not in self._found:
            keypoints, histograms = self._sift.detectAndCompute(image, None)
            if histograms is None:
                return keypoints, None
            self._found[key] = keypoints, histograms.astype(np.uint8)  # they are whole numbers
        keypoints, histograms = self._found[key]
        return keypoints, histograms.astype(np.float32)


@pytest.fixture(scope="session", autouse=True)
def _remembering_sift():
    create = functools.partial(RememberingSift, cv2.SIFT.create, {})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cv2, "SIFT", SimpleNamespace(create=create))
        yield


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
    world = RememberingRoom()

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
