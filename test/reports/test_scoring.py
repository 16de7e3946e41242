import numpy as np
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.poses import rigid
from p1ac_ros.reports.scoring import Score, Tolerance


def off_by(distance, degrees):
    return rigid(Rotation.from_euler("x", degrees, degrees=True).as_matrix(), [distance, 0, 0])


def test_lost_frames_lower_recall_but_are_not_wrong():
    poses = [off_by(0.04, 4), off_by(0.06, 0), off_by(0.26, 0), off_by(0, 26), None]
    score = Score.of(poses, [np.eye(4)] * 5, Tolerance(0.05, 5))
    assert (score.recall, score.wrong, score.median_distance) == (0.2, 2, 0.06)
