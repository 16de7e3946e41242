"""Poses for images that have none, by pycolmap, which is imported only when it is needed."""

import importlib
import itertools
import logging
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from p1ac_ros.features.description.root_sift import unit_descriptors
from p1ac_ros.features.detection.sift import detect_features
from p1ac_ros.features.local_features import Features
from p1ac_ros.features.retrieval import retrieval_vector, train_vocabulary
from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import invert, mean_up, rigid
from p1ac_ros.io.colmap.cameras import to_colmap
from p1ac_ros.io.colmap.models import read_model
from p1ac_ros.io.recording import Footage, RecordedFrame
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.mapping.resampling import resampled, view_camera
from p1ac_ros.support.arrays import Float2, Float3, unit_rows
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import write_bytes, write_text
from p1ac_ros.support.images import encode_png, to_grey
from p1ac_ros.support.progress import Progress

_RETRIEVAL_FEATURES = 500
_STEPS = (1, 2, 3, 5, 8)  # to the later images that each is matched with
_LOOKALIKES = 8

_MIN_IMAGES = 3

_FEATURES = 4000
_LOSS_SCALE_PX = 0.3  # about SIFT's accuracy
_FORWARD_PARALLAX_DEG = 8.0  # of the first pair: less starts on shorter drives, from worse points
_ONLY_FATAL = 3

_log = logging.getLogger(__name__)


def reconstruct(
    footage: Footage, frames: list[RecordedFrame], camera: Camera | None, progress: Progress
) -> tuple[dict[RecordedFrame, PosedImage], str]:
    """The frames that could be placed, and what their unit of length is, in words.

    Without `camera`, COLMAP estimates that too. With it, COLMAP is shown one view of each image.
    """
    if len(frames) < _MIN_IMAGES:
        raise InputError(
            f"{footage.source}: poses can be computed from {_MIN_IMAGES} or more different views, "
            f"but there are only {len(frames)}"
        )
    shown = footage
    if camera is not None:
        shown = replace(footage, read=lambda frame: resampled(footage.read(frame), camera))
    with tempfile.TemporaryDirectory(prefix="p1ac-") as name:
        workspace = Path(name)
        names = _export(shown, frames, camera is None, workspace, progress)
        _Reconstructor(footage.source, workspace, camera and view_camera(camera)).run(progress)
        placed = {image.name: image for image in read_model(workspace)}
    found = {f: placed[name] for f, name in zip(frames, names, strict=True) if name in placed}
    if missing := len(frames) - len(found):
        _log.warning("%s: %d images could not be placed and are left out", footage.source, missing)
    poses, farthest = _in_own_frame(np.array([view.map_from_camera for view in found.values()]))
    images = {
        frame: PosedImage(frame.name, camera or view.camera, pose, partial(footage.read, frame))
        for (frame, view), pose in zip(found.items(), poses, strict=True)
    }
    ends = " and ".join(list(found)[row].name for row in (0, farthest))
    return images, f"the distance between the cameras of {ends}"


def _export(
    footage: Footage,
    frames: list[RecordedFrame],
    needs_exif: bool,
    workspace: Path,
    progress: Progress,
) -> list[str]:
    """Write the images and the pairs to match. Returns the images' new names."""
    (folder := workspace / "images").mkdir()
    names, features = [], []
    for number, frame in enumerate(progress(frames, "Preparing")):
        grey = to_grey(footage.read(frame))
        features.append(detect_features(grey, _RETRIEVAL_FEATURES, level=_level(grey.shape)))
        is_photo = needs_exif and frame.path.suffix.lower() in (".jpg", ".jpeg")
        names.append(f"{number:06}{'.jpg' if is_photo else '.png'}")
        if is_photo:  # its EXIF may tell the focal length
            (folder / names[-1]).symlink_to(frame.path.absolute())
        else:
            write_bytes(folder / names[-1], encode_png(grey))
    if not any(map(len, features)):
        raise InputError(f"{footage.source}: the images have no features: they are blank or dark")
    lines = (f"{names[first]} {names[second]}\n" for first, second in _pairs(features))
    write_text(workspace / "pairs.txt", "".join(lines))
    return names


