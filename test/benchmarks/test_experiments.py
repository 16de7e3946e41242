import csv

import cv2
import pytest

from p1ac_ros.benchmarks.synthetic.experiments import EXPERIMENTS


@pytest.fixture
def bench(p1ac, tmp_path):
    def run(name, trials):
        assert p1ac("bench", name, "--trials", trials, "-o", tmp_path).status == 0
        assert cv2.imread(str(tmp_path / f"{name}.png")).std() > 5
        with (tmp_path / f"{name}.csv").open() as stream:
            rows = list(csv.DictReader(stream))

        def value(column, **where):
            row = next(r for r in rows if all(r[k] == str(v) for k, v in where.items()))
            return float(row[column])

        return value

    return run


def test_every_experiment_has_a_test():
    assert all(f"test_{name.replace('-', '_')}" in globals() for name in EXPERIMENTS)


def test_stability(bench):
    value = bench("stability", 200)
    assert value("percent_exact", solver="p1ac") == value("percent_exact", solver="p3p") == 100
    assert value("percent_exact", solver="ippe") < 50


def test_skew(bench):
    assert bench("skew", 2000)("median_rotation_rad", solver="p1ac", skew_from=3) < 1e-12


def test_timings(bench):
    assert bench("timings", 20)("times_p3p", solver="p3p") == 1


def test_noise(bench):
    value = bench("noise", 50)
    cell = {"grid": "affine", "point_px": 1.0}
    assert value("rotation_deg", solver="p1ac", affine=0.05, **cell) > 2 * value(
        "rotation_deg", solver="p1ac", affine=0.0, **cell
    )
    assert value("rotation_deg", solver="p3p", grid="affine", point_px=0.0, affine=0.05) < 1e-9


def test_outliers(bench):
    value = bench("outliers", 2)
    plain, optimized = (
        value("mean_rotation_deg", outlier_ratio=0.5, estimator=name)
        for name in ("p1ac ransac none", "p1ac lo epnp")
    )
    assert optimized < plain


def test_weak_perspective(bench):
    value = bench("weak-perspective", 100)
    near, far = (value("median_position", solver="p3p", distance=d) for d in (1.0, 1000.0))
    assert near < far


def test_near_identity(bench):
    value = bench("near-identity", 200)
    still = {
        solver: value("percent_exact", solver=solver, rotation_deg="still")
        for solver in ("3q3", "p1ac")
    }
    assert still["3q3"] < still["p1ac"] == 100


def test_poselib(bench):
    pytest.importorskip("poselib")
    value = bench("poselib", 1)
    assert value("percent_found", estimator="poselib", outlier_ratio=0.5) == 100
    assert value("percent_found", estimator="p1ac", outlier_ratio=0.98) == 100


def test_scaling(bench):
    value = bench("scaling", 1)
    assert value("bytes_each", correspondences=100_000) > 6 * 8  # the kernels' arrays are seen
