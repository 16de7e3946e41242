"""What an output may not replace: a file that its command reads, or one of a more precious kind."""

import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from p1ac_ros.support.errors import InputError

MAP, BAG, PICTURE, TEXT = "a map", "a bag", "a picture", "text"

_MAGIC = {
    MAP: (b"PK\x03\x04",),
    BAG: (
        b"\x89MCAP",
        b"#ROSBAG",
        b"SQLite format 3",
        b"\x28\xb5\x2f\xfd",  # Zstandard
        b"rosbag2_bagfile_information",
    ),
    PICTURE: (b"\x89PNG", b"\xff\xd8\xff", b"II*\0", b"MM\0*", b"P5\n", b"P6\n"),
}
_HEAD_BYTES = 32

_Identity = tuple[int, int, int] | Path


@dataclass
class _Ledger:
    inputs: set[_Identity] = field(default_factory=set)
    outputs: dict[_Identity, Path] = field(default_factory=dict)


_ledgers: list[_Ledger] = []  # of the running command; a node does write over what it has read


@contextmanager
def guarding_inputs() -> Iterator[None]:
    """What is read within an inner block is forgotten at its end."""
    _ledgers.append(_Ledger())
    try:
        yield
    finally:
        _ledgers.pop()


def note_input(path: Path) -> None:
    for ledger in _ledgers[-1:]:
        if identity := _identity(path):
            ledger.inputs.add(identity)
            if identity in ledger.outputs:  # now, rather than after the work
                raise _also_an_input(ledger.outputs[identity])


def note_output(path: Path) -> None:
    for ledger in _ledgers[-1:]:
        if identity := _identity(path) or (not path.exists() and path.resolve()):
            if identity in ledger.outputs:
                raise InputError(f"{path}: is named for two outputs")
            ledger.outputs[identity] = path


def check_replaceable(path: Path, kind: str) -> None:
    if not (identity := _identity(path)):
        return
    if any(identity in ledger.inputs for ledger in _ledgers):
        raise _also_an_input(path)
    with suppress(OSError), path.open("rb") as stream:
        if (held := kind_of_content(stream.read(_HEAD_BYTES))) not in (TEXT, kind):
            raise InputError(f"{path}: cannot be written: it is {held}, which would be lost")


def kind_of_content(content: bytes) -> str:
    return next((kind for kind, magic in _MAGIC.items() if content.startswith(magic)), TEXT)


def _identity(path: Path) -> _Identity | None:
    """Of a regular file, under any name or link. The time tells it from a deleted one's heir."""
    with suppress(OSError, ValueError):
        if stat.S_ISREG((status := path.stat()).st_mode):
            return status.st_dev, status.st_ino, status.st_mtime_ns
    return None


def _also_an_input(path: Path) -> InputError:
    return InputError(f"{path}: cannot be written: it is also an input")
