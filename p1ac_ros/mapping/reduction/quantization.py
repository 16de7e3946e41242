"""Dropping the digits that are only noise, so that the file is small.

The builder rounds and the file loses nothing, so a map is the same before and after saving.
"""

import io
from dataclasses import replace

import numpy as np

from p1ac_ros.maps.contents import Observations
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.maps.storage.columns import PACKED_LEVELS
from p1ac_ros.support.arrays import Byte2, Single1, Single2, rounded

_PIXEL_STEP = 1 / 64
_FRAME_STEP = 1 / 64  # of the frame's largest entry
_POSITION_STEP = 2e-5  # of the distance to the nearest view that sees the point
_NORMAL_STEP = 1 / 512
_RETRIEVAL_STEP = 1 / 4  # of the entries' root mean square
_DESCRIPTOR_STEP = 0.45  # of the bytes' standard deviation
_SAMPLED_DESCRIPTORS = 20_000

# For a view that others make up for. JPEG's steps grow with the frequency faster than the eye
# would have them, since a patch is placed by its low frequencies.
_COARSE_RETRIEVAL_STEP = 1.5
_JPEG_STEPS = 7 * (1 + np.add.outer(np.arange(8), np.arange(8)))
_FULL_CONTRAST = 2.5  # grey levels a pixel: weaker corners get finer steps, and larger images


def rounded_map(built: OrientedPointMap) -> OrientedPointMap:
    seen = built.observations
    centres = np.array([view.map_from_camera[:3, 3] for view in built.views])
    nearest = np.full(len(built.positions), np.inf)
    distances = np.linalg.norm(built.positions[seen.point] - centres[seen.view], axis=1)
    np.minimum.at(nearest, seen.point, distances)
    return replace(
        built,
        positions=rounded(built.positions, _POSITION_STEP * nearest[:, None]),
        normals=rounded(built.normals, _NORMAL_STEP),
        observations=Observations(
            seen.view,
            seen.point,
            rounded(seen.pixel, _PIXEL_STEP),
            rounded(seen.frame, _FRAME_STEP * np.abs(seen.frame).max(axis=(1, 2), keepdims=True)),
            _coarse_descriptors(seen.descriptor),
        ),
    )


def rounded_retrieval(vectors: Single2) -> Single2:
    step = _RETRIEVAL_STEP * np.sqrt(np.mean(vectors**2))
    return rounded(vectors, step).astype(np.float32)


def rounded_embeddings(vectors: Single2) -> Single2:
    """Finer than VLAD's, since these are short, and the views of one place have much in common."""
    return vectors.astype(np.float16).astype(np.float32)


def coarse_retrieval(vector: Single1) -> Single1:
    return rounded(vector, _COARSE_RETRIEVAL_STEP / np.sqrt(len(vector))).astype(np.float32)


def coarse_image(image: Byte2, corner_strength: float) -> bytes:
    from PIL import Image  # OpenCV takes no table of steps

    steps = np.ceil(np.clip(corner_strength / _FULL_CONTRAST, 0.1, 1) * _JPEG_STEPS)
    table, stream = steps.astype(int).ravel().tolist(), io.BytesIO()
    Image.fromarray(image).save(stream, "JPEG", qtables=[table], optimize=True)
    return stream.getvalue()


def with_half_the_levels(descriptors: Byte2) -> Byte2:
    """Each pair of the values that occur becomes its mean."""
    counts = np.bincount(descriptors.ravel(), minlength=256)
    pair = np.maximum(np.cumsum(counts > 0) - 1, 0) // 2
    means = np.bincount(pair, counts * np.arange(256)) / np.bincount(pair, counts)
    return np.asarray(np.rint(means[pair]).astype(np.uint8)[descriptors])


def _coarse_descriptors(descriptors: Byte2) -> Byte2:
    """Each byte becomes the mean of its bin. The bins follow the bytes' own mean and spread."""
    sample = descriptors[:: max(len(descriptors) // _SAMPLED_DESCRIPTORS, 1)].ravel()
    step = max(_DESCRIPTOR_STEP * sample.std(), 1.0)
    span = PACKED_LEVELS * step
    start = max(min(sample.mean() - span / 2, int(sample.max()) - span), int(sample.min()))
    bin_of = np.clip((np.arange(256) - start) // step, 0, PACKED_LEVELS - 1).astype(np.int64)
    counts = np.bincount(sample, minlength=256) + 1e-6  # a bin that the sample missed has a mean
    sums, totals = np.bincount(bin_of, counts * np.arange(256)), np.bincount(bin_of, counts)
    return np.asarray(np.rint(sums[bin_of] / totals[bin_of]).astype(np.uint8)[descriptors])
