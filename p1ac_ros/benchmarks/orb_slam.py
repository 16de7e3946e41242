"""ORB-SLAM3 in localization mode, through PyPI's pyorbslam3, in a process of its own.

It maps the scene's mapping images by itself, with one camera, and so in a frame of its own.
"""

import importlib.util
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from p1ac_ros.io.recording import open_recording
from p1ac_ros.reports.alignment import align
from p1ac_ros.reports.scoring import Score, Tolerance, true_poses
from p1ac_ros.support.arrays import Float1
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import write_text
from p1ac_ros.support.images import to_grey

_MAPPING_PAUSE = 0.2  # seconds after each mapping image, for its local mapping to keep up
# The extractor is as in its own settings for TUM RGB-D.
_SETTINGS = """%YAML:1.0
Camera.type: "PinHole"
Camera.fps: 30.0
Camera.RGB: 0
ORBextractor.nFeatures: 1000
ORBextractor.scaleFactor: 1.2
ORBextractor.nLevels: 8
ORBextractor.iniThFAST: 20
ORBextractor.minThFAST: 7
"""
_VIEWER = "KeyFrameSize KeyFrameLineWidth GraphLineWidth PointSize CameraSize CameraLineWidth"


def run_orb_slam(scene: Path, vocabulary: Path, tolerance: Tolerance) -> tuple[Float1, Score]:
    """Each query's processor seconds, and the score after the best similarity to the truth."""
    if not importlib.util.find_spec("pyorbslam3"):
        raise InputError("this benchmark compares with ORB-SLAM3: pip install pyorbslam3")
    with tempfile.TemporaryDirectory(prefix="p1ac_ros_") as folder:
        command = [sys.executable, "-m", __name__, str(scene), str(vocabulary), folder]
        said = subprocess.run(command, capture_output=True, text=True).stderr.strip()
        if not (file := Path(folder, "found.npz")).exists():
            raise InputError(f"{scene}: ORB-SLAM3 failed: {said.rpartition(chr(10))[2]}")
        with np.load(file) as found:
            seconds, poses = found["seconds"], found["poses"]
    truths = np.array(true_poses(open_recording(scene / "query")))
    has_pose = np.isfinite(poses).all(axis=(1, 2))
    poses = align(poses[has_pose], truths[has_pose], tolerance, with_scale=True)(poses)
    aligned = [pose if has else None for pose, has in zip(poses, has_pose, strict=True)]
    return seconds, Score.of(aligned, list(truths), tolerance)


def _run(scene: Path, vocabulary: Path, folder: Path) -> None:
    orb = importlib.import_module("pyorbslam3")
    mapping, query = (open_recording(scene / name) for name in ("map", "query"))
    lens = {name: float(getattr(query.camera, name)) for name in ("fx", "fy", "cx", "cy")}
    lens |= zip(("k1", "k2", "p1", "p2"), (*query.camera.distortion, *[0.0] * 4), strict=False)
    lines = "".join(f"Camera.{name}: {value:f}\n" for name, value in lens.items())
    lines += "".join(f"Viewer.{name}: 1.0\n" for name in _VIEWER.split())  # needed, though unused
    write_text(settings := folder / "settings.yaml", _SETTINGS + lines)
    slam = orb.Slam(vocabulary, settings, orb.Sensor.MONOCULAR)
    for frame in mapping.frames:
        slam.track_monocular(to_grey(mapping.image(frame)), frame.stamp)
        time.sleep(_MAPPING_PAUSE)
    slam.activate_localization_mode()
    seconds, poses = [], []
    for frame in query.frames:
        image, start = query.image(frame), time.process_time()
        found = slam.track_monocular(to_grey(image), frame.stamp)
        seconds.append(time.process_time() - start)
        poses.append(found.pose_wc if found.pose_valid else np.full((4, 4), np.nan))
    np.savez(folder / "found.npz", seconds=seconds, poses=np.array(poses, float))
    slam.shutdown()


if __name__ == "__main__":
    _run(*map(Path, sys.argv[1:]))
