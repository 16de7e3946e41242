"""The layouts of public datasets, and photographs."""

import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
from helpers.fuzzing import fuzz
from PIL import Image, ImageOps
from scipy.spatial.transform import Rotation

from p1ac_ros import Camera, InputError
from p1ac_ros.geometry.camera import project_points
from p1ac_ros.geometry.poses import invert, quaternion_of, rigid
from p1ac_ros.io.layouts.layout import CameraChoice
from p1ac_ros.io.map_sources import MapChoice, open_map_source
from p1ac_ros.io.sources import open_source
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.mapping.resampling import views_of

CAMERA = Camera(64, 48, 50.0, 51.0, 31.0, 24.0)
POSES = [
    rigid(Rotation.from_rotvec((0.1 * n, 0.3, -0.2)).as_matrix(), (n, 2, 3 - n)) for n in range(3)
]
BODY_FROM_CAMERA = rigid(Rotation.from_rotvec((0, 0.1, 1.5)).as_matrix(), (0.1, -0.2, 0.03))
INTRINSICS = {
    "resolution": [64, 48],
    "intrinsics": [50, 51, 31, 24],
    "distortion_model": "radtan",
    "distortion_coeffs": [0, 0, 0, 0],
}


def write_images(folder, names):
    folder.mkdir(parents=True)
    for number, name in enumerate(names):
        cv2.imwrite(str(folder / name), np.full((48, 64), 10 * number, np.uint8))


def lines(path, rows, separator=" "):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(separator.join(map(str, row)) + "\n" for row in rows))


def check_views(source, topic="", camera=CAMERA):
    choice = MapChoice(CameraChoice(image_topic=topic), all_frames=True)
    images = open_map_source(source, choice).images
    np.testing.assert_allclose([image.map_from_camera for image in images], POSES, atol=1e-9)
    assert [(i.camera, i.read_image()[0, 0]) for i in images] == [(camera, n) for n in (0, 10, 20)]


def write_euroc(root, is_tum_vi=False):
    stamps = [1403636579763555584 + n * 50_000_000 for n in range(3)]
    for name in ("cam0", "cam1"):
        write_images(root / "mav0" / name / "data", [f"{stamp}.png" for stamp in stamps])
        index = [("#timestamp [ns]", "filename"), *((s, f"{s}.png") for s in stamps)]
        lines(root / "mav0" / name / "data.csv", index, ",")
    if is_tum_vi:
        entries = INTRINSICS | {"T_cam_imu": invert(BODY_FROM_CAMERA).tolist()}
        lines(root / "dso/camchain.yaml", [[json.dumps({"cam0": INTRINSICS, "cam1": entries})]])
    else:
        entries = INTRINSICS | {"T_BS": {"rows": 4, "data": BODY_FROM_CAMERA.ravel().tolist()}}
        lines(root / "mav0/cam1/sensor.yaml", [[json.dumps(entries)]])
    header = [
        "#timestamp",
        *(f" p_RS_R_{a} [m]" for a in "xyz"),
        *(f" q_RS_{a} []" for a in "wxyz"),
    ]
    rows = [[*header, *(f" v_RS_R_{a} [m s^-1]" for a in "xyz")]]
    for stamp, pose in zip(stamps, POSES, strict=True):
        body = pose @ invert(BODY_FROM_CAMERA)
        rows.append([stamp, *body[:3, 3], *np.roll(quaternion_of(body), 1), 0, 0, 0])
    truth = "mocap0" if is_tum_vi else "state_groundtruth_estimate0"
    lines(root / "mav0" / truth / "data.csv", rows, ",")


@pytest.mark.parametrize("is_tum_vi", [False, True])
def test_euroc_has_the_poses_of_the_body(tmp_path, is_tum_vi):
    write_euroc(tmp_path, is_tum_vi)
    check_views(tmp_path, "cam1")
    check_views(tmp_path / "mav0", "cam1")
    check_views(tmp_path / "mav0/cam1")
    first = open_source(tmp_path / "mav0/cam1", CameraChoice()).frames[0]
    assert first.stamp_text == "1403636579.763555584"
    with pytest.raises(InputError, match="no camera cam2; choose from cam0, cam1"):
        check_views(tmp_path, "cam2")
    with pytest.raises(InputError, match="T_BS or T_cam_imu" if is_tum_vi else "no calibration"):
        check_views(tmp_path)


