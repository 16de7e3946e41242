"""The feature types and retrieval methods that a map may have, and what computes them."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from p1ac_ros.features.description.root_sift import unit_descriptors
from p1ac_ros.features.detection.affnet import AffNetDetector, signed_unit_descriptors
from p1ac_ros.features.detection.sift import detect_features
from p1ac_ros.features.learned import needing_extra
from p1ac_ros.features.local_features import Features
from p1ac_ros.support.arrays import Byte2, Single1, Single2
from p1ac_ros.support.files import PathLike

#: Takes what `detect_features` does: an image, a limit, a mask and a level.
Detector = Callable[[Byte2, int, Byte2 | None, int], Features]


@dataclass(frozen=True)
class FeatureType:
    load: Callable[[Path | None], Detector]  # from a folder of weights
    unit_descriptors: Callable[[Byte2], Single2]
    #: Gives a faster detector for relocalization, whose features match the map's.
    load_fast: Callable[[], Detector] | None = None


def _fast_sift() -> Detector:
    # Imported late, or the other feature types would compile its kernels.
    from p1ac_ros.features.detection.fast_sift import detect_fast_features

    return detect_fast_features


def _affine_sift(_: Path | None) -> Detector:
    # Imported late, or every localizer would compile its kernels.
    from p1ac_ros.features.detection.affine_sift import detect_affine_features

    return detect_affine_features


SIFT = "sift"
FEATURE_TYPES = {
    SIFT: FeatureType(lambda _: detect_features, unit_descriptors, _fast_sift),
    "affine-sift": FeatureType(_affine_sift, unit_descriptors),
    "affnet-hardnet": FeatureType(partial(AffNetDetector, "HardNet"), signed_unit_descriptors),
    "affnet-tfeat": FeatureType(partial(AffNetDetector, "TFeat"), signed_unit_descriptors),
}
VLAD, DINOV2 = RETRIEVAL_METHODS = ("vlad", "dinov2")


@dataclass(frozen=True, eq=False)
class Extractors:
    feature_type: str
    retrieval_method: str
    weights: Path | None
    detect: Detector
    detect_fast: Detector
    unit_descriptors: Callable[[Byte2], Single2]
    embed: Callable[[Byte2], Single1] | None  # None for VLAD, which pools the features


_in_use: "weakref.WeakValueDictionary[object, Extractors]" = weakref.WeakValueDictionary()


def load_extractors(
    feature_type: str = SIFT, retrieval_method: str = VLAD, weights: PathLike | None = None
) -> Extractors:
    """With their networks loaded and warm. Those that are still in use are not loaded again."""
    folder = None if weights is None else Path(weights)
    key = (feature_type, retrieval_method, folder and folder.absolute())
    if (extractors := _in_use.get(key)) is None:
        kind = FEATURE_TYPES[feature_type]
        detect = kind.load(folder)
        fast = kind.load_fast() if kind.load_fast else detect
        embed = _dinov2(folder) if retrieval_method == DINOV2 else None
        extractors = Extractors(
            feature_type, retrieval_method, folder, detect, fast, kind.unit_descriptors, embed
        )
        _warm_up(extractors)
        _in_use[key] = extractors
    return extractors


def _dinov2(weights: Path | None) -> Callable[[Byte2], Single1]:
    with needing_extra("DINOv2"):
        from p1ac_ros.features.learned.dinov2 import Dinov2
    return Dinov2(weights)


def _warm_up(extractors: Extractors) -> None:
    speckles = np.random.default_rng(0).integers(256, size=(12, 16), dtype=np.uint8)
    image = cv2.resize(speckles, None, fx=6, fy=6, interpolation=cv2.INTER_CUBIC)
    extractors.detect(image, 100, None, 0)
    if extractors.embed is not None:
        extractors.embed(image)
