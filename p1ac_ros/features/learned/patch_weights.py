"""kornia's patch networks and their weights, from a folder or from kornia's own download."""

import io
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from kornia.core.download import load_state_dict_from_url
from kornia.feature import affine_shape, hardnet, orientation, tfeat

from p1ac_ros.support.arrays import Array
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.files import read_bytes

State = Mapping[str, Array]

_MAX_FILE_BYTES = 100_000_000

# kornia would warn of each failed attempt, beside our one error.
warnings.filterwarnings("ignore", module=__name__)


@dataclass(frozen=True)
class _Network:
    make: Callable[..., torch.nn.Module]
    file_name: str  # users' folders have it, whatever kornia calls its newest copy
    urls: list[str]


def _checkpoints(urls: list[str]) -> list[str]:
    return [url for url in urls if not url.endswith(".safetensors")]


_NETWORKS = {
    "AffNet": _Network(
        partial(affine_shape.LAFAffNetShapeEstimator, preserve_orientation=False),
        "AffNet.pth",
        _checkpoints(affine_shape.urls["affnet"]),
    ),
    "OriNet": _Network(orientation.OriNet, "OriNet.pth", _checkpoints(orientation.urls["orinet"])),
    "HardNet": _Network(
        hardnet.HardNet,
        "checkpoint_liberty_with_aug.pth",
        _checkpoints(hardnet.urls["liberty_aug"]),
    ),
    "TFeat": _Network(tfeat.TFeat, "tfeat-liberty.params", _checkpoints(tfeat.urls["liberty"])),
}


def read_state(name: str, folder: Path | None) -> State:
    """The weights of the network `name`. With a `folder`, nothing is downloaded."""
    network = _NETWORKS[name]
    path = (folder or Path(torch.hub.get_dir(), "checkpoints")) / network.file_name
    try:
        return _read(network, path) if folder else _downloaded(network, path)
    except InputError as error:
        raise InputError(
            f"{error}. {name}'s weights come from {' or '.join(network.urls)}; put "
            f"{network.file_name} in the folder that --weights, or the parameter weights, names"
        ) from None


def loaded_network(name: str, state: State) -> torch.nn.Module:
    module = _NETWORKS[name].make(pretrained=False)
    # `read_state` has checked the keys, and left out the counters that only training reads.
    module.load_state_dict({key: torch.tensor(value) for key, value in state.items()}, strict=False)
    return module.eval()


def _read(network: _Network, path: Path) -> State:
    content = read_bytes(path, _MAX_FILE_BYTES)
    with blaming(path):
        return _checked_state(network, _unpickled(content))


def _downloaded(network: _Network, path: Path) -> State:
    """kornia keeps its downloads, and so it does a hotel's login page. That must not stick."""
    with suppress(InputError):
        return _read(network, path)
    try:
        path.unlink(missing_ok=True)
        load_state_dict_from_url(
            network.urls,
            file_name=network.file_name,
            map_location="cpu",
            weights_only=True,
            progress=False,
        )
    except (RuntimeError, ValueError, OSError) as error:
        if not path.is_file():  # else it is damaged, which reading it will say
            cause = str(error.__cause__ or error).partition("\n")[0]
            raise InputError(f"{path}: is missing, and cannot be downloaded: {cause}") from None
    return _read(network, path)


def _unpickled(content: bytes) -> Any:
    try:
        return torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
    except Exception:  # a damaged pickle may raise anything
        raise InputError("is damaged, or holds more than tensors") from None


def _checked_state(network: _Network, checkpoint: Any) -> State:
    stored = checkpoint.get("state_dict", checkpoint) if isinstance(checkpoint, dict) else None
    state = {}
    for key, wanted in network.make(pretrained=False).state_dict().items():
        if wanted.is_floating_point():
            found = stored.get(key) if isinstance(stored, dict) else None
            if not isinstance(found, torch.Tensor) or found.shape != wanted.shape:
                raise InputError(f"is of another network: it lacks {key} {tuple(wanted.shape)}")
            state[key] = found.detach().float().numpy()
            if not np.isfinite(state[key]).all():
                raise InputError(f"is damaged: {key} holds a value that is not finite")
    return state
