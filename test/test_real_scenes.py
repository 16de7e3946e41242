import pytest

from p1ac_ros import Localizer
from p1ac_ros.experiments.runs import localize_recording, report
from p1ac_ros.experiments.scoring import Score, Tolerance, true_poses
from p1ac_ros.io.recording import open_recording


@pytest.mark.parametrize(
    ("name", "tolerance", "recall", "median", "tracked"),
    [
        ("kitchen", Tolerance(0.05, 5), 0.99, 2 * 0.0034, 0.9),
        ("street", Tolerance(0.25, 2), 0.97, 2 * 0.0364, 0.9),
        ("flat", Tolerance(0.05, 5), 0.94, 2 * 0.0099, 0),
    ],
)
def test_accuracy_with_the_defaults(scenes, scene_map, name, tolerance, recall, median, tracked):
    query = open_recording(scenes / name / "query")
    outcomes = list(localize_recording(Localizer(scene_map(name), query.camera), query))
    poses = [outcome.result.map_from_camera for outcome in outcomes]
    score = Score.of(poses, true_poses(query), tolerance)
    assert score.recall >= recall
    assert score.wrong == 0
    assert score.median_distance <= median
    assert report(outcomes)["states"]["tracking"] >= tracked * len(outcomes)
