"""The map that a camera is localized in."""

from dataclasses import dataclass

import numpy as np

from p1ac_ros.features.detected import DESCRIPTOR_SIZE
from p1ac_ros.features.extractors import FEATURE_TYPES, RETRIEVAL_METHODS, VLAD
from p1ac_ros.features.learned import DINOV2_SIZE
from p1ac_ros.maps.archive import pack_archive, read_archive
from p1ac_ros.maps.contents import Observations, View
from p1ac_ros.maps.layout import from_arrays, to_arrays
from p1ac_ros.maps.limits import check_cameras
from p1ac_ros.support.arrays import Float2, Single2, finite_array
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.files import PathLike, write_bytes


@dataclass(frozen=True, eq=False, repr=False)
class OrientedPointMap:
    """Reference views, 3D points with unit normals, and the observations that link them.

    `load` and `save` are the public interface; the constructor and the fields are not.
    """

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

    @classmethod
    def load(cls, path: PathLike) -> "OrientedPointMap":
        # What overflows is not finite, and is refused for that.
        with blaming(path), np.errstate(over="ignore", invalid="ignore"):
            return cls(**from_arrays(read_archive(path)))

    def save(self, path: PathLike) -> None:
        with blaming(path):
            content = pack_archive(to_arrays(self))
        write_bytes(path, content)

    def __repr__(self) -> str:
        return f"<OrientedPointMap: {len(self.views)} views, {len(self.positions)} points>"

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
