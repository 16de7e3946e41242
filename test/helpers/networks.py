"""Weights for the tests of the networks.

Nothing may skip or import torch at import time: launch_testing imports every test module while it
collects, and would skip the whole suite.
"""

import os
from importlib.util import find_spec
from pathlib import Path

import pytest

needs_extra = pytest.mark.skipif(
    "CI" not in os.environ and not find_spec("kornia"),
    reason="needs the extra learned: make test LEARNED=1",
)

_TRAINED = Path(__file__).resolve().parents[3] / "shared" / "weights"


def trained_weights():
    if not _TRAINED.is_dir():
        pytest.skip("the trained weights belong to others and are not at ../shared/weights")
    return _TRAINED


def write_random_weights(folder):
    """In the published files' layouts. Untrained networks still tell upright patches apart."""
    import torch
    from kornia.feature import HardNet, LAFAffNetShapeEstimator, OriNet, TFeat

    files = {
        "AffNet.pth": LAFAffNetShapeEstimator,
        "OriNet.pth": OriNet,
        "checkpoint_liberty_with_aug.pth": HardNet,
        "tfeat-liberty.params": TFeat,
    }
    folder.mkdir(exist_ok=True)
    torch.manual_seed(0)
    for name, network in files.items():
        module = network(pretrained=False)
        if network is HardNet:  # its batch norms must know the size of their inputs
            with torch.no_grad():
                for _ in range(40):
                    module(torch.nn.functional.interpolate(torch.randn(8, 1, 6, 6), size=32))
        state = module.state_dict()
        torch.save(state if network is TFeat else {"epoch": 0, "state_dict": state}, folder / name)
    return folder
