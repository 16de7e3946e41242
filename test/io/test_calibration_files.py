import dataclasses
import json
import re
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
import yaml
from helpers.fuzzing import fuzz

from p1ac_ros import Camera, InputError
from p1ac_ros.geometry.camera import lens_of
from p1ac_ros.geometry.lens import MODELS
from p1ac_ros.io.calibrations.camera_info import calibration_from, load_calibration

CAMERA = Camera(752, 480, 458.0, 457.0, 367.0, 248.0, (-0.28, 0.074, 2e-4, -3e-4, 0.0))
FISHEYE = dataclasses.replace(CAMERA, model="equidistant")
RATIONAL = dataclasses.replace(
    CAMERA, distortion=(*CAMERA.distortion, 0.1, 0.2, 0.3), model="rational_polynomial"
)
RARE = dataclasses.replace(RATIONAL, distortion=(*RATIONAL.distortion, *[0.01] * 6), skew=0.3)

ROS = """\
image_width: 752
image_height: 480
camera_name: left
camera_matrix:
  rows: 3
  cols: 3
  data: [458.0, 0.0, 367.0, 0.0, 457.0, 248.0, 0.0, 0.0, 1.0]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.28, 0.074, 0.0002, -0.0003, 0.0]
"""
KALIBR = """\
cam0:
  cam_overlaps: []
  camera_model: pinhole
  distortion_coeffs: [-0.28, 0.074, 0.0002, -0.0003]
  distortion_model: radtan
  intrinsics: [458.0, 457.0, 367.0, 248.0]
  resolution: [752, 480]
  rostopic: /cam0/image_raw
"""
STEREO = KALIBR + KALIBR.replace("cam0", "cam1").replace("radtan", "equidistant")
ECHOED = """\
height: 480
width: 752
distortion_model: plumb_bob
d: [-0.28, 0.074, 0.0002, -0.0003, 0.0]
k: [458.0, 0.0, 367.0, 0.0, 457.0, 248.0, 0.0, 0.0, 1.0]
roi: {x_offset: 0, y_offset: 0, height: 0, width: 0}
---
"""
OST = """\
# oST version 5.0 parameters

[image]

width
752

height
480

[narrow_stereo/left]

camera matrix
458.000000 0.000000 367.000000
0.000000 457.000000 248.000000
0.000000 0.000000 1.000000

distortion
-0.280000 0.074000 0.000200 -0.000300 0.000000

rectification
1 0 0
0 1 0
0 0 1

projection
400 0 360 0
0 400 240 0
0 0 1 0
"""
ORB_SLAM = """\
%YAML:1.0
Camera.type: "PinHole"
Camera1.fx: 458.0
Camera1.fy: 457.0
Camera1.cx: 367.0
Camera1.cy: 248.0
Camera1.k1: -0.28
Camera1.k2: 0.074
Camera1.p1: 0.0002
Camera1.p2: -0.0003
Camera.width: 752
Camera.height: 480
Camera.newWidth: 600
"""
STELLA = """\
Camera:
  name: "front"
  model: "perspective"
  {fx: 458.0, fy: 457.0, cx: 367.0, cy: 248.0, k1: -0.28, k2: 0.074, p1: 0.0002, p2: -0.0003}
  cols: 752
  rows: 480
""".translate({ord("{"): "", ord("}"): "", ord(","): "\n "})
RAW_LEFT = """\
StereoRectifier:
  K_left: [458.0, 0.0, 367.0, 0.0, 457.0, 248.0, 0.0, 0.0, 1.0]
  D_left: [-0.28, 0.074, 0.0002, -0.0003, 0.0]
"""
XML = """\
<?xml version="1.0" encoding="UTF-16"?>
<opencv_storage>
<!-- flags: +fix_k3 -->
<cameraResolution>752 480</cameraResolution>
<cameraMatrix type_id="opencv-matrix"><rows>3</rows><cols>3</cols><dt>d</dt>
  <data>458. 0. 367. 0. 457. 248. 0. 0. 1.</data></cameraMatrix>
<dist_coeffs><data>-2.8e-01 0.074 0.0002 -0.0003 0.</data></dist_coeffs>
</opencv_storage>
"""
KITTI = """\
P0: 4.58e+02 0 3.67e+02 0 0 4.57e+02 2.48e+02 0 0 0 1 0
P1: 4.58e+02 0 3.67e+02 -2.4e+02 0 4.57e+02 2.48e+02 0 0 0 1 0
Tr: 1 0 0 0 0 1 0 0 0 0 1 0
"""
NO_MODEL = ROS.replace("distortion_model: plumb_bob\n", "")


def kalibr(model, first, distortion_model="none", coefficients=""):
    text = KALIBR.replace("pinhole", model).replace("[458", f"[{first}458")
    return text.replace("radtan", distortion_model).replace(
        "-0.28, 0.074, 0.0002, -0.0003", coefficients
    )