def test_eurocs_poses_at_other_times_are_the_cameras_too(tmp_path):
    write_euroc(tmp_path)
    known = open_map_source(tmp_path / "mav0/cam1", MapChoice(all_frames=True)).refinement
    np.testing.assert_allclose(known.poses_at(known.stamps), POSES, atol=1e-9)


def test_eurocs_mounting_may_be_rounded_but_must_be_rigid(tmp_path):
    def views(body_from_camera):
        entries = INTRINSICS | {"T_BS": body_from_camera.tolist()}
        lines(tmp_path / "mav0/cam1/sensor.yaml", [[json.dumps(entries)]])
        return open_map_source(tmp_path / "mav0/cam1", MapChoice(all_frames=True)).images

    write_euroc(tmp_path)
    poses = [view.map_from_camera for view in views(BODY_FROM_CAMERA.round(3))]
    np.testing.assert_allclose(poses, POSES, atol=1e-3)
    with pytest.raises(InputError, match=r"sensor\.yaml: T_BS is not a rotation"):
        views(BODY_FROM_CAMERA @ np.diag([1.01, 1, 1, 1]))


def write_kitti(root):
    sequence, offset = root / "sequences/07", np.array([-0.54, 0.01, 0.002])
    for name in ("image_0", "image_3"):
        write_images(sequence / name, [f"{n:06}.png" for n in range(3)])
    lines(sequence / "times.txt", [[f"{0.1037 * n:e}"] for n in range(3)])
    projections = (CAMERA.matrix @ np.column_stack([np.eye(3), t]) for t in (0 * offset, offset))
    lines(sequence / "calib.txt", [(f"P{3 * n}:", *p.ravel()) for n, p in enumerate(projections)])
    lines(root / "poses/07.txt", [(pose @ rigid(np.eye(3), offset))[:3].ravel() for pose in POSES])
    return sequence


def test_kitti_has_the_poses_of_its_first_camera(tmp_path):
    sequence = write_kitti(tmp_path)
    check_views(sequence, "image_3")
    (sequence / "image_0/000001.png").unlink()
    assert [f.stamp for f in open_source(sequence, CameraChoice()).frames] == [0, 0.2074]
    poses = tmp_path / "poses/07.txt"
    poses.write_text(poses.read_text().partition("\n")[2])
    with pytest.raises(InputError, match=r"has 2 poses, but times\.txt has 3"):
        check_views(sequence)


def write_nerfstudio(root, per_frame=None, **entries):
    write_images(root / "images", [f"f{n}.png" for n in (8, 9, 10)])
    frames = []
    for number, pose in zip((8, 9, 10), POSES, strict=True):
        right, down, forward, centre = pose.T
        matrix = np.column_stack([right, -down, -forward, centre]).tolist()
        frames.insert(0, {"file_path": f"./images/f{number}.png", "transform_matrix": matrix})
    shared = {"w": 128, "h": 96, "fl_x": 100, "fl_y": 102, "cx": 63, "cy": 49} | entries
    frames = [frame | (per_frame or {}) for frame in frames]
    (root / "transforms.json").write_text(json.dumps(shared | {"frames": frames}, indent=1))
    return root / "transforms.json"


@pytest.mark.parametrize(
    ("entries", "per_frame", "changes"),
    [
        ({}, {}, {}),
        ({"k1": 0.1, "p2": 0.01}, {"fl_x": 104}, {"fx": 52, "distortion": (0.1, 0, 0, 0.01)}),
        (
            {"camera_model": "OPENCV_FISHEYE", "k4": 0.1},
            {},
            {"model": "equidistant", "distortion": (0, 0, 0, 0.1)},
        ),
        (
            {"camera_model": "EQUIRECTANGULAR"},
            {},
            {"model": "equirectangular", "distortion": (), "fx": 50 / np.pi, "fy": 51 / np.pi},
        ),
    ],
)
def test_nerfstudio_has_the_axes_of_opengl(tmp_path, entries, per_frame, changes):
    file, camera = write_nerfstudio(tmp_path, per_frame, **entries), replace(CAMERA, **changes)
    check_views(tmp_path, camera=camera)
    recording = open_source(file, CameraChoice())
    assert (recording.camera, recording.frames[2].name) == (camera, "f10.png")


