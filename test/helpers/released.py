"""The released interface, as the lists in test/released hold it: one promise a line."""

from pathlib import Path

_FOLDER = Path(__file__).parents[1] / "released"


def assert_as_released(kind, offered):
    listed = set((_FOLDER / f"{kind}.txt").read_text().splitlines())
    offered = set(offered)
    broken, new = ("\n".join(sorted(lines)) for lines in (listed - offered, offered - listed))
    assert not broken, f"programs rely on these lines of {kind}.txt, so they must hold:\n{broken}"
    assert not new, f"make these private, or add them to test/released/{kind}.txt for good:\n{new}"
