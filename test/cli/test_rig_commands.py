"""`--cameras` from the command line."""

import cv2
import numpy as np
from helpers.rig_files import write_camchain, write_imu_table

from p1ac_ros.geometry.camera import fitted_to
from p1ac_ros.geometry.poses import from_quaternion, pose_error
from p1ac_ros.io.trajectory import read_trajectory
from p1ac_ros.simulation import walks

CAMERA = fitted_to(walks.MAP_CAMERA, 320, 240)
BODY_FROM = [from_quaternion((0.2 * k, 0.1, 0), (0, 0.15 * k - 0.05, 0, 1)) for k in range(2)]


def test_the_trajectory_is_the_first_cameras_even_while_only_another_sees(
    room, photo, p1ac, tmp_path
):
    bodies = walks.handheld_walk(4)
    for k, name in enumerate(("left", "right")):
        (tmp_path / name).mkdir()
        for number, body in enumerate(bodies[: 2 + 2 * k]):
            image = photo(body @ BODY_FROM[k], CAMERA)
            cv2.imwrite(str(tmp_path / name / f"1000.{number}.png"), image)
    write_camchain(tmp_path / "camchain.yaml", [CAMERA] * 2, BODY_FROM)

    output = tmp_path / "poses.txt"
    command = (
        "localize",
        tmp_path,
        "--cameras",
        "left,right",
        "--map",
        room.map_file,
        "-o",
        output,
    )

    assert "has no IMU" in p1ac(*command, "--imu").err
    stamps_ns = 10**12 + 10**7 * np.arange(40)
    write_imu_table(
        tmp_path / "imu0.csv", stamps_ns, [(0, 0, 0)] * 40, [9.81 * bodies[0][2, :3]] * 40
    )

    assert "with the poses of left" in p1ac(*command, "--imu").out
    found = read_trajectory(output).map_from_camera
    for pose, body in zip(found, bodies, strict=True):
        assert np.less(pose_error(pose, body @ BODY_FROM[0]), (0.03, 0.01)).all()

    assert "one value for each of the 2 cameras" in p1ac(*command, "--mask", "body.png").err
