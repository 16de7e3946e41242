"""The localizer that a user would assemble from OpenCV and PoseLib, to measure ours against.

On every frame: 2000 RootSIFT features, the 5 best views by VLAD, mutual matches at ratio 0.9,
PoseLib's P3P LO-RANSAC at 4 px, and 12 inliers to accept. It uses our map, with its points and
its retrieval vectors, so that what is compared is the localizers.
"""

from types import ModuleType

import cv2
import numpy as np

from p1ac_ros.features.description.root_sift import unit_descriptors
from p1ac_ros.features.retrieval import retrieval_vector
from p1ac_ros.geometry.camera import Camera, focal_px, to_normalized
from p1ac_ros.geometry.poses import invert, rigid
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Array, Float2, Index2, Single2
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.images import to_grey

_FEATURES = 2000
_CONTRAST = 0.01  # low enough to reach that number indoors
_VIEWS = 5
_RATIO = 0.9
_THRESHOLD_PX = 4.0
_MIN_INLIERS = 12
_KEYPOINT_BIAS_PX = 0.25  # OpenCV's keypoints lie so far right of and below our convention
#: PoseLib's name for each lens, and its number of distortion coefficients.
_MODELS = {
    "plumb_bob": ("FULL_OPENCV", 8),
    "rational_polynomial": ("FULL_OPENCV", 8),
    "equidistant": ("OPENCV_FISHEYE", 4),
}


def load_poselib() -> ModuleType:
    try:
        import poselib
    except ImportError:
        raise InputError("this benchmark compares with PoseLib: pip install poselib") from None
    module: ModuleType = poselib
    return module


class Peer:
    def __init__(self, oriented_point_map: OrientedPointMap, camera: Camera) -> None:
        self._poselib = load_poselib()
        self._sift = cv2.SIFT.create(_FEATURES, contrastThreshold=_CONTRAST)
        self._vocabulary = oriented_point_map.vocabulary
        self._retrieval = np.array([view.retrieval for view in oriented_point_map.views])
        observations = oriented_point_map.observations
        starts = np.searchsorted(observations.view, np.arange(1, len(self._retrieval)))
        self._descriptors = np.split(unit_descriptors(observations.descriptor), starts)
        self._points = np.split(oriented_point_map.positions[observations.point], starts)
        # PoseLib is given the points of any other lens as a pinhole would see them.
        self._other_lens = None if camera.model in _MODELS else camera
        if self._other_lens:
            camera = Camera(camera.width, camera.height, focal_px(camera), focal_px(camera), 0, 0)
        pinhole = [camera.fx, camera.fy, camera.cx, camera.cy]
        is_pinhole = camera.model != "equidistant" and not any(camera.distortion)
        model, count = ("PINHOLE", 0) if is_pinhole else _MODELS[camera.model]
        self._camera = {
            "model": model,
            "width": camera.width,
            "height": camera.height,
            "params": [*pinhole, *(*camera.distortion, 0, 0, 0)[:count]],
        }

    def localize(self, image: Array) -> Float2 | None:
        """`map_from_camera`, or None."""
        keypoints, histograms = self._sift.detectAndCompute(to_grey(image), None)
        if len(keypoints) < _MIN_INLIERS:
            return None
        descriptors = unit_descriptors(np.sqrt(histograms))
        all_pixels = np.array([keypoint.pt for keypoint in keypoints]) - _KEYPOINT_BIAS_PX
        if lens := self._other_lens:
            all_pixels = focal_px(lens) * to_normalized(lens, all_pixels)[0]
        radii_px = np.array([keypoint.size / 2 for keypoint in keypoints])
        likeness = self._retrieval @ retrieval_vector(descriptors, radii_px, self._vocabulary)
        pixels, points = [], []
        for view in np.argsort(-likeness)[:_VIEWS]:
            matches = self._match(descriptors, self._descriptors[view])
            rows, columns = matches[np.isfinite(all_pixels[matches[:, 0], 0])].T
            pixels.append(all_pixels[rows])
            points.append(self._points[view][columns])
        if sum(map(len, pixels)) < _MIN_INLIERS:
            return None
        pose, info = self._poselib.estimate_absolute_pose(
            np.concatenate(pixels),
            np.concatenate(points),
            self._camera,
            {"max_reproj_error": _THRESHOLD_PX},
            {},
        )
        return invert(rigid(pose.R, pose.t)) if info["num_inliers"] >= _MIN_INLIERS else None

    def _match(self, query: Single2, stored: Single2) -> Index2:
        """By a matrix product: OpenCV's own matcher would make the peer three times as slow."""
        if len(stored) < 2:
            return np.empty((0, 2), np.int64)
        similarity = query @ stored.T
        rows, columns = np.arange(len(query)), similarity.argmax(axis=1)
        best = similarity[rows, columns]
        is_mutual = best >= similarity.max(axis=0)[columns]
        similarity[rows, columns] = -1
        is_distinct = 1 - best < _RATIO**2 * (1 - similarity.max(axis=1))
        return np.compress(is_mutual & is_distinct, np.column_stack([rows, columns]), axis=0)