def test_fuzzing_the_files_of_each_layout(tmp_path):
    write_euroc(tmp_path / "e")
    sequence, nerf = write_kitti(tmp_path / "k"), write_nerfstudio(tmp_path / "n")
    for source, topic, file in (
        (tmp_path / "e", "cam1", tmp_path / "e/mav0/cam1/sensor.yaml"),
        (sequence, "image_3", sequence / "times.txt"),
        (sequence, "image_3", sequence / "calib.txt"),
        (sequence, "image_3", tmp_path / "k/poses/07.txt"),
        (nerf, "", nerf),
    ):
        choice, whole = (
            MapChoice(CameraChoice(image_topic=topic), all_frames=True),
            file.read_bytes(),
        )
        fuzz(lambda _, s=source, c=choice: open_map_source(s, c), file, whole, 150)
        file.write_bytes(whole)


@pytest.mark.parametrize("orientation", [3, 5, 6, 7, 8])
def test_a_photograph_is_turned_only_where_the_calibration_has_that_shape(
    tmp_path, rng, orientation
):
    exif, stored = Image.Exif(), rng.integers(0, 256, (48, 64), np.uint8)
    exif[0x0112] = orientation
    Image.fromarray(stored).save(tmp_path / "1.png", exif=exif)
    upright = np.asarray(ImageOps.exif_transpose(Image.open(tmp_path / "1.png")))
    for expected in (stored, upright)[: 1 if orientation == 3 else 2]:
        replace(CAMERA, width=expected.shape[1], height=len(expected)).save(
            tmp_path / "camera.yaml"
        )
        recording = open_source(tmp_path, CameraChoice())
        np.testing.assert_array_equal(recording.image(recording.frames[0]), expected)


@pytest.mark.parametrize(
    ("camera", "size"),
    [
        (Camera(4032, 3024, 3000, 3000, 2000, 1500), (1008, 756)),
        (
            Camera(640, 480, 500, 500, 320, 240, (*[0] * 12, 0.1, 0), "rational_polynomial", 20),
            (640, 480),
        ),
    ],
)
def test_a_view_is_resampled_for_a_camera_that_a_map_can_hold(camera, size):
    point = np.array([[0.3, -0.2, 1.0]])
    ((u, v),) = project_points(camera, point)
    spot = np.outer(
        *(
            np.exp(-((np.arange(n) - c) ** 2) / 50)
            for n, c in ((camera.height, v), (camera.width, u))
        )
    )
    ((view,),) = views_of([PosedImage("a", camera, np.eye(4), lambda: spot.astype(np.float32))])
    assert (view.camera.width, view.camera.height, view.camera.skew) == (*size, 0)
    moments = cv2.moments(view.read_image())
    centre = moments["m10"] / moments["m00"], moments["m01"] / moments["m00"]
    np.testing.assert_allclose(project_points(view.camera, point)[0], centre, atol=0.03)


@pytest.mark.parametrize(
    "radial", [(0, 0, 0, 0.05), (-0.2, 0.1, -0.03, 0.01), (0.1, -0.2, 0.1, -0.02)]
)
def test_nerfstudios_k4_is_a_fourth_radial_term(tmp_path, rng, radial):
    file = write_nerfstudio(tmp_path, **dict(zip(("k1", "k2", "k3", "k4"), radial, strict=True)))
    camera, plane = open_source(file, CameraChoice()).camera, rng.uniform(-0.48, 0.48, (99, 2))
    factors = np.polynomial.polynomial.polyval((plane**2).sum(1, keepdims=True), (1, *radial))
    found = project_points(camera, np.column_stack([plane, np.ones(99)]))
    np.testing.assert_allclose(found, plane * factors * (50, 51) + (31, 24), atol=0.01)
