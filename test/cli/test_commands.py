import csv
import json
import shutil
import subprocess
import sys

import cv2
import numpy as np
import pytest
from helpers.mapping import shortened

from p1ac_ros.benchmarks import cost
from p1ac_ros.benchmarks.footprint import measure_footprint
from p1ac_ros.benchmarks.real import deadline
from p1ac_ros.io.recording import open_recording
from p1ac_ros.io.trajectory import read_trajectory
from p1ac_ros.reports.scoring import Score, Tolerance, true_poses
from p1ac_ros.support.compiling.cached_kernel import KERNELS

# The whole of both walks is localized in test_covariance.py.
SHORT_DEMO_WITHOUT_ROS = """
import sys
sys.modules["rclpy"] = None
from p1ac_ros.cli.main import main
from p1ac_ros.simulation import walks
walks.mapping_walk = walks.mapping_walk()[:5].copy
walks.handheld_walk = walks.handheld_walk(12).copy
main()
"""


@pytest.fixture
def scene(room, tmp_path):
    shortened(room.map_folder, tmp_path / "map", 8)
    shortened(room.query_folder, tmp_path / "query", 6)
    shutil.copy(room.map_file, tmp_path / "room.p1map")
    return tmp_path


@pytest.fixture
def small_scene(room, tmp_path):
    shortened(room.map_folder, tmp_path / "map", 4)
    shortened(room.query_folder, tmp_path / "query", 2)
    return tmp_path


@pytest.fixture
def localize(p1ac, scene):
    arguments = ("localize", scene / "query", "--map", scene / "room.p1map", "-o", scene / "out")
    return lambda *more: p1ac(*arguments, *more)


def test_build_describe_and_localize(p1ac, scene, localize):
    assert p1ac("map", "build", scene / "map", "-o", scene / "room.p1map").status == 0
    assert "views:        8 (640x480)" in p1ac("map", "info", scene / "room.p1map").out
    (scene / "query" / "groundtruth.txt").rename(scene / "truth.txt")
    assert localize("--report", scene / "report.json").status == 0
    (scene / "truth.txt").rename(scene / "query" / "groundtruth.txt")
    query, poses = open_recording(scene / "query"), read_trajectory(scene / "out").map_from_camera
    assert Score.of(poses, true_poses(query), Tolerance(0.01, 0.2)).recall == 1
    stamps = [line.split()[0] for line in (scene / "out").read_text().splitlines()[1:]]
    assert stamps == [frame.stamp_text for frame in query.frames]
    report = json.loads((scene / "report.json").read_text())
    assert report["states"] == {"lost": 0, "relocalized": 1, "tracking": 5}
    assert report["solvers"] == {"linearized": 5, "3q3": 1}


def test_a_terminal_sees_the_kernels_compile_and_a_log_does_not(localize, monkeypatch):
    assert localize().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "kernels (slow only the first time)" in localize().err


def test_options_reach_the_localizer(localize):
    out = localize("--independent", "--solver", "3q3").out
    assert "relocalized 6" in out
    assert "Winning solver: 3q3 6\n" in out
    strict = ("--set", "verification.max_uncertainty_deg=0.001")
    assert "Localized 0 of 6" in localize(*strict, "--set", "relocalization.budget=0.05").out


def test_continuous_writes_a_line_for_a_frame_without_a_fix(scene, localize):
    query = open_recording(scene / "query")
    for frame in (query.frames[0], query.frames[4]):
        cv2.imwrite(str(frame.path), np.zeros((480, 640), np.uint8))
    assert localize().status == 0
    assert len(read_trajectory(scene / "out").stamps) == 4
    assert "Continuous poses: map 4, prediction 1" in localize("--continuous").out
    poses = read_trajectory(scene / "out").map_from_camera
    assert Score.of(poses, true_poses(query)[1:], Tolerance(0.01, 0.2)).recall == 1
    assert_refused(localize("--continuous", "--independent"), "--continuous")


