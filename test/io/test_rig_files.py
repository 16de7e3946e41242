"""A rig from a Kalibr camchain and from EuRoC's files."""

import numpy as np
import pytest
import yaml
from helpers.rig_files import write_camchain, write_sensor

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import from_quaternion, invert
from p1ac_ros.geometry.rig import Rig
from p1ac_ros.io.calibrations.rigs import read_rig
from p1ac_ros.support.errors import InputError

CAMERAS = [Camera(640 + k, 480, 400 + k, 401, 320, 240, (-0.2, 0.05, 0, 0)) for k in range(3)]
POSES = [from_quaternion((k, 0.2, -0.1 * k), (0.1 + k, 0.2, -0.4 * k, 1)) for k in range(3)]


def edited(path, edit):
    chain = yaml.safe_load(path.read_text())
    edit(chain)
    path.write_text(yaml.safe_dump(chain))
    return path


def test_a_chain_without_an_imu_is_in_the_first_cameras_frame(tmp_path):
    path = write_camchain(tmp_path / "camchain.yaml", CAMERAS, POSES, has_imu=False)
    for rig in (Rig.load(path), Rig.load(tmp_path)):
        assert rig.names == ("cam0", "cam1", "cam2")
        assert list(rig.cameras) == CAMERAS
        assert np.allclose(rig.rig_from_cameras, invert(POSES[0]) @ POSES)
    assert read_rig(path).rig_from_imu is None


def test_one_pose_on_the_imu_puts_the_whole_chain_into_its_frame(tmp_path):
    more = {"rostopic": ["/a", "/b", "/c"], "timeshift_cam_imu": [0.01, -8e-5, 0]}
    path = write_camchain(tmp_path / "chain.yaml", CAMERAS, POSES, **more)
    file = read_rig(edited(path, lambda c: [c[name].pop("T_cam_imu") for name in ("cam0", "cam2")]))
    assert np.allclose(file.rig().rig_from_cameras, POSES)
    assert np.array_equal(file.rig_from_imu, np.eye(4))
    assert [(c.topic, c.timeshift) for c in file.cameras] == list(zip(*more.values(), strict=True))


def test_a_misspelt_key_of_the_rig_draws_a_warning(tmp_path, caplog):
    path = write_camchain(tmp_path / "chain.yaml", CAMERAS, POSES)
    read_rig(path)
    assert not caplog.text
    read_rig(edited(path, lambda chain: chain["cam0"].update(timeshift_cam_im=0.01)))
    assert "is 'timeshift_cam_im' a misspelling of timeshift_cam_imu?" in caplog.text


def test_eurocs_sensors_are_in_the_bodys_frame(tmp_path):
    for k in range(2):
        write_sensor(tmp_path / "mav0" / f"cam{k}", POSES[k].round(4), CAMERAS[k])
    write_sensor(tmp_path / "mav0" / "imu0", POSES[2])
    for folder in (tmp_path, tmp_path / "mav0"):
        assert np.allclose(Rig.load(folder).rig_from_cameras, POSES[:2], atol=1e-3)
        assert np.allclose(read_rig(folder).rig_from_imu, POSES[2])


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda chain: chain["cam2"].pop("T_cn_cnm1"), "does not say where cam2 is"),
        (lambda chain: chain.pop("cam1"), "does not say where cam2 is"),
        (lambda chain: chain["cam1"]["T_cn_cnm1"].pop(), "cam1: T_cn_cnm1 must hold 16 numbers"),
        (lambda chain: chain["cam1"]["T_cn_cnm1"][0].reverse(), "is not a rotation"),
        (lambda chain: chain.update(Cam2=chain.pop("cam2")), "has 'Cam2'"),
        (lambda chain: chain["cam0"].update(timeshift_cam_imu=".nan"), "a number of seconds"),
    ],
)
def test_a_broken_chain_is_refused(tmp_path, edit, cause):
    path = write_camchain(tmp_path / "chain.yaml", CAMERAS, POSES, has_imu=False)
    with pytest.raises(InputError, match=cause):
        Rig.load(edited(path, edit))
