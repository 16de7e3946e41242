import dataclasses
import json

import cv2
import numpy as np
import pytest
import yaml
from helpers.fuzzing import fuzz

from p1ac_ros import Camera, InputError
from p1ac_ros.geometry.camera import lens_of
from p1ac_ros.io.calibrations.camera_info import load_calibration

CAMERA = Camera(752, 480, 458.0, 457.0, 367.0, 248.0, (-0.28, 0.074, 2e-4, -3e-4, 0.0))
FISHEYE = dataclasses.replace(CAMERA, model="equidistant")
RATIONAL = dataclasses.replace(
    CAMERA, distortion=(*CAMERA.distortion, 0.1, 0.2, 0.3), model="rational_polynomial"
)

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
NO_MODEL = ROS.replace("distortion_model: plumb_bob\n", "")


@pytest.fixture
def load(tmp_path):
    def write_and_load(content, suffix=""):
        path = tmp_path / "camera.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Camera.load(f"{path}{suffix}")

    return write_and_load


@pytest.mark.parametrize("camera", [CAMERA, RATIONAL, FISHEYE])
def test_round_trip(camera, tmp_path):
    camera.save(tmp_path / "camera.yaml")
    assert Camera.load(tmp_path / "camera.yaml") == camera


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman"]
)
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, line_end):
    assert (
        load(ROS.replace("left", "cam\u00e9ra").replace("\n", line_end).encode(encoding)) == CAMERA
    )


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
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_other_spellings_give_the_same_camera(load, name):
    assert load(SPELLINGS[name]) == CAMERA


@pytest.mark.parametrize("camera", [CAMERA, RATIONAL, FISHEYE])
def test_what_opencv_itself_writes(camera, tmp_path):
    storage = cv2.FileStorage(str(tmp_path / "camera.yml"), cv2.FILE_STORAGE_WRITE)
    storage.write("image_width", camera.width)
    storage.write("image_height", camera.height)
    storage.write("fisheye_model", int(camera is FISHEYE))
    storage.write("camera_matrix", camera.matrix)
    storage.write("distortion_coefficients", np.array(camera.distortion)[:, None])
    storage.release()
    assert Camera.load(tmp_path / "camera.yml") == camera


def test_a_kalibr_chain_needs_its_camera_named(load):
    assert (load(STEREO, ":cam0"), load(STEREO, ":cam1")) == (CAMERA, FISHEYE)
    with pytest.raises(InputError, match=r"cam0, cam1; name one, as in .*camera\.yaml:cam0"):
        load(STEREO)
    with pytest.raises(InputError, match="has no camera cam2"):
        load(STEREO, ":cam2")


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
    "fx, 0, cx": ROS.replace("458.0, 0.0", "458.0, 3.0"),
    "image width": ROS.replace("752", "0"),
    "whole numbers": ROS.replace("752", "752.5"),
    "128 megapixels": ROS.replace("752", "16000").replace("480", "16000"),
    "is 'distortion_coeficients' a misspelling": ROS.replace("coefficients", "coeficients"),
    "unknown key 'lens'": ROS.replace("distortion_model: plumb_bob", "lens: fisheye"),
    "not 'pincushion'": ROS.replace("plumb_bob", "pincushion"),
    "not 'omni'": KALIBR.replace("pinhole", "omni"),
    "not 'fov'": KALIBR.replace("radtan", "fov"),
    "none, but has coefficients": KALIBR.replace("radtan", "none"),
    "different lens models": ROS + "fisheye_model: 1\n",
    "'distortion_model' twice": ROS + "distortion_model: equidistant\n",
    "5 distortion coefficients, not 3": ROS.replace("-0.28, 0.074, ", ""),
    "region of interest": ECHOED.replace("width: 0", "width: 376"),
    "2 YAML documents": ECHOED + ROS,
    "not valid YAML: .* in line": ROS.replace("camera_matrix:", "camera_matrix: ["),
    "camera_matrix is missing": "robot: turtle\n",
    "is XML": '<?xml version="1.0"?>\n<opencv_storage/>',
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
