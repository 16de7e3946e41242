"""Starting with the libraries and the ROS that a machine has, and being interrupted meanwhile."""

import os
import signal
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path

import pytest
from helpers.waiting import TIMEOUT

from p1ac_ros.ros.environment import private_domain, room_for_images
from p1ac_ros.support import libraries

ROOT = Path(__file__).resolve().parents[1]
INTERRUPTED_STATUS = {"p1ac": 1, "p1ac_localizer": 0, "p1ac_map_server": 0}
CTRL_C = "import signal; signal.raise_signal(signal.SIGINT)"


def python(folder, *arguments):
    """With `folder` first on the path, and Ctrl-C not ignored even in a background job."""
    path = os.pathsep.join(filter(None, (str(folder), os.environ.get("PYTHONPATH"))))
    return subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | {"PYTHONPATH": path},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        capture_output=True,
        text=True,
        timeout=TIMEOUT,
    )


def install(folder, module, code="raise SystemExit('imported')", version=None):
    (folder / module).mkdir()
    (folder / module / "__init__.py").write_text(code)
    if version:
        (record := folder / f"{module}-{version}.dist-info").mkdir()
        (record / "METADATA").write_text(f"Name: {module}\nVersion: {version}\n")


def complaint():
    with pytest.raises(ImportError) as raised:
        libraries.require_libraries.__wrapped__(for_tools=True)
    return str(raised.value)


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder whose libraries hide the real ones from this process."""
    monkeypatch.syspath_prepend(tmp_path)
    for module in ("cv2", "numba", "numpy"):
        __import__(module)  # so that the real one is put back
        monkeypatch.delitem(sys.modules, module)
    return tmp_path


def test_pip_and_the_check_have_the_same_minimums():
    needs = [each for each in distribution("p1ac_ros").requires if "extra" not in each]
    assert needs == [f"{name}>={least}" for name, least in libraries.minimum_versions().items()]


def test_pip_and_colcon_start_the_same_functions():
    for each in distribution("p1ac_ros").entry_points:
        assert (
            f"from {each.module} import {each.attr}\n" in (ROOT / "scripts" / each.name).read_text()
        )


@pytest.mark.parametrize("executable", INTERRUPTED_STATUS)
def test_an_old_library_gives_one_line(tmp_path, executable):
    install(tmp_path, "numba", version="0.56.4")
    install(tmp_path, "click", "raise ImportError")
    run = python(tmp_path, ROOT / "scripts" / executable)
    (line,) = run.stderr.splitlines()
    assert run.returncode == 2
    assert "numba>=0.60 (found 0.56.4)" in line
    assert ("click>=8.0 (missing)" in line) == (executable == "p1ac")
    assert f"pip install -r {libraries.REQUIREMENTS}" in line.replace("'", "")


def test_the_library_refuses_an_old_one_but_a_client_of_the_messages_does_not(tmp_path):
    install(tmp_path, "numba", version="0.56.4")
    code = "from p1ac_ros import InputError, ros; print('fine'); from p1ac_ros import Localizer"
    run = python(tmp_path, "-c", code)
    assert run.stdout == "fine\n"
    assert "LibraryError: p1ac_ros needs numba>=0.60 (found 0.56.4)" in run.stderr


def test_versions_are_compared_as_numbers(site, monkeypatch):
    install(site, "numba", version="0.100.0rc1")
    install(site, "numpy", version="1.9.3")
    install(site, "cv2", "__version__ = '4.5.4'")  # as apt installs it, without a record
    monkeypatch.setitem(sys.modules, "mcap", None)
    faults = "numpy>=1.26 (found 1.9.3), opencv-python-headless>=4.6 (found 4.5.4)"
    assert f"needs {faults}, mcap>=1.2 (missing) in" in complaint()


@pytest.mark.parametrize(("prefix", "needs_venv"), [("/usr", True), ("/home/me/.venv", False)])
def test_the_remedy_spares_the_systems_python_and_numpy_1(site, monkeypatch, prefix, needs_venv):
    install(site, "numpy", version="1.24.2")
    monkeypatch.setattr(sys, "prefix", prefix)
    assert "'numpy<2'" in complaint()
    assert ("-m venv --system-site-packages" in complaint()) == needs_venv


@pytest.mark.parametrize(
    ("rclpy", "localhost_only", "profile"),
    [("3.3.17", "1", None), ("7.1.5", None, "FASTRTPS"), ("10.0.0", None, "FASTDDS")],
    ids=["humble", "jazzy", "after kilted"],
)
def test_each_distribution_gets_the_variables_it_reads(
    tmp_path, monkeypatch, rclpy, localhost_only, profile
):
    install(tmp_path, "rclpy", version=rclpy)
    monkeypatch.syspath_prepend(tmp_path)
    with private_domain(), room_for_images():
        assert os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
        assert os.environ.get("ROS_LOCALHOST_ONLY") == localhost_only
        profiles = [name for name in os.environ if name.endswith("_DEFAULT_PROFILES_FILE")]
        assert profiles == ([f"{profile}_DEFAULT_PROFILES_FILE"] if profile else [])


@pytest.mark.parametrize(("executable", "status"), INTERRUPTED_STATUS.items())
def test_ctrl_c_during_the_imports_prints_nothing(tmp_path, executable, status):
    install(tmp_path, "cv2", CTRL_C)
    run = python(tmp_path, ROOT / "scripts" / executable)
    assert (run.returncode, run.stderr) == (status, "")


@pytest.mark.parametrize(
    "body",
    [
        "try: ctrl_c()\n    except KeyboardInterrupt: raise SystemError",
        "try: ctrl_c()\n    except KeyboardInterrupt: ctypes.pythonapi.PyRun_SimpleString(b'1/0')"
        "; raise",
        f"ctypes.CFUNCTYPE(None)(ctrl_c)(); time.sleep({TIMEOUT / 2})",
        "atexit.register(ctrl_c); ctrl_c()",
    ],
    ids=["turned into another error", "printed from C", "dropped by a callback", "twice"],
)
def test_ctrl_c_in_compiled_code_prints_nothing(tmp_path, body):
    code = f"import atexit, ctypes, time\ndef ctrl_c(): {CTRL_C}\ndef main():\n    {body}"
    install(tmp_path, "program", code)
    run = python(tmp_path, "-c", "from p1ac_ros.__main__ import run; run('program:main', 7)")
    assert (run.returncode, run.stderr) == (7, "")


def test_a_bug_keeps_its_traceback(tmp_path):
    run = python(tmp_path, "-c", "from p1ac_ros.__main__ import run; run('math:sqrt', 7)")
    assert "Traceback" in run.stderr
