"""Which files a bag consists of."""

import functools
import logging
import re
from pathlib import Path
from typing import Any

from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import natural_order, read_text
from p1ac_ros.support.yaml_text import MAX_YAML_BYTES, parse_yaml

METADATA = "metadata.yaml"

# rosbag2 adds .zstd as it compresses a file, and ROS 1 has .active until it closes one.
_NAME = re.compile(r"([^.].*?)(\.mcap|\.db3|\.bag)(\.zstd|\.zst|\.active)?", re.IGNORECASE)
# A recorder numbers the parts of a split bag, and that of ROS 1 may date each of them too.
# Lyrical's puts the number first, and the date last.
_DATE = r"_\d{4}(_\d\d){2}-\d\d(_\d\d){2}$"
_PART = re.compile(rf"^\d+_(?=.*{_DATE})|{_DATE}|(\d{{4}}(-\d\d){{5}})?_\d+$")

_log = logging.getLogger(__name__)


def is_bag(source: Path) -> bool:
    """By its name or, for a folder, by the files of ROS 2 that lie in it."""
    if not source.is_dir():
        return bool(_NAME.fullmatch(source.name))
    formats = {name[2].lower() for name in _names(source)}
    return (source / METADATA).exists() or bool(formats - {".bag"})


def holds_bag_files(folder: Path) -> bool:
    return folder.is_dir() and bool(_names(folder))


def bag_files(source: Path) -> list[Path]:
    """In the order in which they were recorded."""
    if not source.is_dir():
        return [source]
    listed = listed_files(source)
    if not (present := [path for path in listed if path.exists()]):
        return _unlisted_files(source)
    if missing := [path.name for path in listed if path not in present]:
        which = f"{len(missing)} of its {len(listed)} files are missing ({', '.join(missing[:8])})"
        warn_once(source, f"{which}; the others are read")
    return present


def listed_files(folder: Path) -> list[Path]:
    """None without a sound metadata.yaml, which a recorder writes last of all."""
    names = _metadata(folder).get("relative_file_paths")
    paths = (folder / Path(str(name)).name for name in (names if isinstance(names, list) else ()))
    return [path for path in paths if _NAME.fullmatch(path.name)]


def is_of_humble(folder: Path) -> bool:
    """Humble's rosbag2 cannot read later metadata, and MCAP only with a plugin of its own."""
    metadata = _metadata(folder)
    return metadata.get("storage_identifier") == "sqlite3" and metadata.get("version") in [*"12345"]


def _metadata(folder: Path) -> dict[str, Any]:
    try:
        document = parse_yaml(read_text(folder / METADATA, MAX_YAML_BYTES))
        return dict(document["rosbag2_bagfile_information"])
    except (KeyError, TypeError, ValueError):
        return {}


def _unlisted_files(folder: Path) -> list[Path]:
    # A file beside its compressed twin was being compressed, so the twin may not be whole.
    names = sorted(_names(folder), key=lambda name: not name[3])
    names = list({name[1] + name[2]: name for name in names}.values())
    paths = sorted((folder / name[0] for name in names), key=natural_order)
    if not paths:
        raise InputError(f"{folder}: holds no .mcap, .db3 or .bag file")
    if len({(_PART.sub("_", name[1]), name[2]) for name in names}) > 1:
        found = ", ".join(path.name for path in paths[:8])
        raise InputError(f"{folder}: holds several bags ({found}); name one")
    return paths


def _names(folder: Path) -> list[re.Match[str]]:
    files = (path for path in folder.iterdir() if path.is_file())
    return [name for path in files if (name := _NAME.fullmatch(path.name))]


@functools.cache  # a command opens its bag several times
def warn_once(path: Path, text: str) -> None:
    _log.warning("%s: %s", path, text)
