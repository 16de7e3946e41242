"""Weights for the tests of the networks. Importing this skips a module that lacks the extra."""

import os
from pathlib import Path

import pytest

if "CI" not in os.environ:
    pytest.importorskip("kornia", reason="needs the extra learned: make test LEARNED=1")

import torch
from kornia.feature import HardNet, LAFAffNetShapeEstimator, OriNet, TFeat

_TRAINED = Path(__file__).resolve().parents[2] / "shared" / "weights"
_FILES = {
    "AffNet.pth": LAFAffNetShapeEstimator,
    "OriNet.pth": OriNet,
    "checkpoint_liberty_with_aug.pth": HardNet,
    "tfeat-liberty.params": TFeat,
}


def trained_weights():
    if not _TRAINED.is_dir():
        pytest.skip("the trained weights belong to others and are not at ../shared/weights")
    return _TRAINED


def write_random_weights(folder):
    """In the published files' layouts. Untrained networks still tell upright patches apart."""
    folder.mkdir(exist_ok=True)
    torch.manual_seed(0)
    for name, network in _FILES.items():
        module = network(pretrained=False)
        if network is HardNet:  # its batch norms must know the size of their inputs
            with torch.no_grad():
                for _ in range(40):
                    module(torch.nn.functional.interpolate(torch.randn(8, 1, 6, 6), size=32))
        state = module.state_dict()
        torch.save(state if network is TFeat else {"epoch": 0, "state_dict": state}, folder / name)
    return folder
