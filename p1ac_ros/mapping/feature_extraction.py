"""Feature extraction: each image's features, their points from depth, and its stored copy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from p1ac_ros.features.extractors import Detector
from p1ac_ros.features.local_features import Features
from p1ac_ros.geometry.camera import Camera, check_image_size, to_normalized
from p1ac_ros.mapping.depth.from_depth import lift_by_depth
from p1ac_ros.mapping.points import Points
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.mapping.workers import MAX_IN_FLIGHT, Workers
from p1ac_ros.support.arrays import Byte2, Single2
from p1ac_ros.support.errors import blaming
from p1ac_ros.support.images import GREY, decode_image, encode_jpeg, to_grey
from p1ac_ros.support.spool import Spool

_FEATURES_PER_VIEW, _ROUGH_FEATURES = 2000, 700
# Few views must each serve from further off, so large ones get more, at the usual density and up to
# this many in all. More reach further still, in a larger file that is slower to search.
_PIXELS_PER_FEATURE, _SMALL_MAP_FEATURES = 150, 100_000
_JPEG_QUALITY = 92
# From a mask's edge, which would else make features and lie in their patches.
_CLEARANCE_PX, _CLEARANCE_RADII = 6.0, 3.0
_PIXELS_IN_FLIGHT = 64_000_000


@dataclass(frozen=True, eq=False)
class Extraction:
    encoded_image: bytes
    features: Features
    measured: Points  # in the camera's frame

    def largest(self) -> tuple[Features, Points]:
        """Enough to find the poses with: matching in wide bands takes time as their square."""
        rows = np.sort(np.argsort(-self.features.radii_px)[:_ROUGH_FEATURES])
        return self.features[rows], self.measured.of(rows)

    def image(self) -> Byte2:
        return decode_image(self.encoded_image, GREY)


def extract_features(
    images: Sequence[PosedImage], detect: Detector, workers: Workers
) -> Spool[Extraction]:
    largest = max(image.camera.width * image.camera.height for image in images)
    in_flight = min(max(_PIXELS_IN_FLIGHT // largest, 2), MAX_IN_FLIGHT)
    dense = min(largest // _PIXELS_PER_FEATURE, _SMALL_MAP_FEATURES // len(images))
    read = partial(_read, detect, max(_FEATURES_PER_VIEW, dense))
    return Spool(workers.each("Detecting", images, read, in_flight))


def _read(detect: Detector, limit: int, image: PosedImage) -> Callable[[], Extraction]:
    pixels = image.read_image()
    depth = None if image.read_depth is None else image.read_depth()
    with blaming(image.name):
        grey = to_grey(pixels)
        check_image_size(image.camera, grey)
    # Copies, since a source may decode the next frame into the same memory.
    depth = None if depth is None else depth.copy()
    mask = None if image.read_mask is None else image.read_mask()
    return partial(_extract, detect, limit, image.camera, grey.copy(), depth, mask)


def _extract(
    detect: Detector,
    limit: int,
    camera: Camera,
    grey: Byte2,
    depth: Single2 | None,
    mask: Byte2 | None,
) -> Extraction:
    mask = None if mask is None or mask.all() else mask
    found = detect(grey, limit, mask, 0)
    has_ray = np.isfinite(to_normalized(camera, found.pixel)[0]).all(axis=1)
    if mask is not None:
        columns, rows = np.clip(found.pixel, 0, (camera.width - 1, camera.height - 1)).astype(int).T
        clearance = cv2.distanceTransform(mask, cv2.DIST_L2, 3)[rows, columns]
        has_ray &= clearance > _CLEARANCE_PX + _CLEARANCE_RADII * found.radii_px
    features = found[np.flatnonzero(has_ray)]
    if depth is None:
        measured = Points.none(len(features))
    else:
        measured = Points.of_rows(len(features), *lift_by_depth(camera, depth, features.pixel))
    return Extraction(encode_jpeg(grey, _JPEG_QUALITY), features, measured)
