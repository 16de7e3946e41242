"""DINOv2: one vector an image, for finding the views that look like it."""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import cv2
import numpy as np
import torch
from transformers import Dinov2Model
from transformers.utils import logging as transformers_logging

from p1ac_ros.features.learned import DINOV2_SIZE
from p1ac_ros.features.learned.device import best_device
from p1ac_ros.support.arrays import Byte2, Single1, unit_rows
from p1ac_ros.support.errors import InputError

_MODEL = "facebook/dinov2-small"
_SUBFOLDER = "dinov2-small"
_FILES = ("config.json", "model.safetensors")
_TOKEN_PX = 14
_TOKENS = 256  # as in training

_loading = threading.Lock()  # `_quietly` changes what all threads share


class Dinov2:
    def __init__(self, weights: Path | None) -> None:
        self._device = best_device()
        self._model = _load(weights).to(self._device).eval()
        self._last: tuple[bytes, Single1] | None = None  # each search of a frame asks again

    def __call__(self, grey: Byte2) -> Single1:
        height, width = grey.shape
        columns = min(max(round(math.sqrt(_TOKENS * width / height)), 1), _TOKENS)
        size = (_TOKEN_PX * columns, _TOKEN_PX * round(_TOKENS / columns))
        small = cv2.resize(grey, size, interpolation=cv2.INTER_AREA)
        last, content = self._last, small.tobytes()
        if last is None or last[0] != content:
            self._last = last = content, self._embedded(small)
        return last[1]

    def _embedded(self, small: Byte2) -> Single1:
        # The image's own mean and spread, so that exposure does not count.
        values = ((small - small.mean()) / max(small.std(), 1)).astype(np.float32)
        with torch.inference_mode():
            image = torch.from_numpy(values).to(self._device).expand(1, 3, -1, -1)
            return unit_rows(self._model(pixel_values=image).pooler_output[0].cpu().numpy())


def _load(weights: Path | None) -> Dinov2Model:
    source = weights / _SUBFOLDER if weights else _MODEL
    if weights is None:
        with suppress(InputError):  # from an earlier download, with no wait for the network
            return _checked_model(source, may_download=False)
    try:
        return _checked_model(source, may_download=weights is None)
    except InputError as error:
        raise InputError(
            f"{source}: {error}. DINOv2 comes from {_MODEL} on Hugging Face; put its "
            f"{' and '.join(_FILES)} in {_SUBFOLDER}/ in the folder that --weights, or the "
            "parameter weights, names"
        ) from None


def _checked_model(source: Path | str, may_download: bool) -> Dinov2Model:
    for name in _FILES:
        if isinstance(source, Path) and not (source / name).is_file():
            raise InputError(f"{name} is missing")
    try:
        with _loading, _quietly():
            model, report = Dinov2Model.from_pretrained(
                source,
                local_files_only=not may_download,
                use_safetensors=True,
                dtype=torch.float32,
                output_loading_info=True,
            )
    except Exception as error:  # the hub, JSON and safetensors each have errors of their own
        verb = "read" if isinstance(source, Path) else "downloaded"
        cause = str(error).partition("\n")[0].partition(". ")[0].removesuffix(".")
        raise InputError(f"the model cannot be {verb}: {cause}") from None
    if report["missing_keys"] or model.config.hidden_size != DINOV2_SIZE:
        raise InputError("the files are those of another network")
    if not all(parameter.isfinite().all() for parameter in model.parameters()):
        raise InputError("the model is damaged: it holds a value that is not finite")
    return model


@contextmanager
def _quietly() -> Iterator[None]:
    """No progress bar, and no report of each attempt beside our one error."""
    loggers = [logging.getLogger(name) for name in ("transformers", "huggingface_hub")]
    levels = [logger.level for logger in loggers]
    had_bar = transformers_logging.is_progress_bar_enabled()
    transformers_logging.disable_progress_bar()
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
        if had_bar:
            transformers_logging.enable_progress_bar()
