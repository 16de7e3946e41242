"""An existing Dask cluster as a standard executor."""

import importlib
import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from typing import Any

from p1ac_ros.support.errors import InputError, blaming

_CONNECT_SECONDS = 10
# A task carries its images on purpose, since the workers may not see our files.
_CONFIGURATION = {"distributed.admin.large-graph-warning-threshold": "2GB"}

_log = logging.getLogger(__name__)


@contextmanager
def cluster_executor(address: str) -> Iterator[Executor]:
    """Leaves the cluster running."""
    try:
        import dask
        import distributed
    except ImportError:
        raise InputError("a Dask cluster needs the extra: pip install 'p1ac_ros[dask]'") from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("the address of the Dask scheduler is empty")
    # It reports a lost scheduler with tracebacks, beside the error that is raised for it.
    logging.getLogger("distributed.utils").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(f"{address}: no Dask scheduler answers there ({error})") from None
    with client, dask.config.set(_CONFIGURATION):
        with blaming(address):
            _check_workers(client)
        try:
            yield client.get_executor(pure=False)
        except (distributed.KilledWorker, CancelledError) as error:
            cause = str(error) or "the scheduler is gone"
            raise InputError(f"{address}: the cluster gave up on the work: {cause}") from None


def _check_workers(client: Any) -> None:
    def installed_version() -> str:  # nested, so that it travels as code and needs no p1ac_ros
        try:
            return str(importlib.import_module("p1ac_ros").__version__)
        except (ImportError, AttributeError):
            return "none"

    ours, versions = installed_version(), client.run(installed_version)
    if not versions:
        _log.warning("the Dask cluster has no workers yet; waiting for one")
    for worker, version in versions.items():
        if version != ours:
            raise InputError(f"the worker {worker} needs p1ac_ros {ours}, but has {version}")