def _level(shape: Sequence[int]) -> int:
    return (max(shape) // 1000).bit_length()


def _pairs(features: list[Features]) -> list[tuple[int, int]]:
    """Neighbours in the sequence, and images that look alike, which close loops."""
    vocabulary = train_vocabulary((f.descriptor for f in features), sum(map(len, features)))
    vectors = np.array(
        [retrieval_vector(unit_descriptors(f.descriptor), f.radii_px, vocabulary) for f in features]
    )
    pairs = {(i, i + step) for step in _STEPS for i in range(len(features) - step)}
    for i, vector in enumerate(vectors):
        ranked = ((min(i, j), max(i, j)) for j in np.argsort(-vectors @ vector).tolist() if j != i)
        pairs.update(itertools.islice(ranked, _LOOKALIKES))
    return sorted(pairs)


def _in_own_frame(poses: Float3) -> tuple[Float3, int]:
    """COLMAP's frame and unit differ from run to run; these do not, so a scale can be given.

    The first camera is the origin, and the farthest from it, whose index is returned, is 1 away.
    """
    distances = np.linalg.norm(poses[:, :3, 3] - poses[0, :3, 3], axis=1)
    poses = invert(rigid(_level_axes(poses), poses[0, :3, 3])) @ poses
    poses[:, :3, 3] /= distances.max()
    return poses, int(distances.argmax())


def _level_axes(poses: Float3) -> Float2:
    """Columns x, y and z: z is the images' mean up, and x is where the first camera looks."""
    up = unit_rows(mean_up(poses))
    left = unit_rows(np.cross(up, poses[0, :3, 2]))
    return np.column_stack([np.cross(left, up), left, up])


def import_pycolmap(source: Path) -> Any:
    try:
        return importlib.import_module("pycolmap")
    except ImportError:
        raise InputError(
            f"{source}: has no poses; give them with --poses FILE, or install pycolmap to compute "
            "them: pip install 'p1ac_ros[colmap]'"
        ) from None


class _Reconstructor:
    """Turns `images` and `pairs.txt` in a workspace into a binary model there.

    `camera` stays as it is. Without one, the calibration is estimated too.
    """

    def __init__(self, source: Path, workspace: Path, camera: Camera | None) -> None:
        self._source, self._workspace, self._camera = source, workspace, camera
        self._database, self._images = workspace / "colmap.db", workspace / "images"
        self._colmap = import_pycolmap(source)
        self._model: Any = None

    def run(self, progress: Progress) -> None:
        self._colmap.logging.minloglevel = _ONLY_FATAL
        self._colmap.set_random_seed(0)
        steps: list[Callable[[], None]] = [self._extract, self._match, self._map, self._adjust]
        for step in progress(steps, "COLMAP: features, matches, poses, adjustment"):
            step()
        self._model.write_binary(self._workspace)

    def _extract(self) -> None:
        colmap = self._colmap
        reader, extraction = colmap.ImageReaderOptions(), colmap.FeatureExtractionOptions()
        extraction.sift.max_num_features = _FEATURES
        if self._camera is not None:
            reader.camera_model, parameters = to_colmap(self._camera)
            reader.camera_params = ",".join(map(repr, parameters))
        mode = colmap.CameraMode.SINGLE if self._is_one_camera() else colmap.CameraMode.AUTO
        colmap.extract_features(
            self._database,
            self._images,
            camera_mode=mode,
            reader_options=reader,
            extraction_options=extraction,
        )

    def _is_one_camera(self) -> bool:
        """COLMAP groups images by their EXIF, and would give each that has none its own camera."""
        if self._camera is not None:
            return True
        guesses = [self._colmap.infer_camera_from_image(path) for path in self._images.iterdir()]
        return len({(guess.width, guess.height, guess.focal_length) for guess in guesses}) == 1

    def _match(self) -> None:
        colmap = self._colmap
        pairing, verification = colmap.ImportedPairingOptions(), colmap.TwoViewGeometryOptions()
        pairing.match_list_path = self._workspace / "pairs.txt"
        verification.ransac.random_seed = 0
        colmap.match_image_pairs(
            self._database, pairing_options=pairing, verification_options=verification
        )

    def _map(self) -> None:
        options = self._colmap.IncrementalPipelineOptions()
        options.random_seed, options.min_model_size, options.extract_colors = 0, _MIN_IMAGES, False
        options.ba_refine_focal_length = options.ba_refine_extra_params = self._camera is None
        folders = self._database, self._images, self._workspace / "sparse"
        if not (models := self._colmap.incremental_mapping(*folders, options)):
            # COLMAP starts from no pair that moves along its axis, and a vehicle has no other.
            options.mapper.init_max_forward_motion = 1.0
            options.mapper.init_min_tri_angle = _FORWARD_PARALLAX_DEG
            models = self._colmap.incremental_mapping(*folders, options)
        if not models:
            raise InputError(
                f"{self._source}: no poses could be computed: the images must overlap, show "
                "texture, and be taken from different places"
            )
        self._model = max(models.values(), key=lambda model: model.num_reg_images())

    def _adjust(self) -> None:
        """The mapper's last adjustment is least squares, which the few wrong matches bend."""
        colmap, model = self._colmap, self._model
        options, config = colmap.BundleAdjustmentOptions(), colmap.BundleAdjustmentConfig()
        options.ceres.loss_function_type = colmap.LossFunctionType.CAUCHY
        options.ceres.loss_function_scale = _LOSS_SCALE_PX
        options.refine_focal_length = options.refine_extra_params = self._camera is None
        # One image cannot tell its principal point, but many that share it can.
        options.refine_principal_point = self._camera is None and model.num_cameras() == 1
        for image in model.reg_image_ids():
            config.add_image(image)
        config.fix_gauge(colmap.BundleAdjustmentGauge.TWO_CAMS_FROM_WORLD)
        colmap.create_default_bundle_adjuster(options, config, model).solve()
