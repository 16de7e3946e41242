"""What the commands share in talking to a terminal."""

from collections.abc import Collection, Iterable
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


def progress_bar(items: Collection[Item], label: str, /) -> Iterable[Item]:
    """On standard error, and only if that is a terminal, so that logs hold messages alone."""
    return tqdm(items, desc=label, disable=None, leave=False, dynamic_ncols=True)
