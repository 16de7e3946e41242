import os
import subprocess
import sys

import pytest

MODULE = """
from numba.core import event
from p1ac_ros.support.jit import kernel

@kernel
def twice(x: float) -> float:
    return 2 * x

with event.install_recorder("numba:compile") as compilations:
    print(twice(2.0), "compiled" if compilations.buffer else "cached")
"""


@pytest.mark.parametrize("has_home", [True, False])
def test_a_read_only_install_still_caches(tmp_path, has_home):
    (tmp_path / "installed.py").write_text(MODULE)
    # Files in the folders' places stop even root from writing there.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").mkdir() if has_home else (tmp_path / "home").touch()
    variables = {
        k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    }
    variables |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    command = [sys.executable, tmp_path / "installed.py"]
    outputs = [subprocess.check_output(command, env=variables, text=True) for _ in range(2)]
    assert outputs == ["4.0 compiled\n", "4.0 cached\n"]
