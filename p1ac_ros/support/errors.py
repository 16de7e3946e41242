"""The one error that bad input raises."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, message or argument cannot be used. The text names it and the cause."""


@contextmanager
def blaming(source: object, kind: type[InputError] = InputError) -> Iterator[None]:
    """Put the name of `source` before any error of that `kind` which the block raises."""
    try:
        yield
    except kind as error:
        raise InputError(f"{source}: {error}") from None
