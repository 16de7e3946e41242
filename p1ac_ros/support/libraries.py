"""Checking the installed libraries against requirements.txt, which colcon does not read."""

import functools
import importlib
import importlib.util
import re
import shlex
import sys
from importlib import metadata
from pathlib import Path

REQUIREMENTS = Path(__file__).absolute().parents[1] / "requirements.txt"

_ONLY_FOR_SPEED = "threadpoolctl"  # see threads.py
_MODULES = {"opencv-python-headless": "cv2", "pillow": "PIL", "PyYAML": "yaml"}


class LibraryError(ImportError):
    """A library is missing or too old. The text is one line, with the remedy."""


@functools.cache
def require_libraries(for_tools: bool = False) -> None:
    faults = []
    for name, minimum in minimum_versions(for_tools).items():
        if name == _ONLY_FOR_SPEED:
            continue
        found = _version(name)
        if found is None:
            faults.append(f"{name}>={minimum} (missing)")
        elif _numbers(found) and _numbers(found) < _numbers(minimum):
            faults.append(f"{name}>={minimum} (found {found})")
    if faults:
        raise LibraryError(f"p1ac_ros needs {', '.join(faults)} in {sys.executable}; {_remedy()}")


def minimum_versions(for_tools: bool = True) -> dict[str, str]:
    """Only the command line, and whatever reads bags, needs the second part of the list."""
    text = REQUIREMENTS.read_text()
    text = text if for_tools else text.partition("\n#")[0]
    return dict(re.findall(r"^([\w-]+)>=([\d.]+)$", text, re.MULTILINE))


def _version(name: str) -> str | None:
    """Of the copy that an import would find, or None. Empty if that copy does not tell."""
    module = _MODULES.get(name, name)
    spec = importlib.util.find_spec(module)
    if spec is None:
        return None
    places = spec.submodule_search_locations or [spec.origin or ""]
    folders = [str(Path(place).parent) for place in places]
    records = list(metadata.distributions(name=name, path=folders))
    if spec.origin is None:  # rosbags is a namespace package, as any folder of that name would be
        return (records[0].version or "") if records else None
    if len(records) == 1:  # an interrupted upgrade can leave those of two versions
        return records[0].version or ""
    try:  # apt's OpenCV has no record, and other builds have one under another name
        return str(getattr(importlib.import_module(module), "__version__", ""))
    except ImportError:
        return None


def _numbers(version: str) -> tuple[int, ...]:
    release = re.match(r"\d+(\.\d+)*", version)
    return tuple(map(int, release[0].split("."))) if release else ()


def _remedy() -> str:
    install = f"-m pip install -r {shlex.quote(str(REQUIREMENTS))}"
    if (_version("numpy") or "").startswith("1."):
        install += " 'numpy<2'"  # what was built for NumPy 1, such as cv_bridge, fails with 2
    python = shlex.quote(sys.executable)
    if sys.prefix != "/usr":
        return f"run: {python} {install}"
    # The system's own packages are not pip's to change.
    return (
        f"in the workspace, run: {python} -m venv --system-site-packages .venv"
        f" && .venv/bin/python {install} && colcon build --packages-select p1ac_ros"
        ' --cmake-args -DPython3_EXECUTABLE="$PWD/.venv/bin/python"'
    )
