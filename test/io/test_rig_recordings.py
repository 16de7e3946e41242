"""Recordings of several cameras and an IMU: which images go together, and where each sensor is."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from helpers.bag_writing import BASE_FROM_CAMERA, Messages, write_entries
from helpers.rig_files import write_camchain, write_imu_table, write_sensor
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import from_quaternion, invert, rigid
from p1ac_ros.io.layouts.layout import CameraChoice
from p1ac_ros.io.map_sources import MapChoice, open_map_source
from p1ac_ros.io.rigs.opening import RigChoice, open_rig
from p1ac_ros.io.trajectory import write_trajectory
from p1ac_ros.localization.result import Result, State
from p1ac_ros.reports.runs import localize_recording
from p1ac_ros.support.errors import InputError

CAMERA = Camera(64, 48, 50, 50, 31.5, 23.5)
LEFT_FROM_RIGHT = from_quaternion((0.2, 0.01, 0), (0.02, 0.1, 0, 1))
BASE_FROM_IMU = from_quaternion((0.1, 0, 0.3), (0.3, -0.2, 0.5, 0.7))
IMU_FROM = [invert(BASE_FROM_IMU) @ BASE_FROM_CAMERA @ p for p in (np.eye(4), LEFT_FROM_RIGHT)]
START, MS = 1_700_000_000 * 10**9, 10**6
STAMPS = [START + np.array(each) * MS for each in ([0, 100, 200], [1, 50, 199])]
IMU_STAMPS = START + np.arange(-20, 230, 10) * MS
TURN, FORCE = np.array([0.1, 0.2, 0.3]), np.array([1.0, -9.0, 2.0])


def shade(camera, number):
    return np.full((48, 64), 100 * camera + number, np.uint8)


def opened(source, camera_file=None, **choice):
    return open_rig(source, CameraChoice(camera_file), RigChoice(**choice))


def check_stereo(recording, first_from_second=LEFT_FROM_RIGHT):
    shades = [[i if i is None else i[0, 0] for i in recording.images(f)] for f in recording.shots]
    assert shades == [[0, 100], [None, 101], [1, None], [2, 102]]
    np.testing.assert_allclose(recording.rig.rig_from_cameras[1], first_from_second, atol=1e-6)


def check_imu(imu, shift_ms=0):
    turn = IMU_FROM[0][:3, :3].T
    assert imu.stamps_ns.tolist() == (IMU_STAMPS - shift_ms * MS).tolist()
    assert np.allclose(imu.angular_velocity, turn @ TURN)
    assert np.allclose(imu.linear_acceleration, turn @ FORCE)


def stereo_bag(path, frames=("left", "right"), name="image_raw", infos=({}, {}), has_tf=True):
    messages = Messages(is_ros1=path.suffix == ".bag")
    links = [("base_link", "left", BASE_FROM_CAMERA), ("left", "right", LEFT_FROM_RIGHT)]
    links += [("base_link", "imu", BASE_FROM_IMU)]
    entries = [("/tf_static", START, messages.transform(0, *link)) for link in links * has_tf]
    for k, side in enumerate(("left", "right")):
        info = messages.camera_info(CAMERA, frames[k], **infos[k])
        entries.append((f"/{side}/camera_info", START, info))
        for n, at in enumerate(STAMPS[k].tolist()):
            entries.append(
                (f"/{side}/{name}", at, messages.raw(at, "mono8", shade(k, n), frames[k]))
            )
    for at in IMU_STAMPS.tolist():
        driven = rigid(np.eye(3), ((at - START) / 1e9, 0, 0))
        entries.append(("/imu", at, messages.imu(at, "imu", FORCE, TURN)))
        entries += [("/tf", at, messages.transform(at, "odom", "base_link", driven))] * has_tf
    return write_entries(path, messages, entries)


def write_images(folder, camera):
    folder.mkdir(parents=True)
    for number, stamp in enumerate(STAMPS[camera]):
        cv2.imwrite(str(folder / f"{stamp}.png"), shade(camera, number))


@pytest.mark.parametrize("name", ["rig.mcap", "rig.bag"])
def test_a_bags_sensors_are_placed_by_its_tf(tmp_path, name):
    bag = stereo_bag(tmp_path / name)
    recording = opened(bag, cameras="all", imu=True)
    assert recording.rig.names == ("/left/image_raw", "/right/image_raw")
    check_stereo(recording)
    check_imu(recording.imu)
    check_imu(open_rig(bag, CameraChoice(None, "left/image_raw"), RigChoice(imu=True)).imu)


def test_the_imu_is_given_up_to_one_sample_after_each_image(tmp_path):
    recording, given, ahead_ms = (
        opened(stereo_bag(tmp_path / "rig.mcap"), cameras="all", imu=True),
        [],
        [],
    )

    def localize(_images, stamp, _odometry):
        ahead_ms.append(round(1000 * (given[-1] - stamp)))
        return Result(State.LOST)

    listener = SimpleNamespace(add_imu=lambda stamp, *_: given.append(stamp), localize=localize)
    list(localize_recording(listener, recording))
    assert ahead_ms == [10] * 4
    assert np.allclose(np.diff(given), 0.01, atol=1e-6)


def test_a_bags_shots_are_mapped_with_the_poses_at_their_own_stamps(tmp_path):
    choice = MapChoice(cameras="all", all_frames=True, scale=2)
    found = open_map_source(stereo_bag(tmp_path / "rig.mcap"), choice)
    assert [view.mounting.shot for view in found.images] == [0, 0, 1, 2, 3, 3]
    assert len({view.name for view in found.images}) == 6
    left = rigid(BASE_FROM_CAMERA[:3, :3], 2 * (BASE_FROM_CAMERA[:3, 3] + (0.05, 0, 0)))
    assert np.allclose(found.images[2].map_from_camera, left @ LEFT_FROM_RIGHT)


@pytest.mark.parametrize("name", ["image_rect", "image_raw"])
def test_a_stereo_pair_with_one_frame_id_has_its_baseline_in_p(tmp_path, name):
    turns = Rotation.from_rotvec([(0.01, 0.03, 0), (0, -0.02, 0.01)]).as_matrix()
    infos = {"rectification": turns[0]}, {"rectification": turns[1], "baseline": 0.12}
    bag = stereo_bag(tmp_path / "pair.mcap", ("left", "left"), name, infos, has_tf=False)
    between = rigid(np.eye(3), (0.12, 0, 0))
    if name == "image_raw":
        between = rigid(turns[0].T, 0) @ between @ rigid(turns[1], 0)
    check_stereo(opened(bag, cameras="all"), between)
    swapped = opened(bag, cameras=f"right/{name},left/{name}")
    assert np.allclose(swapped.rig.rig_from_cameras[1], invert(between))


def test_a_camchain_names_the_topics_and_shifts_the_imus_clock(tmp_path):
    bag = stereo_bag(tmp_path / "rig.mcap", name="image_rect_raw", has_tf=False)
    topics = ["/left/image_rect_raw", "/right/image_rect_raw"]
    lens = Camera(64, 48, 50, 50, 31.5, 23.5, (0.01, 0, 0, 0))
    more = {"rostopic": topics, "timeshift_cam_imu": [0.004, 0.004]}
    chain = write_camchain(tmp_path / "chain.yaml", [lens] * 2, IMU_FROM, **more)
    recording = opened(bag, chain, cameras="all", imu=True)
    check_stereo(recording)
    check_imu(recording.imu, shift_ms=4)
    swapped = opened(bag, chain, cameras=",".join(topics[::-1]))
    assert np.allclose(swapped.rig.rig_from_cameras[1], invert(LEFT_FROM_RIGHT))


@pytest.mark.parametrize(
    ("written", "choice", "cause"),
    [
        ({"frames": ("left", "left")}, {"cameras": "all"}, "have the same pose"),
        ({"has_tf": False}, {"cameras": "all"}, "where /right/image_raw is; give a Kalibr"),
        ({"has_tf": False}, {"cameras": "left/image_raw", "imu": True}, "where the IMU is"),
        ({}, {"cameras": "left/image_raw,/left/image_raw"}, "names /left/image_raw twice"),
        ({}, {"cameras": "left/image_raw,rear"}, "has no image topic rear; choose from"),
        ({}, {"cameras": "all", "imu_topic": "gyro"}, "has no IMU topic gyro"),
    ],
)
def test_a_bag_that_does_not_tell_is_refused(tmp_path, written, choice, cause):
    with pytest.raises(InputError, match=cause):
        opened(stereo_bag(tmp_path / "rig.mcap", **written), **choice)


def test_eurocs_cameras_and_imu(tmp_path):
    mav0, body_from_imu = tmp_path / "mav0", BASE_FROM_IMU
    for k in range(2):
        write_images(mav0 / f"cam{k}/data", k)
        (mav0 / f"cam{k}/data.csv").write_text("".join(f"{s},{s}.png\n" for s in STAMPS[k]))
        write_sensor(mav0 / f"cam{k}", body_from_imu @ IMU_FROM[k], CAMERA)
    write_sensor(mav0 / "imu0", body_from_imu)
    write_imu_table(mav0 / "imu0/data.csv", IMU_STAMPS, [TURN] * 25, [FORCE] * 25)
    check_stereo(recording := opened(tmp_path, cameras="all", imu=True))
    check_imu(recording.imu)
    check_imu(opened(tmp_path, imu=True).imu)
    assert opened(tmp_path).imu is None


def test_kittis_cameras(tmp_path):
    (tmp_path / "times.txt").write_text("0.0\n0.1\n")
    rows = (f"P{k}: 50 0 31.5 {-25 * k} 0 50 23.5 0 0 0 1 0\n" for k in range(3))
    (tmp_path / "calib.txt").write_text("".join(rows))
    for k, number in np.ndindex(3, 2):
        (tmp_path / f"image_{k}").mkdir(exist_ok=True)
        cv2.imwrite(str(tmp_path / f"image_{k}/{number:06}.png"), shade(k, number))
    recording = opened(tmp_path, cameras="image_2,image_1")
    assert np.allclose(recording.rig.rig_from_cameras[1], rigid(np.eye(3), (-0.5, 0, 0)))
    assert [[i[0, 0] for i in recording.images(f)] for f in recording.shots] == [
        [200, 100],
        [201, 101],
    ]


def test_folders_are_the_camchains_cameras_in_its_order(tmp_path):
    for k, name in enumerate(("port", "bow")):
        write_images(tmp_path / name, k)
    write_camchain(tmp_path / "camchain.yaml", [CAMERA] * 2, IMU_FROM, has_imu=False)
    check_stereo(opened(tmp_path, cameras="port,bow"))
    with pytest.raises(InputError, match="has no cam0; give --cameras the names"):
        opened(tmp_path, cameras="all")
    with pytest.raises(InputError, match="not clear which of the calibration's cameras bow is"):
        opened(tmp_path, cameras="bow")

    # Keyframes are shots of both cameras, where there are any.
    stamps = [f"{at / 1e9:.3f}" for at in IMU_STAMPS]
    write_trajectory(tmp_path / "groundtruth.txt", [(at, BASE_FROM_CAMERA) for at in stamps])
    views = open_map_source(tmp_path, MapChoice(cameras="port,bow")).images
    assert [view.read_image()[0, 0] for view in views] == [0, 100, 2, 102]


@pytest.mark.parametrize(
    ("frames", "offset"),
    [(("pair", "pair"), 0.2), (("unrelated", "left"), 0.2), (("left", "right"), 0.0)],
)
def test_a_right_camera_alone_is_placed_by_its_baseline_in_the_left_ones_frame(
    tmp_path, frames, offset
):
    bag = stereo_bag(tmp_path / "rig.mcap", frames, "image_rect", ({}, {"baseline": 0.2}))
    alone = open_rig(bag, CameraChoice(None, "/right/image_rect"), RigChoice()).first
    np.testing.assert_allclose(alone.camera_from_optical, rigid(np.eye(3), (-offset, 0, 0)))


@pytest.mark.parametrize("cameras", ["", "all"])
def test_a_camchain_holds_for_the_rectified_topic_that_it_was_made_from(tmp_path, cameras):
    bag, lens = (
        stereo_bag(tmp_path / "rig.mcap", name="image_rect_raw"),
        replace(CAMERA, distortion=(0.01, 0, 0, 0)),
    )

    def read(name):
        topics = [f"/left/{name}", f"/right/{name}"]
        chain = write_camchain(tmp_path / "chain.yaml", [lens] * 2, IMU_FROM, rostopic=topics)
        choice = (
            CameraChoice(chain)
            if cameras
            else CameraChoice(Path(f"{chain}:cam0"), "/left/image_rect_raw")
        )
        return open_rig(bag, choice, RigChoice(cameras)).first.camera

    assert read("image_rect_raw").distortion[0] == 0.01
    if not cameras:
        with pytest.raises(InputError, match="or a rostopic that shows"):
            read("image_raw")
