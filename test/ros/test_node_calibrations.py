"""Every way in which a calibration reaches the node, or fails to."""

import cv2
import numpy as np
import pytest
import yaml
from helpers.robot import CAMERA_ONLY, CAMERA_POSE, LOCALIZER, is_near, sent
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, Image, RegionOfInterest

from p1ac_ros.geometry.camera import Camera, fitted_to, project_points
from p1ac_ros.io.calibrations.camera_info import calibration_from, is_rectified_topic
from p1ac_ros.ros.messages.geometry import header_message, pose_from
from p1ac_ros.ros.messages.images import camera_info_message, grey_from, image_message
from p1ac_ros.ros.runtime.scope import latched
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.images import encode_png

CAMERA = Camera(640, 480, 500, 510, 320, 240, (0.1, -0.05, 0.001, 0.002, 0.01))
WINDOW = RegionOfInterest(x_offset=60, y_offset=24, width=560, height=432)


def edited(image, edit):
    return image_message(edit(grey_from(image)), image.header)


def cropped_and_binned(grey):
    return cv2.resize(grey[24:456, 60:620], None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def test_a_calibration_comes_back():
    assert calibration_from(sent(camera_info_message(CAMERA))).camera == CAMERA
    rare = Camera(640, 480, 500, 510, 320, 240, [0.01] * 14, "rational_polynomial", skew=-0.2)
    assert calibration_from(sent(camera_info_message(rare))).camera == rare
    ideal = calibration_from(sent(camera_info_message(CAMERA), distortion_model="", d=[]))
    assert ideal.camera == Camera(640, 480, 500, 510, 320, 240)


def test_a_point_is_projected_to_where_cropping_and_binning_move_it():
    info = sent(camera_info_message(CAMERA), roi=WINDOW, binning_x=2, binning_y=2)
    point = np.array([[0.2, -0.1, 1.0]])
    ((x, y),) = project_points(CAMERA, point)
    rows, columns = np.mgrid[:480, :640]
    spot = cropped_and_binned(np.exp(-((columns - x) ** 2 + (rows - y) ** 2) / 50))
    moments, camera = cv2.moments(spot), calibration_from(info).camera
    centre = np.array([[moments["m10"], moments["m01"]]]) / moments["m00"]
    assert (camera.height, camera.width) == spot.shape
    np.testing.assert_allclose(project_points(camera, point), centre, atol=1e-3)


@pytest.mark.parametrize(
    ("changes", "is_rectified", "cause"),
    [
        ({"k": np.zeros(9)}, False, "not calibrated: K"),
        ({"p": np.zeros(12)}, True, "not calibrated: P"),
        ({"r": np.ones(9)}, True, "R is not a rotation"),
        ({"k": np.array([np.nan, 0, 1, 0, 1, 1, 0, 0, 1])}, False, "focal length"),
        ({"k": np.array([1.0, 3, 1, 0, 1, 1, 0, 0, 1])}, False, "skew must be less"),
        ({"distortion_model": ""}, False, "distortion model"),
        ({"distortion_model": "no_such_lens"}, False, "no_such_lens"),
        ({"roi": RegionOfInterest(x_offset=400, width=320, height=240)}, False, "region of"),
    ],
)
def test_a_calibration_that_would_give_wrong_poses_is_refused(changes, is_rectified, cause):
    with pytest.raises(InputError, match=cause):
        calibration_from(sent(camera_info_message(CAMERA), **changes), is_rectified=is_rectified)


def test_rectified_topics_are_known_by_their_names():
    for topic in ("/left/image_rect", "/image_rect_color", "/infra1/image_rect_raw", "/rect/image"):
        assert is_rectified_topic(topic)
    for topic in ("/image_raw", "/direct/image", "/color_corrected", "/unrectified/image"):
        assert not is_rectified_topic(topic)


def test_a_camera_info_that_was_latched_once_with_another_stamp_serves_every_image(localizing):
    robot = localizing(**CAMERA_ONLY)
    robot.transition(LOCALIZER, "deactivate")
    once = camera_info_message(robot.recording.camera)
    once.header = header_message(5, "camera")
    robot.advertise(CameraInfo, "camera_info", latched()).publish(once)
    robot.images, robot.calibration = robot.advertise(Image, "image"), None
    robot.transition(LOCALIZER, "activate")
    robot.connect(robot.image(0))
    for index in (1, 2):
        assert is_near(robot.locate(robot.image(index)), robot.truth(index))


def test_a_camera_info_may_come_at_any_rate_and_change_during_the_run(localizing):
    robot = localizing(**CAMERA_ONLY)
    robot.plug_in_camera()
    robot.connect(robot.image(0))
    info, robot.calibration = robot.calibration, None
    for stamp_ns in range(5):
        robot.calibrations.publish(sent(info, header=header_message(stamp_ns, "camera")))
    for index in (1, 2):
        status = robot.show(robot.image(index))
        assert status.state == status.TRACKING

    # As image_transport does it: the image first, and then its CameraInfo.
    smaller = edited(robot.image(3), cropped_and_binned)
    robot.images.publish(smaller)
    robot.calibration = sent(info, header=smaller.header, roi=WINDOW, binning_x=2, binning_y=2)
    assert is_near(pose_from(robot.connect(smaller).pose), robot.truth(3))


@pytest.mark.parametrize("source", ["topic", "file"])
def test_rectified_images_take_p_and_r(localizing, room, tmp_path, source):
    camera = Camera.load(room.query_folder / "camera.yaml")
    turn = Rotation.from_rotvec((0.03, -0.06, 0.04)).as_matrix()
    projection = np.array([[560.0, 0, 300, -45], [0, 560, 255, 0], [0, 0, 1, 0]])
    lookup = cv2.initUndistortRectifyMap(
        camera.matrix, np.array(camera.distortion), turn, projection[:, :3], (640, 480), cv2.CV_32F
    )
    document = yaml.safe_load((room.query_folder / "camera.yaml").read_text())
    document["projection_matrix"]["data"] = projection.ravel().tolist()
    document["rectification_matrix"]["data"] = turn.ravel().round(5).tolist()
    (tmp_path / "camera.yaml").write_text(yaml.safe_dump(document))

    camera_file = str(tmp_path / "camera.yaml") if source == "file" else ""
    robot = localizing(image_geometry="rectified", camera_file=camera_file, **CAMERA_ONLY)
    robot.plug_in_camera()
    if source == "topic":
        robot.calibration = sent(robot.calibration, p=projection.ravel(), r=turn.ravel())
    image = edited(robot.image(0), lambda grey: cv2.remap(grey, *lookup, cv2.INTER_LINEAR))
    assert is_near(pose_from(robot.connect(image).pose), robot.truth(0))


def test_a_file_stands_in_for_a_camera_info_that_never_comes_or_is_empty(localizing, tmp_path):
    robot = localizing(camera_file=str(tmp_path / "camera.yaml"), **CAMERA_ONLY)
    robot.plug_in_camera()
    robot.calibration = None
    robot.diagnostic(LOCALIZER, "camera.yaml: cannot be read")
    robot.recording.camera.save(tmp_path / "camera.yaml")
    robot.connect(robot.image(0))
    robot.calibration = CameraInfo()
    for index in (1, 2):
        assert is_near(robot.locate(robot.image(index)), robot.truth(index))


@pytest.mark.parametrize("has_size", [True, False])
def test_a_calibration_is_fitted_to_the_images(localizing, room, tmp_path, has_size):
    camera = Camera.load(room.query_folder / "camera.yaml")
    fitted_to(camera, *((1280, 960) if has_size else (640, 480))).save(tmp_path / "camera.yaml")
    lines = (tmp_path / "camera.yaml").read_text().splitlines(keepends=True)
    (tmp_path / "camera.yaml").write_text("".join(lines if has_size else lines[2:]))
    robot = localizing(camera_file=str(tmp_path / "camera.yaml"), **CAMERA_ONLY)
    robot.plug_in_camera()
    assert is_near(pose_from(robot.connect(robot.image(0)).pose), robot.truth(0))


def test_a_mask_must_be_there_and_fit_the_camera(localizing, tmp_path):
    robot = localizing(mask_file=str(tmp_path / "mask.png"), **CAMERA_ONLY)
    robot.plug_in_camera()

    def show():
        robot.publish(robot.image(0))

    robot.diagnostic(LOCALIZER, "mask.png: cannot be read", meanwhile=show)
    (tmp_path / "mask.png").write_bytes(encode_png(np.full((48, 64), 255, np.uint8)))
    robot.diagnostic(LOCALIZER, "mask", "64x48", meanwhile=show)
    assert not robot.heard[CAMERA_POSE]
