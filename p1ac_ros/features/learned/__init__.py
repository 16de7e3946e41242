"""The networks. Only this package's modules import torch, and only a map that needs them does."""

from collections.abc import Iterator
from contextlib import contextmanager

from p1ac_ros.support.errors import InputError

DINOV2_SIZE = 384


@contextmanager
def needing_extra(network: str) -> Iterator[None]:
    """For a block that imports one of these modules."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"{network} needs the extra: pip install 'p1ac_ros[learned]' ({error})"
        ) from None
