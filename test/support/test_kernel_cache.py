import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from helpers.waiting import TIMEOUT, wait_for

MODULE = """
import numpy as np
from p1ac_ros.support.arrays import Float1
from p1ac_ros.support.jit import inline, kernel, optional_kernel

@inline
def larger(pair):
    values, (a, b) = pair
    return max(values[a], values[b])

@kernel
def twice(values: Float1) -> float:
    return 2 * larger((values, (0, 1)))

@optional_kernel
def broken(x: float) -> float:
    return x.nothing
"""
RUN = """
import sys, numba, numpy as np
from numba.core import event
from p1ac_ros.support import jit
import installed
{}
with event.install_recorder("numba:run_pass") as passes:
    jit.compile_kernels()
    print(installed.twice(np.array([1.0, 2.0])), "here" if passes.buffer else "cached")
"""
NO_WORKERS = "sys.executable = '/nonexistent'"


@pytest.fixture
def start(tmp_path):
    (tmp_path / "installed.py").write_text(MODULE)
    variables = {
        k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    }
    variables |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}

    def start(first=""):
        (tmp_path / "run.py").write_text(RUN.format(first))
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen([sys.executable, tmp_path / "run.py"], env=variables, **pipes)

    return start


@pytest.mark.parametrize(("has_home", "first"), [(True, NO_WORKERS), (False, "")])
def test_a_read_only_install_still_caches(start, tmp_path, has_home, first):
    # Files in the folders' places stop even root from writing there.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").mkdir() if has_home else (tmp_path / "home").touch()
    assert start(first).communicate()[0] == ("4.0 here\n" if first else "4.0 cached\n")
    assert start(NO_WORKERS).communicate()[0] == "4.0 cached\n"


def test_an_error_reaches_the_caller_and_what_was_installed_serves_another_cache(start, tmp_path):
    assert "Unknown attribute 'nothing'" in start("jit.expect(installed.broken)").communicate()[0]
    elsewhere = f"numba.config.CACHE_DIR = '{tmp_path}/elsewhere'; {NO_WORKERS}"
    assert start(elsewhere).communicate()[0] == "4.0 cached\n"


def test_a_kernel_that_is_called_early_has_the_workers_compile_it(start):
    early = "with event.install_recorder('numba:run_pass') as early: installed.twice(np.ones(2))"
    assert start(f"{early}\nassert not early.buffer").communicate()[0] == "4.0 cached\n"


def test_a_module_may_call_its_kernel_as_it_is_imported(start, tmp_path):
    note = "\nopen(__file__ + '.imports', 'a').write('x')\n"
    (tmp_path / "installed.py").write_text(f"{MODULE}{note}twice(np.ones(2))\n")
    assert start().communicate()[0] == "4.0 cached\n"
    assert (tmp_path / "installed.py.imports").read_text() == "xx"  # the caller and one worker


def test_no_worker_outlives_a_killed_parent(start, tmp_path):
    stall = "import sys, time\nif sys.argv[0] == '-c': open(__file__ + '.in', 'w'); "
    stall += f"time.sleep({2 * TIMEOUT})"
    (tmp_path / "installed.py").write_text(MODULE + stall)
    with start() as parent:
        wait_for(parent, (tmp_path / "installed.py.in").exists)
        (worker,) = Path(f"/proc/{parent.pid}/task/{parent.pid}/children").read_text().split()
        parent.send_signal(signal.SIGKILL)
    deadline = time.monotonic() + 60  # the worker would sleep for longer
    with suppress(FileNotFoundError, ProcessLookupError):
        while Path(f"/proc/{worker}/cmdline").read_text():  # a zombie has none
            assert time.monotonic() < deadline
            time.sleep(0.02)


def test_a_change_in_what_a_kernel_imports_compiles_it_again(start, tmp_path):
    (package := tmp_path / "upgraded").mkdir()
    (package / "__init__.py").touch()
    (package / "between.py").write_text("from upgraded.constants import FACTOR\n")
    kernels = "from upgraded.between import FACTOR" + MODULE.replace("2 * ", "FACTOR * ")
    (package / "kernels.py").write_text(kernels)
    (tmp_path / "installed.py").write_text("from upgraded.kernels import twice\n")
    for factor in (2, 30):
        (package / "constants.py").write_text(f"FACTOR = {factor}\n")
        assert start().communicate()[0] == f"{2.0 * factor} cached\n"
    assert len(list(package.glob("__pycache__/*.nbi"))) == 1
    (package / "unrelated.py").write_text("FACTOR = 4\n")
    assert start(NO_WORKERS).communicate()[0] == "60.0 cached\n"


def test_another_release_of_numba_compiles_without_its_private_names(start, tmp_path):
    other = "import numba; numba.version_info = numba.version_info._replace(short=(9, 9))\n"
    other += "import sys; sys.modules['p1ac_ros.support.compiling.shortcuts'] = None\n"
    (tmp_path / "sitecustomize.py").write_text(other)
    first = f"import os; os.environ['PYTHONPATH'] = '{tmp_path}'"  # for the workers
    assert start(first).communicate()[0] == "4.0 cached\n"
