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
from p1ac_ros.support.images import GREY, check_image_limits, decode_image

#: The lenses that format version 1 stores.
VIEW_MODELS = ("plumb_bob", "rational_polynomial", "equidistant")

_IMAGE_STARTS = (b"\xff\xd8", b"\x89PNG\r\n\x1a\n")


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
            if self.camera.model not in VIEW_MODELS:
                names = ", ".join(VIEW_MODELS)
                raise InputError(f"a view's lens must be one of {names}, not {self.camera.model}")
            if self.camera != without_rare_terms(self.camera):
                raise InputError("a view's camera may have no skew, thin-prism or tilt terms")
            if not self.encoded_image.startswith(_IMAGE_STARTS):
                raise InputError("the image is damaged: it is neither JPEG nor PNG")
            self.image()
        # A file name need not be Unicode, but a message and a terminal want that.
        object.__setattr__(self, "name", self.name.encode(errors="replace").decode())
        object.__setattr__(self, "map_from_camera", pose)
        object.__setattr__(self, "retrieval", retrieval)

    def image(self) -> Byte2:
        return decode_image(self.encoded_image, GREY, self._check_size)

    def _check_size(self, width: int, height: int) -> None:
        check_image_limits(width, height)
        if (width, height) != (self.camera.width, self.camera.height):
            raise InputError(
                f"the image is {width}x{height}, "
                f"but its camera has {self.camera.width}x{self.camera.height}"
            )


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
        for what, name, known in (
            ("feature type", self.feature_type, FEATURE_TYPES),
            ("retrieval method", self.retrieval_method, RETRIEVAL_METHODS),
        ):
            if name not in known:
                raise InputError(f"the {what} must be one of {', '.join(known)}, not {name!r}")
        if not (self.views and np.size(self.positions) and len(self.observations)):
            raise InputError("the map is empty: it needs views, points and observations")
        check_cameras([view.camera for view in self.views])
        for name, dtype, shape in (
            ("positions", np.float64, (None, 3)),
            ("normals", np.float32, (len(self.positions), 3)),
            ("vocabulary", np.float32, (None, DESCRIPTOR_SIZE)),
        ):
            array = finite_array(f"the map's {name}", getattr(self, name), dtype, shape)
            object.__setattr__(self, name, array)
        if np.abs(np.linalg.norm(self.normals, axis=1) - 1).max() > 1e-2:
            raise InputError("the map's normals must have unit length")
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
        is_vlad = self.retrieval_method == VLAD
        size = self.vocabulary.size if is_vlad else DINOV2_SIZE
        if not size or any(view.retrieval.size != size for view in self.views):
            source = "the vocabulary" if is_vlad else f"{self.retrieval_method}'s {size} numbers"
            raise InputError(f"the views' retrieval vectors do not match {source}")