def test_a_mask_is_applied_or_refused(scene, localize):
    cv2.imwrite(
        str(scene / "slit.png"), np.pad(np.full((20, 20), 255, np.uint8), ((0, 460), (0, 620)))
    )
    assert "Localized 0 of 6" in localize("--mask", scene / "slit.png").out
    cv2.imwrite(str(scene / "small.png"), np.full((20, 20), 255, np.uint8))
    assert_refused(localize("--mask", scene / "small.png"), "small.png", "20x20")


def test_featureless_images_finish_with_no_pose(scene, localize):
    for path in (scene / "query" / "rgb").iterdir():
        cv2.imwrite(str(path), np.full((480, 640), 128, np.uint8))
    run = localize()
    assert run.status == 0
    assert "No frame was localized" in run.err
    assert not len(read_trajectory(scene / "out", may_be_empty=True).stamps)


DAMAGE = {
    "missing": lambda path: path.unlink(),
    "empty": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(
        path.read_bytes()[: 100 + 9 * (path.suffix == ".txt")]
    ),
    "garbage": lambda path: path.write_bytes(np.random.default_rng(0).bytes(3000)),
}


def assert_refused(run, *words):
    assert run.status == 2
    (line,) = run.err.splitlines()
    assert all(word in line for word in words), line


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(
    "name", ["room.p1map", "query/camera.yaml", "query/rgb.txt", "query/rgb/1000.066667.jpg"]
)
def test_localize_refuses_bad_input_and_keeps_the_earlier_output(scene, localize, name, damage):
    (scene / "out").write_text("earlier")
    DAMAGE[damage](scene / name)
    assert_refused(localize(), str(scene / name))
    assert (scene / "out").read_text() == "earlier"


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", ["camera.yaml", "groundtruth.txt", "rgb/1000.000000.jpg"])
def test_build_refuses_bad_input(p1ac, scene, name, damage):
    DAMAGE[damage](scene / "map" / name)
    assert_refused(p1ac("map", "build", scene / "map", "-o", scene / "out"), name)
    assert not (scene / "out").exists()


@pytest.mark.parametrize("kind", [".png", ".jpg"])
def test_an_image_damaged_inside_gives_one_message(scene, localize, kind):
    path = scene / "query" / "rgb" / "1000.000000.jpg"
    content = bytearray(cv2.imencode(kind, cv2.imread(str(path)))[1])
    content[5000:9000] = bytes(4000)
    path.write_bytes(content)
    assert_refused(localize(), path.name, "damaged")


def test_bad_arguments_name_the_cause(p1ac, scene, localize):
    assert_refused(localize("--solver", "p2p"), "one of p1ac")
    assert_refused(localize("--set", "tracking.views=many"), "tracking.views", "integer")
    assert_refused(localize("--report", scene / "no" / "report.json"), "there is no folder")
    assert_refused(p1ac("map", "build", scene / "nowhere", "-o", scene / "out"), "no such folder")
    assert_refused(p1ac("map", "info", scene), "directory")


@pytest.mark.parametrize("benchmark", ["scenes", "real-data", "deadline"])
@pytest.mark.parametrize("limits", [("nan", 1), (1, "inf"), (0, 1)])
def test_benchmarks_refuse_a_tolerance_that_means_nothing(p1ac, tmp_path, benchmark, limits):
    done = p1ac("bench", benchmark, tmp_path, "--tolerance", *limits)
    assert done.status == 2
    assert "two positive numbers" in done.err


def test_scene_benchmark_scores_both_localizers(p1ac, small_scene):
    pytest.importorskip("poselib")
    out = p1ac("bench", "scenes", small_scene, "--tolerance", "0.02", "1").out
    assert "p1ac  recall 100.0%" in out
    assert "peer  recall 100.0%" in out
    assert "a frame after a reset takes" in out
    (foreign,) = (line for line in out.splitlines() if "another place" in line)
    assert foreign.endswith("of the peer's median frame; 0 of 1 got a pose")


def test_large_site_benchmark_localizes_in_both_maps(p1ac, scene):
    lines = p1ac("bench", "large-site", scene, "--places", 2).out.splitlines()
    rows = [" ".join(line.split()) for line in lines]
    assert {"views 8 16 2", "tracked: recall 1 1 1", "relocalized: recall 1 1 1"} <= set(rows)


