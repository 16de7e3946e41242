"""From blobs to affine frames and descriptors, through kornia.

A local affine frame (LAF) of kornia's is [A | centre], with pixel (0, 0) at the first pixel's
centre, as ours. Its A takes the square from -1 to 1 to the whole patch, and ours the unit circle to
the blob's radius.
"""

import threading
from collections.abc import Mapping

import numpy as np
import torch
from kornia.feature import LAFOrienter, extract_patches_from_pyramid

from p1ac_ros.features.learned.device import best_device
from p1ac_ros.features.learned.patch_weights import State, loaded_network
from p1ac_ros.support.arrays import Byte2, Float1, Float2, Float3, Single2

_PATCH_RADII = 12.0  # half a patch's side
_PATCH_SIDE = 32
_CPU_BATCH = 32  # patches whose activations stay in the cache
_GPU_BATCH = 1024


class _InBatches(torch.nn.Module):  # type: ignore[misc]
    def __init__(self, network: torch.nn.Module, size: int) -> None:
        super().__init__()
        self.network, self._size = network, size

    def forward(self, patches: torch.Tensor) -> torch.Tensor:
        return torch.cat([self.network(batch) for batch in patches.split(self._size)])


class PatchNetworks:
    def __init__(self, states: Mapping[str, State]) -> None:
        """`states` are those of AffNet, OriNet and a descriptor, in that order."""
        self._device = best_device()
        batch = _CPU_BATCH if self._device.type == "cpu" else _GPU_BATCH
        self._shape, angle, descriptor = (
            loaded_network(name, state).to(self._device) for name, state in states.items()
        )
        # Batched inside, since each call of the whole estimator builds the image's pyramid anew.
        self._shape.features = _InBatches(self._shape.features, batch)
        self._orient = LAFOrienter(_PATCH_SIDE, angle_detector=_InBatches(angle, batch))
        self._descriptor = _InBatches(descriptor, batch)
        self._turn = threading.Lock()  # torch spreads one call over the cores itself

    def describe(self, grey: Byte2, pixels: Float2, radii_px: Float1) -> tuple[Float3, Single2]:
        """The blobs' frames, and their descriptors at any length."""
        circles = np.dstack([_PATCH_RADII * radii_px[:, None, None] * np.eye(2), pixels])
        with self._turn, torch.inference_mode():
            image, lafs = (
                torch.from_numpy(array.astype(np.float32)).to(self._device)
                for array in (grey[None, None], circles[None])
            )
            lafs = self._orient(self._shape(lafs, image), image)
            vectors = self._descriptor(extract_patches_from_pyramid(image, lafs, _PATCH_SIDE)[0])
            frames = lafs[0, :, :, :2].cpu().numpy().astype(np.float64) / _PATCH_RADII
            return frames, vectors.cpu().numpy()
