"""Structure from motion by pycolmap, which is imported only when it is needed."""

import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.io.colmap.cameras import to_colmap
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress

MIN_IMAGES = 3

_FEATURES = 4000
_LOSS_SCALE_PX = 0.3  # about SIFT's accuracy
_FORWARD_PARALLAX_DEG = 8.0  # of the first pair: less starts on shorter drives, from worse points
_ONLY_FATAL = 3


def import_pycolmap(source: Path) -> Any:
    try:
        return importlib.import_module("pycolmap")
    except ImportError:
        raise InputError(
            f"{source}: has no poses; give them with --poses FILE, or install pycolmap to compute "
            "them: pip install 'p1ac_ros[colmap]'"
        ) from None


class Reconstructor:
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
        colmap.extract_features(
            self._database,
            self._images,
            camera_mode=colmap.CameraMode.SINGLE
            if self._is_one_camera()
            else colmap.CameraMode.AUTO,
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
        options.random_seed, options.min_model_size, options.extract_colors = 0, MIN_IMAGES, False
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
