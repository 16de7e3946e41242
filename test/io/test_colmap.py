"""COLMAP's models, held against pycolmap, and poses computed by it."""

import shutil
import sys

import cv2
import numpy as np
import pytest
from helpers.fuzzing import fuzz
from scipy.spatial.distance import pdist

from p1ac_ros import InputError
from p1ac_ros.geometry.camera import fitted_to, project_points
from p1ac_ros.geometry.poses import invert, quaternion_of, rotation_angle
from p1ac_ros.io.colmap.cameras import from_colmap, model_name, to_colmap
from p1ac_ros.io.colmap.models import read_model
from p1ac_ros.io.map_sources import MapChoice, open_map_source
from p1ac_ros.io.recording import open_recording
from p1ac_ros.reports.scoring import true_poses
from p1ac_ros.simulation.walks import MAP_CAMERA


@pytest.fixture
def pycolmap():
    return pytest.importorskip("pycolmap")


@pytest.fixture
def truths(room):
    return np.array(true_poses(open_recording(room.map_folder)))


@pytest.fixture
def workspace(room, truths, tmp_path):
    """A text model in half metres, of two images with a camera each, as COLMAP lays it out."""
    (model := tmp_path / "sparse" / "0").mkdir(parents=True)
    (tmp_path / "images" / "left").mkdir(parents=True)
    (model / "points3D.txt").touch()
    (model / "cameras.txt").write_text(
        "# cameras\n7 SIMPLE_PINHOLE 640 480 500 320 240\n3 PINHOLE 1280 960 900 920 640 480\n"
    )
    lines, frames = [], open_recording(room.map_folder).frames
    for i, name, camera, points in ((1, "left/b.jpg", 3, ""), (0, "a.jpg", 7, "1.5 2.5 -1")):
        shutil.copy(frames[i].path, tmp_path / "images" / name)
        pose = invert(truths[i])
        numbers = " ".join(map(str, [*np.roll(quaternion_of(pose), 1), *(2 * pose[:3, 3])]))
        lines += [f"{i + 1} {numbers} {camera} {name}\n{points}\n"]
    (model / "images.txt").write_text("".join(lines))
    return tmp_path


def make_binary(pycolmap, model):
    pycolmap.Reconstruction(model).write_binary(model)
    for path in model.glob("*.txt"):
        path.unlink()


@pytest.mark.parametrize("number", range(18))
def test_a_camera_projects_as_colmaps_does_but_for_half_a_pixel(pycolmap, rng, number):
    theirs = pycolmap.Camera.create_from_model_id(1, pycolmap.CameraModelId(number), 500, 640, 480)
    count, points = len(theirs.params), rng.uniform((-1, -1, 2), (1, 1, 3), (20, 3))
    if theirs.model.name == "EQUIRECTANGULAR":
        points = rng.normal(size=(20, 3))
    else:
        theirs.params = theirs.params * rng.uniform(0.9, 1.1, count) + rng.uniform(0, 0.02, count)
    if theirs.model.name in ("FOV", "EUCM"):
        theirs.params[4] = 0.7
    assert model_name(number) == theirs.model.name
    ours = from_colmap(theirs.model.name, 640, 480, theirs.params)
    np.testing.assert_allclose(project_points(ours, points) + 0.5, theirs.img_from_cam(points))
    name, parameters = to_colmap(ours)
    back = pycolmap.Camera(model=name, width=640, height=480, params=parameters)
    np.testing.assert_allclose(back.img_from_cam(points), theirs.img_from_cam(points))


@pytest.mark.parametrize("is_binary", [False, True])
def test_a_model_gives_its_poses_and_a_camera_per_image(
    request, workspace, truths, is_binary, caplog
):
    if is_binary:
        make_binary(request.getfixturevalue("pycolmap"), workspace / "sparse" / "0")
    first, second = open_map_source(workspace, MapChoice(scale=0.5)).images
    assert (first.name, second.name) == ("a.jpg", "left/b.jpg")
    assert first.camera == MAP_CAMERA
    assert (second.camera.fx, second.camera.fy, second.camera.cx) == (450, 460, 319.5)
    assert "is for 1280x960, and is scaled to images of 640x480" in caplog.text
    poses = [first.map_from_camera, second.map_from_camera]
    np.testing.assert_allclose(poses, truths[:2], atol=1e-9)
    assert second.read_image().shape[:2] == (480, 640)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\r\n", "\n\n"])
