"""Something that is wrong with the set-up."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    cause: str  # the same words whenever it recurs
    details: str

    def __str__(self) -> str:
        return f"{self.cause}: {self.details}"


def latest_of_each_cause(warnings: Iterable[str]) -> list[str]:
    """A finding's figures improve from frame to frame."""
    return list({text.partition(": ")[0]: text for text in warnings}.values())
