import numpy as np
import pytest
import trimesh
from helpers.mapping import roughened, surface_errors

from p1ac_ros import InputError, Localizer
from p1ac_ros.geometry.poses import pose_error
from p1ac_ros.io.posed_images import posed_images
from p1ac_ros.io.recording import open_recording
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.mapping.depth.from_mesh import lift_by_surface, with_mesh
from p1ac_ros.mapping.depth.mesh_file import read_surface
from p1ac_ros.mapping.depth.ray_casting import Shapes
from p1ac_ros.simulation import walks
from p1ac_ros.simulation.room import BOXES

ROOM = trimesh.util.concatenate([trimesh.creation.box(bounds=box) for box in BOXES])
WALL = "-9 -9 2\n9 -9 2\n9 9 2\n-9 9 2\n"


def ply(vertices, faces="", properties="xyz"):
    lines = ["ply", "format ascii 1.0", f"element vertex {len(vertices.splitlines())}"]
    lines += [f"property float {name}" for name in properties]
    lines += [f"element face {len(faces.splitlines())}", "property list uchar int vertex_indices"]
    return "\n".join([*lines, "end_header", vertices + faces]).encode()


def saved(path, content):
    path.write_bytes(content)
    return path


def straight_ahead(path):
    pixels = np.array([(300.0, 200.0), (319.5, 239.5), (350, 300)])
    return lift_by_surface(read_surface(path), walks.MAP_CAMERA, np.eye(4), pixels)


@pytest.fixture(scope="module")
def room_images(room):
    return posed_images(open_recording(room.map_folder))


@pytest.fixture(scope="module")
def mesh_file(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("mesh") / "room.ply", ROOM.subdivide().export(None, "ply"))


def test_a_map_from_the_rooms_mesh_localizes(room_images, mesh_file, photo):
    built = build_map(with_mesh(room_images[2::6], mesh_file))
    distances, angles_deg = surface_errors(built)
    assert len(distances) > 4000
    assert np.percentile(distances, 95) < 1e-4
    assert np.percentile(angles_deg, 90) < 0.5
    localizer = Localizer(built, walks.QUERY_CAMERA)
    for stamp, truth in enumerate(walks.handheld_walk()[::45]):
        distance, _ = pose_error(localizer.localize(photo(truth), stamp).map_from_camera, truth)
        assert distance < 0.01


@pytest.mark.parametrize("unit", [1, 1.3])
def test_with_a_scale_the_mesh_may_be_in_metres_or_in_the_poses_unit(room_images, tmp_path, unit):
    file = saved(tmp_path / "room.ply", ROOM.copy().apply_scale(1 / unit).export(None, "ply"))
    distances, _ = surface_errors(build_map(with_mesh(room_images[:3], file, scale=1.3)))
    assert np.percentile(distances, 90) < 1e-4


def test_a_noisy_cloud_hides_what_is_behind_it(room, tmp_path, rng):
    points = trimesh.sample.sample_surface(ROOM, 100_000, seed=0)[0]
    points = np.vstack([points + rng.normal(0, 0.003, points.shape), rng.uniform(-2, 2, (200, 3))])
    cloud = read_surface(saved(tmp_path / "a.ply", trimesh.PointCloud(points).export(None, "ply")))
    camera, pose = walks.QUERY_CAMERA, walks.mapping_walk()[8]
    pixels = rng.integers((640, 480), size=(3000, 2))
    lifted = lift_by_surface(cloud, camera, pose, pixels)
    column, row = pixels[lifted.of_feature >= 0].T
    depths = (lifted.positions - pose[:3, 3]) @ pose[:3, 2]
    errors = np.abs(depths - room.world.render(camera, pose)[1][row, column])
    assert len(errors) > 0.75 * len(pixels)
    assert np.median(errors) < 0.002
    assert np.mean(errors > 0.05) < 0.015
    assert np.median(surface_errors(lifted)[1]) < 3


def test_the_mesh_is_seen_from_the_refined_poses(room_images, mesh_file, rng):
    built = build_map(with_mesh(roughened(room_images[6:11], rng), mesh_file), refine=True)
    assert np.percentile(surface_errors(built)[0], 90) < 1e-4