def test_real_data_table_has_every_solver_at_both_ratios(p1ac, small_scene):
    (scenes := small_scene / "scenes").mkdir()
    (scenes / "=1+1").symlink_to(small_scene)
    run = p1ac("bench", "real-data", scenes, "--queries", 1, "-o", small_scene / "out")
    rows = list(csv.DictReader((small_scene / "out" / "real-data.csv").read_text().splitlines()))
    assert run.status == 0
    assert [(row["ratio"], row["solver"]) for row in rows] == [
        (ratio, solver)
        for ratio in ("0.9", "1.0")
        for solver in ("p3p", "dpr", "ippe", "ippe4", "p1ac")
    ]
    assert {(row["scene"], row["recall_percent"]) for row in rows} == {("'=1+1", "100.0")}


def test_deadline_scores_only_the_runs_that_fit(p1ac, scene, monkeypatch):
    pytest.importorskip("poselib")
    monkeypatch.setattr(deadline, "ALLOWED_MS", np.array([0.001, 200]))
    assert p1ac("bench", "deadline", scene, "--queries", 1, "-o", scene / "out").status == 0
    rows = list(csv.DictReader((scene / "out" / "deadline.csv").read_text().splitlines()))
    easy = [row for row in rows if row["level"] == "5 views, ratio test"]
    assert [(row["sampler"], row["method"], row["recall_percent"]) for row in easy] == [
        (sampler, method, recall)
        for sampler in ("prosac", "uniform")
        for method in ("P1AC", "our P3P", "PoseLib")
        for recall in ("0.0", "100.0")
    ]
    easiest, hardest = (float(rows[k]["median_inlier_percent"]) for k in (0, -1))
    assert easiest > 2 * hardest > 0
    assert cv2.imread(str(scene / "out" / "deadline.png")).std() > 5


def test_compile_leaves_no_kernel_to_compile(p1ac):
    assert p1ac("compile", "--no-ros").status == 0
    assert all(kernel.dispatcher for kernel in KERNELS)
    assert {"ray_casting", "p3p", "samples"} <= {
        kernel.function.__module__.rpartition(".")[2] for kernel in KERNELS
    }


def test_the_footprint_benchmark_names_a_bad_map_at_once(p1ac, scene):
    assert_refused(p1ac("bench", "footprint", scene / "query", "--map", scene / "none"), "none")


def test_demo_runs_without_ros_and_over_an_earlier_one(room, tmp_path):
    shortened(room.map_folder, tmp_path / "map", 2)
    shutil.copy(room.map_file, tmp_path / "room.p1map")
    command = [sys.executable, "-c", SHORT_DEMO_WITHOUT_ROS, "demo", "--no-ros", "-o", tmp_path]
    out = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "100.0% within 5 cm and 5 degrees; 0 wrong" in out
    for name in ("trajectory.png", "affine_frames.png"):
        assert cv2.imread(str(tmp_path / name)).std() > 10


def test_importing_the_package_loads_no_heavy_library():
    check = "import sys, p1ac_ros; print({'numba', 'cv2', 'rclpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "set()\n"


def test_localizing_does_not_import_the_map_builder_whose_kernels_it_would_compile():
    check = "import sys, p1ac_ros.cli.localize; print('p1ac_ros.mapping.builder' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "False\n"


def test_the_cost_benchmark_scores_what_it_times(p1ac, scene, monkeypatch):
    assert_refused(p1ac("bench", "cost", scene, scene, "--no-ros"), "odometry.txt")
    shutil.copy(scene / "query/groundtruth.txt", scene / "query/odometry.txt")
    # With the cache as it is, which spares compiling all kernels again.
    monkeypatch.setattr(cost, "measure_first_runs", lambda *a: [measure_footprint("p1ac", *a)] * 2)
    lines = p1ac("bench", "cost", scene, scene, "--no-ros").out.splitlines()
    assert [line.partition("; recall ")[2][:6] for line in lines[:3]] == ["100.0%"] * 3
    assert "with wheels: mean" in lines[2]
    assert lines[-1].startswith("the first run: ")