def test_a_text_model_may_have_been_through_an_editor(workspace, encoding, line_end):
    model = workspace / "sparse" / "0"
    clean = read_model(model)
    for path in (model / "cameras.txt", model / "images.txt"):
        lines = filter(None, path.read_text().replace("a.jpg", "café 1.jpg").splitlines())
        path.write_bytes(line_end.join(lines).encode(encoding))
    edited = read_model(model)
    assert [image.name for image in edited] == ["café 1.jpg", "left/b.jpg"]
    for before, after in zip(clean, edited, strict=True):
        assert before.camera == after.camera
        np.testing.assert_array_equal(before.map_from_camera, after.map_from_camera)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("cameras.txt", "SIMPLE_PINHOLE", "CUBE", "line 2: the camera model CUBE is not supported"),
        ("cameras.txt", "SIMPLE_PINHOLE 640 480 500", "EQUIRECTANGULAR 640 480", "its size, 640"),
        ("cameras.txt", " 500 ", " 0 ", "line 2: the focal length"),
        ("cameras.txt", " 500 ", " ", "takes 3 parameters, not 2"),
        ("cameras.txt", "640 480 500", "640 400 500", "does not fit .*a.jpg"),
        ("images.txt", " 7 a", " 8 a", "has camera 8"),
        ("images.txt", "a.jpg", "c.jpg", "c.jpg: there is no such image; 1 of the 2"),
    ],
)
def test_a_bad_model_is_refused(workspace, name, old, new, cause):
    path = workspace / "sparse" / "0" / name
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        open_map_source(workspace, MapChoice(images=workspace / "images"))


def test_several_models_are_listed(workspace):
    shutil.copytree(workspace / "sparse" / "0", workspace / "sparse" / "1")
    with pytest.raises(InputError, match=r"choose from .*sparse/0, .*sparse/1"):
        open_map_source(workspace, MapChoice())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["cameras.txt", "images.txt", "cameras.bin", "images.bin"])
def test_a_damaged_model_gives_only_input_errors(request, workspace, name):
    model = workspace / "sparse" / "0"
    if name.endswith(".bin"):
        make_binary(request.getfixturevalue("pycolmap"), model)
    fuzz(lambda _: read_model(model), model / name, (model / name).read_bytes(), 400)


def test_the_real_models_are_read_as_pycolmap_reads_them(pycolmap, scenes):
    for name in ("colmap_castle", "colmap_text"):
        folder = scenes.parent / "samples" / name
        theirs = {i.name: i for i in pycolmap.Reconstruction(folder).images.values()}
        ours = read_model(folder)
        assert [image.name for image in ours] == sorted(theirs)
        for image in ours:
            expected = theirs[image.name].cam_from_world().matrix()
            np.testing.assert_allclose(invert(image.map_from_camera)[:3], expected, atol=1e-5)


@pytest.mark.usefixtures("pycolmap")
def test_images_without_poses_get_them_up_to_a_scale(room, truths, tmp_path, caplog, capfd):
    chosen = slice(7, 12)
    for frame in open_recording(room.map_folder).frames[chosen]:
        small = cv2.resize(cv2.imread(str(frame.path)), (400, 300), interpolation=cv2.INTER_AREA)
        cv2.imwrite(str(tmp_path / f"{frame.path.stem}.png"), small)
    fitted_to(MAP_CAMERA, 400, 300).save(tmp_path / "camera.yaml")
    found = open_map_source(tmp_path, MapChoice())
    assert "has no scale until it is given one" in caplog.text
    assert capfd.readouterr() == ("", "")

    poses, truths = np.array([image.map_from_camera for image in found.images]), truths[chosen]
    assert f"of {found.images[0].name} and {found.images[-1].name}, in metres" in caplog.text
    unit = np.linalg.norm(truths[-1, :3, 3] - truths[0, :3, 3])
    np.testing.assert_allclose(unit * pdist(poses[:, :3, 3]), pdist(truths[:, :3, 3]), atol=0.02)
    assert rotation_angle(invert(poses[0]) @ poses, invert(truths[0]) @ truths).max() < 0.01
    assert (poses[:, 2, 1] < -0.95).all()  # z is up


def test_without_pycolmap_the_refusal_names_the_extra(room, monkeypatch):
    monkeypatch.setitem(sys.modules, "pycolmap", None)
    with pytest.raises(InputError, match=r"rgb: has no poses.*p1ac_ros\[colmap\]"):
        open_map_source(room.map_folder / "rgb", MapChoice())


@pytest.mark.parametrize("name", ["a b 12", "1 2 3", "take 1 of 2 - 7"])
def test_a_name_that_ends_in_a_number_is_no_line_of_points(workspace, name):
    index = workspace / "sparse" / "0" / "images.txt"
    index.write_text(index.read_text().replace("a.jpg", name))
    assert {image.name for image in read_model(index.parent)} == {name, "left/b.jpg"}