def test_a_mesh_in_another_frame_or_unit_is_noticed(room_images, tmp_path, caplog):
    images = room_images[8:10]
    far = saved(tmp_path / "far.stl", ROOM.copy().apply_translation((0, 0, 99)).export(None, "stl"))
    with pytest.raises(InputError, match=r"far\.stl: no image sees it"):
        with_mesh(images, far)
    large = saved(tmp_path / "large.stl", ROOM.copy().apply_scale(1.5).export(None, "stl"))
    build_map(with_mesh(images, large))
    assert "disagree with the poses" in caplog.text


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("quad.ply", ply(WALL, "4 0 1 2 3\n")),
        ("windows.PLY", ply(WALL, "3 0 1 2\n3 3 2 0\n").replace(b"\n", b"\r\n")),
        ("mixed.ply", ply(WALL + "nan 0 1\n", "4 0 1 2 3\n3 0 1 4\n3 0 0 0\n")),
        (
            "textured.obj",
            b"# caf\xe9\nmtllib none.mtl\nv -9 -9 2\nv 9 -9 2\nv 9 9 2\nv -9 9 2\nvt 0 0\n"
            b"usemtl a\nf 1/1 2/1 3/1\nusemtl b\nf 1/1 3/1 4/1\n",
        ),
        (
            "text.stl",
            trimesh.creation.box(bounds=[(-9, -9, 2), (9, 9, 3)])
            .export(None, "stl_ascii")
            .encode(),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_kind_of_file_gives_the_wall(tmp_path, name, content):
    lifted = straight_ahead(saved(tmp_path / name, content))
    np.testing.assert_allclose(lifted.positions[:, 2], [2, 2, 2])
    np.testing.assert_allclose(lifted.normals, [(0, 0, -1)] * 3)


def test_a_clouds_own_normals_are_used_and_face_the_camera(tmp_path):
    grid = np.linspace(-1, 1, 21)
    rows = "".join(f"{x} {y} 2 0 0.6 0.8\n" for x in grid for y in grid)
    path = saved(tmp_path / "cloud.ply", ply(rows, properties=[*"xyz", "nx", "ny", "nz"]))
    np.testing.assert_allclose(straight_ahead(path).normals, [(0, -0.6, -0.8)] * 3, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.fbx", b"Kaydara", "must be one of"),
        ("a.ply", b"hello", "no PLY file"),
        ("a.obj", b"hello", "no vertices"),
        ("a.ply", ply(WALL, "3 0 1 2\n3 0 2 3\n")[:-8], "1 of its 2 faces"),
        ("a.ply", ply(WALL).replace(b"vertex 4", b"vertex 4000000000000"), "cut short"),
        ("a.ply", ply(WALL, "3 0 1 7\n"), "names a vertex"),
        ("a.ply", ply(WALL), "only 4 points"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_for_its_cause(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_surface(saved(tmp_path / name, content))


@pytest.mark.filterwarnings("error")
def test_fuzzed_files_give_only_input_errors(tmp_path, rng, caplog):
    cloud = trimesh.PointCloud(rng.random((120, 3)) + np.array([-0.5, -0.5, 1]))
    samples = [("a.ply", shape.export(None, "ply")) for shape in (ROOM, cloud)]
    samples += [("a.ply", shape.export(None, "ply", encoding="ascii")) for shape in (ROOM, cloud)]
    samples += [("a.obj", ROOM.export(None, "obj").encode()), ("a.stl", ROOM.export(None, "stl"))]
    samples += [("a.stl", ROOM.export(None, "stl_ascii").encode())]
    words = [b"", b"\n", b" ", b"-", b"nan", b"9" * 12, b"e99", b"/", b"\xff\x7f", b"list "]
    outcomes = set()
    for name, content in samples * 60:
        place = rng.integers(rng.choice([250, len(content)]))
        rest = content[place + rng.integers(4) :] if rng.random() < 0.9 else b""
        path = saved(tmp_path / name, content[:place] + words[rng.integers(len(words))] + rest)
        try:
            outcomes.add(bool(np.isfinite(straight_ahead(path).positions).all()))
        except InputError as error:
            outcomes.add(str(error).split(": ")[0])
    assert outcomes == {True, *(str(tmp_path / name) for name, _ in samples)}
    assert not caplog.text


def test_the_tree_finds_the_hit_that_trying_every_triangle_finds(rng):
    corners = rng.normal(0, 1, (333, 1, 3)) + rng.normal(0, 0.2, (333, 3, 3))
    origin, rays = np.array([0.1, 0.2, -0.3]), np.vstack([np.eye(3), rng.normal(size=(100, 3))])
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    a, b, c = corners.swapaxes(0, 1)
    columns = np.stack(np.broadcast_arrays(rays[:, None], a - b, a - c), axis=-1)
    t, u, v = np.moveaxis(np.linalg.solve(columns, (a - origin)[None, :, :, None])[..., 0], 2, 0)
    expected = np.where((t > 0) & (u >= 0) & (v >= 0) & (u + v <= 1), t, np.inf).min(axis=1)
    distances, _ = Shapes.triangles(corners).cast(origin, rays)
    assert 20 < np.isfinite(expected).sum() < 100
    np.testing.assert_allclose(np.nan_to_num(distances, nan=np.inf), expected)
