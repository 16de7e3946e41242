"""Options that several commands have."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from p1ac_ros.features.extractors import FEATURE_TYPES, SIFT
from p1ac_ros.localization.settings import Settings
from p1ac_ros.reports.scoring import Tolerance
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import check_writable, plot_format
from p1ac_ros.support.overwriting import MAP, PICTURE, TEXT, note_input, note_output
from p1ac_ros.support.settings import Setting, describe, overridden

Option = Callable[[Any], Any]  # a decorator of a command


class Input(click.Path):
    """Unchecked, so that the readers' own messages name a missing file and the cause."""

    def __init__(self) -> None:
        super().__init__(path_type=Path, readable=False)

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        note_input(path := Path(value))
        return path


class Output(click.Path):
    """Refused now, before long work whose result it could not take."""

    def __init__(self, kind: str | None) -> None:
        """`kind` is None for a folder, whose files are checked as they are written."""
        super().__init__(path_type=Path, readable=False)
        self.kind = kind

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        path = Path(value)
        if self.kind == PICTURE:
            plot_format(path)
        if self.kind:
            check_writable(path, self.kind)
            note_output(path)
        return path


PATH = Input()
NEW_MAP, NEW_PLOT, NEW_TEXT, NEW_FOLDER = map(Output, (MAP, PICTURE, TEXT, None))


def together(*options: Option) -> Option:
    """Several as one, in this order in the help."""

    def add(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return add


def output_option(kind: Output, metavar: str, text: str) -> Option:
    return click.option("-o", "--output", type=kind, required=True, metavar=metavar, help=text)


def folder_option(default: str, text: str) -> Option:
    return click.option(
        "-o",
        "--output",
        type=NEW_FOLDER,
        default=default,
        show_default=True,
        metavar="DIR",
        help=text,
    )


def name_option(flag: str, metavar: str, text: str) -> Option:
    """A topic or a frame of a bag; empty if it is not given."""
    return click.option(flag, default="", metavar=metavar, help=text)


def metres_option(flag: str, text: str, default: float | None = None) -> Option:
    return click.option(
        flag,
        type=float,
        default=default,
        show_default=True,
        callback=positive,
        metavar="METRES",
        help=text,
    )


camera_options = together(
    click.option(
        "--camera",
        type=PATH,
        metavar="FILE",
        help="A calibration file.  [default: camera.yaml in SOURCE, or the bag's CameraInfo]",
    ),
    name_option("--image-topic", "TOPIC", "A bag's images, or a dataset's camera."),
    name_option("--info-topic", "TOPIC", "A bag's CameraInfo, if it has several."),
)
odom_frame_option = name_option(
    "--odom-frame", "FRAME", "The odometry's frame in a bag's TF.  [default: odom]"
)
cameras_option = name_option(
    "--cameras",
    "A,B|all",
    "The cameras of a rig: a bag's image topics, or folders. Poses are those of the first, and "
    "--camera is a Kalibr camchain.",
)
imu_option = click.option("--imu", is_flag=True, help="Use the recording's IMU too.")


def positive(
    _context: click.Context, _option: click.Parameter, value: float | None
) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise click.BadParameter("must be a positive number")
    return value


def _tolerance(
    _context: click.Context, _option: click.Parameter, limits: tuple[float, float]
) -> Tolerance:
    if not all(0 < limit < math.inf for limit in limits):
        raise click.BadParameter(f"takes two positive numbers, not {limits[0]} {limits[1]}")
    return Tolerance(*limits)


tolerance_option = click.option(
    "--tolerance",
    type=(float, float),
    default=(Tolerance.distance, Tolerance.angle_deg),
    show_default=True,
    metavar="METRES DEGREES",
    callback=_tolerance,
    help="How far off a right pose may be.",
)

features_option = click.option(
    "--features",
    type=click.Choice(list(FEATURE_TYPES)),
    default=SIFT,
    show_default=True,
    help="The kind of features. Those of AffNet need the extra learned.",
)

mask_option = click.option(
    "--mask", type=PATH, metavar="IMAGE", help="Black where the robot's own body is."
)
weights_option = click.option(
    "--weights",
    type=PATH,
    metavar="DIR",
    help="A folder with the networks' weights.  [default: download them]",
)

dask_option = click.option(
    "--dask", metavar="ADDRESS", help="Work on the Dask cluster with this scheduler."
)
independent_option = click.option("--independent", is_flag=True, help="Relocalize every frame.")

_SETTINGS = {entry.name: entry for entry in describe(Settings())}
_SHORTHANDS = {"solver": "estimation.solver", "method": "estimation.method"}


def _shorthand(option: str, entry: Setting) -> Option:
    text = f"{entry.description.removesuffix('.')}: {entry.allowed}.  [default: {entry.default}]"
    return click.option(f"--{option}", metavar="NAME", help=text)


#: --solver, --method and --set. `chosen_settings` takes what they give.
settings_options = together(
    *(_shorthand(option, _SETTINGS[name]) for option, name in _SHORTHANDS.items()),
    click.option(
        "--set",
        "assignments",
        multiple=True,
        metavar="NAME=VALUE",
        help=f"A setting: {', '.join(_SETTINGS)}.",
    ),
)


def chosen_settings(options: Mapping[str, Any]) -> dict[str, object]:
    values: dict[str, object] = {}
    for assignment in options["assignments"]:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {assignment!r}")
        try:
            values[name] = type(_SETTINGS[name].default)(text)
        except (KeyError, ValueError):
            values[name] = text  # refused below, with what is allowed
    for option, name in _SHORTHANDS.items():
        if options[option] is not None:
            values[name] = options[option]
    overridden(Settings(), values)
    return values
