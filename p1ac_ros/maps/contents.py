"""A map and its parts. Each checks itself, whether it came from a file, a message or a builder."""

from dataclasses import dataclass

import numpy as np

from p1ac_ros.features.extractors import FEATURE_TYPES, RETRIEVAL_METHODS, VLAD
from p1ac_ros.features.learned import DINOV2_SIZE
from p1ac_ros.features.local_features import DESCRIPTOR_SIZE
from p1ac_ros.geometry.camera import Camera, without_rare_terms
from p1ac_ros.geometry.poses import checked_pose
from p1ac_ros.maps.limits import check_cameras
from p1ac_ros.support.arrays import (
    Byte2,
    Float2,
    Index1,
    Mask1,
    Single1,
    Single2,
    Single3,
    finite_array,
)
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.images import GREY, JPEG_START, PNG_START, check_image_limits, decode_image

#: The lenses that a map file stores.
VIEW_MODELS = ("plumb_bob", "rational_polynomial", "equidistant")

EMPTY = "the map is empty: it needs views, points and observations"


@dataclass(frozen=True, eq=False)
class View:
    """A reference image with a known pose."""

    name: str
    camera: Camera
    map_from_camera: Float2
    encoded_image: bytes  # grey, JPEG or PNG
    retrieval: Single1  # compared by dot product

    def __post_init__(self) -> None:
        with blaming(f"view {self.name!r}"):
            pose = checked_pose("the pose", self.map_from_camera)
            retrieval = finite_array("the retrieval vector", self.retrieval, np.float32, (None,))
            check_view_camera(self.camera)
            self.image()
        object.__setattr__(self, "name", printable(self.name))
        object.__setattr__(self, "map_from_camera", pose)
        object.__setattr__(self, "retrieval", retrieval)

    def image(self) -> Byte2:
        return decode_view_image(self.encoded_image, self.camera)


@dataclass(frozen=True, eq=False)
class Observations:
    """M observations of points in views, in the order of the views."""

    view: Index1
    point: Index1
    pixel: Single2  # (M, 2)
    frame: Single3  # (M, 2, 2) takes the feature's unit circle to pixels
    descriptor: Byte2  # (M, D)

    def __post_init__(self) -> None:
        view = finite_array("the observations' view", self.view, np.int64, (None,))
        order = slice(None) if (np.diff(view) >= 0).all() else np.argsort(view, kind="stable")
        object.__setattr__(self, "view", view[order])
        for name, dtype, shape in (
            ("point", np.int64, ()),
            ("pixel", np.float32, (2,)),
            ("frame", np.float32, (2, 2)),
            ("descriptor", np.uint8, (None,)),
        ):
            label = f"the observations' {name}"
            array = finite_array(label, getattr(self, name), dtype, (len(view), *shape))
            object.__setattr__(self, name, array[order])

    def __len__(self) -> int:
        return len(self.view)

    def __getitem__(self, rows: Mask1) -> "Observations":
        columns = (self.view, self.point, self.pixel, self.frame, self.descriptor)
        return Observations(*(column[rows] for column in columns))


@dataclass(frozen=True, eq=False, repr=False)
class MapContents:
    """All that a map holds, whatever its file looks like."""

    feature_type: str
    views: tuple[View, ...]
    positions: Float2  # (P, 3)
    normals: Single2  # (P, 3)
    observations: Observations
    vocabulary: Single2  # (K, D) VLAD's words; none for another method
    retrieval_method: str = VLAD

    def __post_init__(self) -> None:
        check_kinds(self.feature_type, self.retrieval_method)
        if not (self.views and np.size(self.positions) and len(self.observations)):
            raise InputError(EMPTY)
        check_cameras([view.camera for view in self.views])
        for name, dtype, shape in (
            ("positions", np.float64, (None, 3)),
            ("normals", np.float32, (len(self.positions), 3)),
            ("vocabulary", np.float32, (None, DESCRIPTOR_SIZE)),
        ):
            array = finite_array(f"the map's {name}", getattr(self, name), dtype, shape)
            object.__setattr__(self, name, array)
        check_normals(self.normals)
        self._check_links()

    def _check_links(self) -> None:
        for name, indices, count in (
            ("view", self.observations.view, len(self.views)),
            ("point", self.observations.point, len(self.positions)),
        ):
            if indices.min() < 0 or indices.max() >= count:
                raise InputError(f"an observation names a {name} that the map does not have")
        if self.observations.descriptor.shape[1] != DESCRIPTOR_SIZE:
            raise InputError(f"{self.feature_type} descriptors must have {DESCRIPTOR_SIZE} bytes")
        size = retrieval_size(self.retrieval_method, self.vocabulary)
        if any(view.retrieval.size != size for view in self.views):
            method = self.retrieval_method
            source = "the vocabulary" if method == VLAD else f"{method}'s {size} numbers"
            raise InputError(f"the views' retrieval vectors do not match {source}")


def check_kinds(feature_type: str, retrieval_method: str) -> None:
    for what, name, known in (
        ("feature type", feature_type, FEATURE_TYPES),
        ("retrieval method", retrieval_method, RETRIEVAL_METHODS),
    ):
        if name not in known:
            raise InputError(f"the {what} must be one of {', '.join(known)}, not {name!r}")


def check_normals(normals: Single2) -> None:
    with np.errstate(over="ignore"):
        if np.abs(np.linalg.norm(normals, axis=1) - 1).max() > 1e-2:
            raise InputError("the map's normals must have unit length")


def check_view_camera(camera: Camera) -> None:
    if camera.model not in VIEW_MODELS:
        names = ", ".join(VIEW_MODELS)
        raise InputError(f"a view's lens must be one of {names}, not {camera.model}")
    if camera != without_rare_terms(camera):
        raise InputError("a view's camera may have no skew, thin-prism or tilt terms")


def retrieval_size(method: str, vocabulary: Single2) -> int:
    if method == VLAD and not vocabulary.size:
        raise InputError("the views' retrieval vectors do not match the vocabulary")
    return vocabulary.size if method == VLAD else DINOV2_SIZE


def printable(name: str) -> str:
    """A file name need not be Unicode, but a message and a terminal want that."""
    return name.encode(errors="replace").decode()


def decode_view_image(content: bytes, camera: Camera) -> Byte2:
    def check_size(width: int, height: int) -> None:
        check_image_limits(width, height)
        if (width, height) != (camera.width, camera.height):
            raise InputError(
                f"the image is {width}x{height}, but its camera has {camera.width}x{camera.height}"
            )

    if not content.startswith((JPEG_START, PNG_START)):
        raise InputError("the image is damaged: it is neither JPEG nor PNG")
    return decode_image(content, GREY, check_size)
