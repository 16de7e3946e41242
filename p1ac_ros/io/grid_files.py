"""An occupancy grid as Nav2's map server reads it: a YAML file, and a picture beside it."""

from pathlib import Path

import yaml

from p1ac_ros.mapping.grid.occupancy import Grid
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import write_bytes, write_text
from p1ac_ros.support.images import encode_png


def picture_of(path: Path) -> Path:
    if path.suffix not in (".yaml", ".yml"):
        raise InputError(f"{path}: a grid's name must end in .yaml")
    return path.with_suffix(".png")


def write_grid(path: Path, grid: Grid) -> None:
    fields = {
        "image": picture_of(path).name,
        "mode": "trinary",
        "resolution": grid.resolution,
        "origin": [*(round(value, 6) for value in grid.origin.tolist()), 0.0],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,  # just under the unknown grey's 50 / 255
    }
    write_bytes(picture_of(path), encode_png(grid.cells[::-1].copy()))
    write_text(path, yaml.safe_dump(fields, sort_keys=False, default_flow_style=None))