@pytest.fixture
def load(tmp_path):
    def write_and_load(content, suffix=""):
        path = tmp_path / "camera.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Camera.load(f"{path}{suffix}")

    return write_and_load


@pytest.mark.parametrize("camera", [CAMERA, RATIONAL, FISHEYE, RARE])
def test_round_trip(camera, tmp_path):
    camera.save(tmp_path / "camera.yaml")
    assert Camera.load(tmp_path / "camera.yaml") == camera


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman"]
)
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, line_end):
    for text in (ROS, OST, STELLA, XML):
        text = re.sub("left|front|flags", "cam\u00e9ra", text)
        assert load(text.replace("\n", line_end).encode(encoding)) == CAMERA


SPELLINGS = {
    "no model": NO_MODEL,
    "camera_model": ROS.replace("distortion_model", "camera_model"),
    "four coefficients": ROS.replace("-0.0003, 0.0]", "-0.0003]"),
    "fourteen coefficients": NO_MODEL.replace("0.0]", "0" + ", 0" * 9 + "]"),
    "bare list": ROS.replace("\n  rows: 1\n  cols: 5\n  data:", ""),
    "list of rows": ROS.replace("[458.0, 0.0, 367.0,", "[[458, 0, 367], [").replace(
        "248.0, 0.0, 0.0, 1.0]", "248], [0, 0, 1]]"
    ),
    "exponents": ROS.replace(" 0.0,", " 0e0,").replace("0.0002", "2e-4").replace("1.0]", "1.]"),
    "size with a point": ROS.replace("752", "752.0"),
    "OpenCV 3": "%YAML:1.0\n" + ROS.replace(":\n  rows: ", ": !!opencv-matrix\n  dt: d\n  rows:"),
    "tabs": ROS.replace("  ", "\t"),
    "pasted": "```yaml\n" + ROS.replace(": ", ":\u00a0").replace("-0", "\u22120") + "```\n",
    "capitals": ROS.upper().replace("DATA", "data"),
    "JSON": json.dumps(yaml.safe_load(ROS), indent="\t"),
    "Kalibr": KALIBR,
    "EuRoC": "\n".join(KALIBR.replace("radtan", "radial-tangential").split("\n  ")[1:]),
    "topic echo": ECHOED,
    "ost.txt": OST,
    "ost.txt with tabs, in capitals": OST.upper().replace(" 0", "\t0"),
    "ORB-SLAM3": ORB_SLAM,
    "ORB-SLAM2": ORB_SLAM.replace("Camera1", "Camera").replace("Camera.type", "#"),
    "ORB-SLAM3 stereo": ORB_SLAM
    + "".join(ORB_SLAM.replace("a1", "a2").replace("45", "46").splitlines(True)[2:10]),
    "stella_vslam": STELLA,
    "stella_vslam that rectifies": STELLA.replace("458", "435") + RAW_LEFT,
    "XML": XML,
    "XML in capitals": XML.upper(),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_other_spellings_give_the_same_camera(load, name):
    assert load(SPELLINGS[name]) == CAMERA


@pytest.mark.parametrize("name", ["camera.yml", "camera.xml", "camera.json"])
@pytest.mark.parametrize("camera", [CAMERA, RATIONAL, FISHEYE, RARE])
def test_what_opencv_itself_writes(camera, name, tmp_path):
    storage = cv2.FileStorage(str(tmp_path / name), cv2.FILE_STORAGE_WRITE)
    storage.write("image_width", camera.width)
    storage.write("image_height", camera.height)
    storage.write("fisheye_model", int(camera is FISHEYE))
    storage.write("camera_matrix", camera.matrix)
    storage.write("distortion_coefficients", np.array(camera.distortion)[:, None])
    storage.release()
    assert Camera.load(tmp_path / name) == camera


def test_the_fisheyes_of_ost_and_the_slam_systems(load):
    assert load(OST.replace("300 0.000000", "300")) == FISHEYE
    for text in (ORB_SLAM, STELLA):
        text = text.replace("PinHole", "KannalaBrandt8").replace("perspective", "fisheye")
        assert load(text.replace("p1", "k3").replace("p2", "k4")) == FISHEYE


def test_an_ost_file_has_a_stereo_pair_and_its_rectified_cameras(tmp_path):
    (path := tmp_path / "ost.txt").write_text(OST + OST.replace("400", "410"))
    assert load_calibration(f"{path}:cam1", is_rectified=True).camera.fx == 410
    with pytest.raises(InputError, match="cam0, cam1; name one"):
        Camera.load(path)


def test_a_calibration_without_a_size_takes_that_of_the_images(tmp_path):
    (path := tmp_path / "calib.txt").write_text(KITTI)
    for is_rectified in (False, True):
        calibration = load_calibration(path, is_rectified=is_rectified)
        assert calibration.fitted_to(752, 480).camera == dataclasses.replace(CAMERA, distortion=())
    with pytest.raises(InputError, match="not near the middle of an image of 376x240"):
        calibration.fitted_to(376, 240)
    with pytest.raises(InputError, match="image_width is missing"):
        Camera.load(path)


def test_a_files_binning_counts_as_that_of_a_camera_info(tmp_path):
    (path := tmp_path / "camera.yaml").write_text(ROS + "binning_x: 2\nbinning_y: 2\n")
    camera = load_calibration(path).camera
    assert (camera.width, camera.fx, camera.cx) == (376, 229, 183.25)


def test_a_kalibr_chain_needs_its_camera_named(load):
    assert (load(STEREO, ":cam0"), load(STEREO, ":cam1")) == (CAMERA, FISHEYE)
    with pytest.raises(InputError, match=r"cam0, cam1; name one, as in .*camera\.yaml:cam0"):
        load(STEREO)
    with pytest.raises(InputError, match="has no camera cam2"):
        load(STEREO, ":cam2")


@pytest.mark.parametrize(
    ("text", "model", "distortion"),
    [
        (
            kalibr("omni", "1.7, ", "radtan", "-0.2, 0.1, 0, 0.01"),
            "omni",
            (1.7, -0.2, 0.1, 0, 0.01),
        ),
        (kalibr("omni", "1.7, "), "omni", (1.7, 0, 0, 0, 0)),
        (kalibr("ds", "-0.2, 0.6, "), "ds", (-0.2, 0.6)),
        (kalibr("eucm", "0.6, 1.1, "), "eucm", (0.6, 1.1)),
        (kalibr("pinhole", "", "fov", "0.9"), "fov", (0.9,)),
    ],
    ids=["omni-radtan", "omni", "ds", "eucm", "fov"],
)
def test_kalibrs_wide_lenses(load, text, model, distortion):
    assert load(text) == dataclasses.replace(CAMERA, model=model, distortion=distortion)


def camera_info(model, d, k):
    return SimpleNamespace(
        width=752, height=480, distortion_model=model, d=d, k=k, binning_x=0, binning_y=0, roi=None
    )


@pytest.mark.parametrize("model", MODELS)
def test_any_lens_comes_back_from_a_file_and_a_message(model, tmp_path):
    distortion = tuple(0.3 / (1 + np.arange(len(MODELS[model].coefficients))))
    camera = dataclasses.replace(CAMERA, model=model, distortion=distortion)
    camera.save(tmp_path / "camera.yaml")
    assert Camera.load(tmp_path / "camera.yaml") == camera
    assert calibration_from(camera_info(model, distortion, camera.matrix.ravel())).camera == camera


def test_a_panorama_needs_only_its_size(load, tmp_path):
    whole = Camera(752, 480, 376 / np.pi, 480 / np.pi, 375.5, 239.5, model="equirectangular")
    bare = "image_width: 752\nimage_height: 480\ndistortion_model: equirectangular\n"
    assert load(bare + f"K: {[0] * 9}\nD: {[0] * 5}") == whole
    assert load("Camera: {model: equirectangular, cols: 752, rows: 480}") == whole
    assert calibration_from(camera_info("equirectangular", [], [0] * 9)).camera == whole
    assert load(bare) == whole
    with pytest.raises(InputError, match="for rectified images"):
        load_calibration(tmp_path / "camera.yaml", is_rectified=True)


def test_aliases_and_merges_are_followed(load):
    shared = "lens: &lens {distortion_model: fisheye}\n<<: *lens\n"
    assert load(shared + NO_MODEL) == FISHEYE


def test_four_coefficients_without_a_model_might_be_a_fisheye(load, caplog):
    assert load(NO_MODEL.replace("-0.0003, 0.0]", "-0.0003]")) == CAMERA
    assert "distortion_model: equidistant" in caplog.text


@pytest.mark.parametrize("text", [ROS, KALIBR], ids=["ROS", "Kalibr"])
def test_no_slip_in_a_key_or_a_model_changes_the_lens_silently(load, text):
    text = text.replace("plumb_bob", "equidistant").replace("radtan", "equidistant")
    for word in ("distortion_model", "distortion_coeff", "equidistant"):
        for i, letter in enumerate(word):
            for slip in ("", "x", 2 * letter) if letter != "_" else ("x",):
                with pytest.raises(InputError):
                    load(text.replace(word, word[:i] + slip + word[i + 1 :]))


BOMB = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(30))
REFUSALS = {
    "focal length must be positive": ROS.replace("458.0", "0.0"),
    r"focal length .*nan": ROS.replace("458.0", ".nan"),
    "must hold numbers, not 'wide'": ROS.replace("458.0", "wide"),
    "9 numbers": ROS.replace("458.0, 0.0", "458.0"),
    "fx, s, cx": ROS.replace("367.0, 0.0", "367.0, 3.0"),
    "skew must be less": ROS.replace("458.0, 0.0", "458.0, 500"),
    "Camera1.p2 is missing": ORB_SLAM.replace("p2", "pp"),
    "Camera.Model must be one of .*'cube'": "Camera: {model: cube, fx: 1}",
    "image_width is missing": "Camera: {model: equirectangular}",
    "spans 43086 by": kalibr("equirectangular", "").replace("458.0", "1"),
    "more than 16 numbers": OST.replace(".", ","),
    "P1 must hold 12 numbers": KITTI.replace("-2.4e+02 ", ""),
    "not valid XML": XML[:200],
    "document type or entities": '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>',
    "image width": ROS.replace("752", "0"),
    "whole numbers": ROS.replace("752", "752.5"),
    "128 megapixels": ROS.replace("752", "16000").replace("480", "16000"),
    "is 'distortion_coeficients' a misspelling": ROS.replace("coefficients", "coeficients"),
    "unknown key 'lens'": ROS.replace("distortion_model: plumb_bob", "lens: fisheye"),
    "not 'pincushion'": ROS.replace("plumb_bob", "pincushion"),
    "intrinsics must hold 5 numbers, not 4": KALIBR.replace("pinhole", "omni"),
    "fov takes 1 distortion coefficients, not 4": KALIBR.replace("radtan", "fov"),
    "must be radtan or none, not 'equidistant'": kalibr(
        "omni", "1.7, ", "equidistant", "0, 0, 0, 0"
    ),
    "6 numbers, which needs one of omni, ds, eucm": kalibr("pinhole", "-0.2, 0.6, "),
    "is none, but has coefficients": kalibr("ds", "-0.2, 0.6, ", "none", "0.1"),
    "alpha must be from 0 to 1": kalibr("ds", "0.6, -0.2, "),
    "none, but has coefficients": KALIBR.replace("radtan", "none"),
    "different lens models": ROS + "fisheye_model: 1\n",
    "'distortion_model' twice": ROS + "distortion_model: equidistant\n",
    "5 distortion coefficients, not 3": ROS.replace("-0.28, 0.074, ", ""),
    "region of interest": ECHOED.replace("width: 0", "width: 376"),
    "2 YAML documents": ECHOED + ROS,
    "not valid YAML: .* in line": ROS.replace("camera_matrix:", "camera_matrix: ["),
    "camera_matrix is missing": "robot: turtle\n",
    "is not a camera calibration": '<?xml version="1.0"?>\n<opencv_storage/>',
    "key camera_matrix is missing": "<a>" * 100_000 + "</a>" * 100_000,
    "limit of 32 levels": "[" * 33 + "]" * 33,
    "nest": "[" * 1_000_000,
    "more aliases than the limit": BOMB,
    "limit of 4,000,000 bytes": ROS + "#" * 4_000_000,
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_refusal_names_the_file_and_the_cause(load, cause):
    with pytest.raises(InputError, match=rf"camera\.yaml: .*{cause}"):
        load(REFUSALS[cause])


def test_a_file_without_an_end_is_refused():
    with pytest.raises(InputError, match="larger than the limit"):
        Camera.load("/dev/zero")


@pytest.mark.filterwarnings("error")
def test_fuzzing_gives_only_input_errors(tmp_path):
    path = tmp_path / "camera.yaml"
    RATIONAL.save(path)
    saved = path.read_bytes()
    for content in (saved, KALIBR.encode(), SPELLINGS["OpenCV 3"].encode("utf-16")):
        fuzz(lambda path: lens_of(Camera.load(path)), path, content, 300)
    fuzz(lambda path: load_calibration(path, is_rectified=True), path, saved, 300)
    for text in (OST, ORB_SLAM, STELLA + RAW_LEFT, XML, KITTI, kalibr("ds", "-0.2, 0.6, ")):
        fuzz(lambda path: lens_of(load_calibration(path).camera), path, text.encode(), 300)


@pytest.mark.parametrize(
    "line", ["Viewer.PointSize:2", "Viewer.Point-Size:2", "Size: {rows:3, cols:3}", "Name:'a,b:c'"]
)
def test_keys_need_no_space_after_their_colon_as_in_opencv(load, line):
    text = "%YAML:1.0\nCamera.fx:458\nCamera.fy: 457\nCamera.cx:367\nCamera.cy:248\n"
    text += f"Camera.width:752\nCamera.height:480\n{line}\n"
    opencv = cv2.FileStorage(text, cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)
    assert load(text).fx == opencv.getNode("Camera.fx").real() == 458
