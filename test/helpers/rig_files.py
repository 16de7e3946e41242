"""A rig's calibration, as Kalibr and EuRoC write it."""

import yaml

from p1ac_ros.geometry.poses import invert


def lens_entries(camera):
    return {
        "camera_model": "pinhole",
        "intrinsics": [camera.fx, camera.fy, camera.cx, camera.cy],
        "distortion_model": "radtan",
        "distortion_coeffs": list(camera.distortion[:4]),
        "resolution": [camera.width, camera.height],
    }


def write_camchain(path, cameras, imu_from_cameras, has_imu=True, **each_camera):
    chain = {}
    for k, (camera, pose) in enumerate(zip(cameras, imu_from_cameras, strict=True)):
        own = chain[f"cam{k}"] = lens_entries(camera)
        own |= {key: values[k] for key, values in each_camera.items()}
        if has_imu:
            own["T_cam_imu"] = invert(pose).tolist()
        if k:
            own["T_cn_cnm1"] = (invert(pose) @ imu_from_cameras[k - 1]).tolist()
    path.write_text(yaml.safe_dump(chain, default_flow_style=None))
    return path


def write_sensor(folder, body_from_sensor, camera=None):
    entries = {"T_BS": {"cols": 4, "rows": 4, "data": body_from_sensor.ravel().tolist()}}
    folder.mkdir(parents=True, exist_ok=True)
    entries |= lens_entries(camera) if camera else {"sensor_type": "imu"}
    (folder / "sensor.yaml").write_text(yaml.safe_dump(entries))


def write_imu_table(path, stamps_ns, turns, forces):
    """As EuRoC's imu0/data.csv."""
    names = [f"w_RS_S_{a} [rad s^-1]" for a in "xyz"] + [f"a_RS_S_{a} [m s^-2]" for a in "xyz"]
    rows = [("#timestamp [ns]", *names)]
    rows += [(stamp, *w, *a) for stamp, w, a in zip(stamps_ns, turns, forces, strict=True)]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
