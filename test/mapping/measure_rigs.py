"""The scale that a stereo pair gives a map. Not a test: it takes minutes.

PYTHONPATH=test python test/mapping/measure_rigs.py ../shared/scenes/street 20
"""

import contextlib
import io
import tempfile
from pathlib import Path

import click
import numpy as np
from helpers.driving import drifted
from helpers.mapping import poses_of
from helpers.rig_files import write_camchain

from p1ac_ros import OrientedPointMap
from p1ac_ros.cli.main import main as p1ac
from p1ac_ros.geometry.poses import rigid
from p1ac_ros.io.recording import open_recording
from p1ac_ros.io.trajectory import write_trajectory
from p1ac_ros.mapping.adjustment.priors import AbsolutePoses
from p1ac_ros.mapping.adjustment.stereo_scale import rescaled
from p1ac_ros.reports.scoring import true_poses

PAIRS, BASELINE = 12, 0.537


@click.command()
@click.argument("street", type=click.Path(path_type=Path, resolve_path=True))
@click.argument("start", type=int)
def main(street, start):
    """The scene's map has the left camera, and its query the right one."""
    left, stretch = open_recording(street / "map"), slice(start, start + PAIRS)
    frames, truth = left.frames[stretch], np.array(true_poses(left)[stretch])
    odometry = drifted(truth, np.random.default_rng(0), creep_deg=10, noise=0.05)
    cases = {
        "a tenth": rescaled(truth, 0.1),
        "odometry": rescaled(odometry, 1.3),
        "none": None,
        "true": truth,
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for camera, part in (("cam0", "map"), ("cam1", "query")):
            (folder / camera).mkdir()
            for file in (frame.path.name for frame in frames):
                (folder / camera / file).symlink_to(street / part / "rgb" / file)
        mounts = [np.eye(4), rigid(np.eye(3), (BASELINE, 0, 0))]
        write_camchain(folder / "camchain.yaml", [left.camera] * 2, mounts, has_imu=False)
        for case, poses in cases.items():
            command = ["map", "build", name, "--cameras=all", "--all-frames", f"-o{name}/rig.p1map"]
            if poses is not None:
                stamps = (frame.stamp_text for frame in frames)
                write_trajectory(folder / "poses.txt", zip(stamps, poses, strict=True))
                command += ["--refine", f"--poses={name}/poses.txt"]
            (folder / "rig.p1map").unlink(missing_ok=True)
            with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
                p1ac(command)
            found = poses_of(OrientedPointMap.load(folder / "rig.p1map").views[::2])
            print(f"{case}: {1 / AbsolutePoses(truth).scale_from(found) - 1:+.2%}", flush=True)


if __name__ == "__main__":
    main()
