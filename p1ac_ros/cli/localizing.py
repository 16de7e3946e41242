"""What the commands that run a localizer share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from p1ac_ros.cli.options import PATH, camera_options, mask_option, together, weights_option
from p1ac_ros.cli.terminal import progress_bar
from p1ac_ros.features.extractors import load_extractors
from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.rig import Rig
from p1ac_ros.io.layouts.layout import CameraChoice
from p1ac_ros.io.rigs.members import one_each
from p1ac_ros.localization.localizer import Localizer, RigLocalizer
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Array
from p1ac_ros.support.errors import blaming
from p1ac_ros.support.images import read_image
from p1ac_ros.support.jit import compile_kernels

#: SOURCE, and the options that `camera_choice` and `Localizers` take.
localizing_options = together(
    click.argument("source", type=PATH),
    click.option("--map", "map_file", type=PATH, required=True, metavar="MAP", help="The map."),
    camera_options,
    mask_option,
    weights_option,
)


def camera_choice(options: Mapping[str, Any]) -> CameraChoice:
    return CameraChoice(options["camera"], options["image_topic"], options["info_topic"])


class Localizers:
    """Makes one for any camera or rig, with the map loaded once."""

    def __init__(
        self,
        map_file: Path,
        weights: Path | None,
        mask: Path | None = None,
        settings: Mapping[str, object] | None = None,
        cameras: int = 1,
    ) -> None:
        files = one_each(str(mask or ""), cameras, "--mask")
        self._masks = [read_image(file) if file else None for file in files]
        self._mask_file, self._settings, self._weights = mask, settings, weights
        self.map = OrientedPointMap.load(map_file)
        # While they are held, the localizer finds them loaded.
        self.extractors = load_extractors(self.map.feature_type, self.map.retrieval_method, weights)
        compile_kernels(progress_bar)

    def __call__(self, camera: Camera) -> Localizer:
        with blaming(self._mask_file):  # nothing else is left to refuse
            return self.masked(camera, self._masks[0])

    def masked(self, camera: Camera, mask: Array | None) -> Localizer:
        return Localizer(self.map, camera, self._settings, mask, weights=self._weights)

    def of_rig(self, rig: Rig) -> Localizer | RigLocalizer:
        if len(rig.cameras) == 1:
            return self(rig.cameras[0])
        with blaming(self._mask_file):
            return RigLocalizer(self.map, rig, self._settings, self._masks, weights=self._weights)
