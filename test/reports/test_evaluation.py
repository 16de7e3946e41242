import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.poses import interpolate, rigid
from p1ac_ros.io.trajectory import write_trajectory
from p1ac_ros.reports.alignment import Similarity
from p1ac_ros.simulation import walks
from p1ac_ros.support.images import read_image

STAMPS = 100 + np.arange(20) / 10
WALK = np.array(walks.handheld_walk()[::9])
STRAIGHT = np.array([rigid(np.eye(3), [0, 0, z]) for z in range(20)])
LOST, WRONG = [3, 4, 5], [9, 15]


def save(path, stamps, poses):
    write_trajectory(path, zip((f"{stamp:.6f}" for stamp in stamps), poses, strict=True))
    return path


def estimated(truths):
    """Right to a centimetre, but for two wrong poses and three lost frames."""
    poses = truths.copy()
    poses[:, 0, 3] += 0.01 * (-1) ** np.arange(20)
    poses[WRONG, 1, 3] += 3
    return np.delete(STAMPS, LOST), np.delete(poses, LOST, axis=0)


@pytest.fixture
def evaluate(p1ac, tmp_path):
    def run(estimate, reference, *options):
        files = save(tmp_path / "estimate.txt", *estimate), tmp_path / "groundtruth.txt"
        save(files[1], *reference)
        done = p1ac("evaluate", *files, "--report", tmp_path / "score.json", *options)
        if done.status == 0:
            done.report = json.loads((tmp_path / "score.json").read_text())
        return done

    return run


def test_lost_and_wrong_frames_are_counted_and_plotted(evaluate, tmp_path):
    done = evaluate(estimated(WALK), (STAMPS, WALK), "--plot", tmp_path / "plot.png")
    assert [done.report[key] for key in ("frames", "localized", "recall", "wrong")] == [
        20,
        17,
        0.75,
        2,
    ]
    assert done.report["median"]["m"] == pytest.approx(0.01)
    assert done.report["rms"]["m"] == pytest.approx(np.sqrt(0.01**2 + 2 * 9 / 17))
    assert "75.0% within 5 cm and 5 degrees" in done.out
    blue, _, red = read_image(tmp_path / "plot.png").astype(int).transpose(2, 0, 1)
    assert (red - blue > 150).any()
    assert (blue - red > 100).any()


def test_the_tolerance_can_be_chosen(evaluate):
    assert evaluate(estimated(WALK), (STAMPS, WALK), "--tolerance", 4, 1).report["recall"] == 0.85


@pytest.mark.parametrize("truths", [WALK, STRAIGHT], ids=["walk", "straight"])
@pytest.mark.parametrize(("alignment", "scale"), [("rigid", 1), ("similarity", 0.02)])
def test_wrong_poses_do_not_spoil_an_alignment(evaluate, truths, alignment, scale):
    elsewhere = Similarity(Rotation.from_rotvec([1, -2, 0.5]).as_matrix(), np.ones(3), scale)
    stamps, poses = estimated(truths)
    moved = stamps, elsewhere(poses)
    assert evaluate(moved, (STAMPS, truths)).report["recall"] == 0
    report = evaluate(moved, (STAMPS, truths), "--align", alignment).report
    assert (report["recall"], report["wrong"]) == (0.75, 2)
    assert report["median"]["m"] < 0.012
    assert report["alignment"]["scale"] == pytest.approx(1 / scale, rel=0.01)


def test_a_reference_at_other_stamps_cannot_tell_the_recall_without_the_frames(evaluate, tmp_path):
    offsets = np.arange(-0.25, 19.5, 0.5)
    reference = 100 + offsets / 10, [interpolate(*STRAIGHT[:2], offset) for offset in offsets]
    report = evaluate(estimated(STRAIGHT), reference).report
    assert (report["recall"], report["right"], report["wrong"]) == (None, 15, 2)
    (tmp_path / "rgb.txt").write_text("".join(f"{stamp} a.png\n" for stamp in STAMPS))
    (tmp_path / "run.json").write_text(json.dumps({"per_frame": [{"stamp": s} for s in STAMPS]}))
    for name in ("rgb.txt", "run.json"):
        done = evaluate(estimated(STRAIGHT), reference, "--frames", tmp_path / name)
        assert done.report["recall"] == 0.75


def test_a_run_that_localized_nothing_scores_zero(evaluate, tmp_path):
    report = evaluate(([], []), (STAMPS, WALK), "--plot", tmp_path / "plot.svg").report
    assert (report["recall"], report["wrong"], report["median"]) == (0, 0, None)


def test_a_folder_is_a_reference_with_its_frames(room, p1ac):
    done = p1ac("evaluate", room.query_folder / "groundtruth.txt", room.query_folder)
    assert "60 (from" in done.out
    assert "100.0%" in done.out


@pytest.mark.parametrize(
    ("estimate", "options", "cause"),
    [
        ((STAMPS + 50, WALK), (), "no stamp has a reference pose"),
        ((STAMPS[:2], WALK[:2]), ("--align", "rigid"), "needs 3 poses"),
        ((STAMPS, WALK[[0] * 20]), ("--align", "similarity"), "does not move"),
        ((STAMPS, WALK), ("--tolerance", "nan", 1), "two positive numbers"),
        ((STAMPS, WALK), ("--plot", "plot.doc"), "must end in"),
    ],
)
def test_refusals_leave_an_earlier_report(evaluate, tmp_path, estimate, options, cause):
    (tmp_path / "score.json").write_text("earlier")
    done = evaluate(estimate, (STAMPS, WALK), *options)
    assert (done.status, (tmp_path / "score.json").read_text()) == (2, "earlier")
    assert cause in done.err


def test_a_report_does_not_replace_an_input(p1ac, tmp_path):
    poses = save(tmp_path / "poses.txt", STAMPS, WALK)
    assert "also an input" in p1ac("evaluate", poses, poses, "--report", poses).err
