"""What the commands share in talking to a terminal."""

from collections.abc import Collection, Iterable, Mapping
from typing import TypeVar

import click
from tqdm import tqdm

Item = TypeVar("Item")


def progress_bar(items: Collection[Item], label: str, /) -> Iterable[Item]:
    """On standard error, and only if that is a terminal, so that logs hold messages alone."""
    return tqdm(items, desc=label, disable=None, leave=False, dynamic_ncols=True)


def echo_notes(notes: Mapping[str, str]) -> None:
    for name, note in notes.items():
        click.echo(f"{name + ':':14}{note}")
