"""What programs may rely on. test/ros pins the running nodes' part, and test/maps the map file."""

import ast
import dataclasses
import inspect
import json
from importlib.metadata import distribution
from pathlib import Path

import click
from helpers.mapping import shortened
from helpers.released import assert_as_released
from helpers.room_camera import WALK

import p1ac_ros
from p1ac_ros.cli.main import main
from p1ac_ros.localization.settings import Settings
from p1ac_ros.ros import ensure_interfaces
from p1ac_ros.ros.runtime import launch_source
from p1ac_ros.simulation.problems import noisy_scene
from p1ac_ros.support.settings import describe

ROOT = Path(__file__).resolve().parents[1]
LAUNCH_FILES = sorted(ROOT.glob("launch/*.launch.py"))


def signature_lines(name, function):
    """A later argument that has a default adds a line, and changes none."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    yield f"{name} requires ({', '.join(p.name for p in parameters if p.default is p.empty)})"
    for place, each in enumerate(parameters):
        how = "keyword" if each.kind is each.KEYWORD_ONLY else f"argument {place}"
        default = "" if each.default is each.empty else f" = {each.default!r}"
        yield f"{name} {how}: {each.name}{default}"


def field_lines(name, value):
    return [f"{name} has {f.name}" for f in dataclasses.fields(value) if f.name[0] != "_"]


def python_lines(result, estimate):
    yield from signature_lines("ros.ensure_interfaces", ensure_interfaces)
    for name in p1ac_ros.__all__:
        export = getattr(p1ac_ros, name)
        if export is p1ac_ros.InputError:
            yield f"{name} is a {export.__base__.__name__}"
            continue
        if export is not p1ac_ros.OrientedPointMap:  # its constructor and fields are private
            yield from signature_lines(name, export)
            yield from field_lines(name, export) if dataclasses.is_dataclass(export) else ()
        for member, value in inspect.getmembers(export) if inspect.isclass(export) else ():
            if member[0] != "_" and inspect.isroutine(value):
                yield from signature_lines(f"{name}.{member}", value)
            elif member[0] != "_" and isinstance(value, property):
                yield f"{name} has {member}"
    yield from field_lines("Localizer.localize's result", result)
    yield from (f"Localizer.localize's state may be {state.value}" for state in type(result.state))
    yield from field_lines("Localizer.localize's continuous pose", result.continuous)
    yield from (
        f"Localizer.localize's source may be {s.value}" for s in type(result.continuous.source)
    )
    for name, each in (("result", result), ("result.continuous", result.continuous)):
        if each.map_from_rig is each.map_from_camera:
            yield f"RigLocalizer.localize's {name} has map_from_rig"
    yield from field_lines("estimate_pose's result", estimate)


def command_lines(name, command):
    context = click.Context(command)
    required = [each.opts[-1] for each in command.params if each.required]
    yield f"{name} requires ({', '.join(required)})"
    for each in command.params:
        values = 0 if getattr(each, "is_flag", False) else each.nargs
        has_default = values and isinstance(each.default, str | int | float | tuple)
        default = f" = {each.default!r}" if has_default else ""
        repeated = ", repeated" if each.multiple else ""
        yield from (f"{name} {flag} takes {values}{repeated}{default}" for flag in each.opts)
        choices = getattr(each.type, "choices", ())
        yield from (f"{name} {each.opts[-1]} may be {choice}" for choice in choices)
    for child in command.list_commands(context) if isinstance(command, click.Group) else ():
        yield from command_lines(f"{name} {child}", command.get_command(context, child))


def key_lines(name, value):
    if isinstance(value, list) and value:
        yield from key_lines(f"{name}[]", value[0])
    elif isinstance(value, dict) and not name.endswith("solvers"):  # those that won
        for key, inner in value.items():
            yield from key_lines(f"{name}.{key}", inner)
    else:
        yield name


def launch_argument_lines(path):
    """Read from the source, since PyPI's ROS cannot run it."""
    for node in ast.walk(ast.parse(path.read_text())):
        match node:
            case ast.Assign(targets=[ast.Name("ARGUMENTS")]):
                rows = ast.literal_eval(node.value)
                yield from (f"{path.name} {name} = {default!r}" for name, default, _ in rows)
            case ast.Call(ast.Name("DeclareLaunchArgument"), [ast.Constant(name)], [default, *_]):
                yield f"{path.name} {name} = {default.value.value!r}"


def test_python(localizer, photo, rng):
    result = localizer.localize(photo(WALK[0]), 0)
    estimate = p1ac_ros.estimate_pose(noisy_scene(rng, 100, 0)[0], 0.01)
    assert_as_released("python", python_lines(result, estimate))


def test_commands():
    assert_as_released("commands", command_lines("p1ac", main))


def test_reports(room, p1ac, tmp_path):
    query, trajectory = shortened(room.query_folder, tmp_path / "query", 2), tmp_path / "walk.txt"
    lines = []
    for command, *arguments in (
        ("localize", query, "--map", room.map_file, "-o", trajectory),
        ("evaluate", trajectory, query),
    ):
        assert p1ac(command, *arguments, "--report", tmp_path / "report.json").status == 0
        lines += key_lines(f"{command} report", json.loads((tmp_path / "report.json").read_text()))
    assert_as_released("reports", lines)


def test_settings():
    lines = []
    for each in describe(Settings()):
        lines.append(f"{each.name} = {each.default!r}")
        lines += [f"{each.name} may be {value}" for value in each.choices or [each.allowed]]
    assert_as_released("settings", lines)


def test_package():
    installed = distribution("p1ac_ros")
    lines = [f"executable {each.name}" for each in installed.entry_points]
    lines += [f"extra {name}" for name in installed.metadata.get_all("Provides-Extra")]
    lines += [f"config/{path.name}" for path in ROOT.glob("config/*")]
    lines += [line for path in LAUNCH_FILES for line in launch_argument_lines(path)]
    for path in [*ROOT.glob("msg/*"), *ROOT.glob("srv/*")]:
        # One line a type, since even a new field changes its hash and cuts off running clients.
        fields = (" ".join(row.partition("#")[0].split()) for row in path.read_text().splitlines())
        lines.append(f"{path.name}: {'; '.join(filter(None, fields))}")
    assert_as_released("package", lines)


def test_the_launch_files_import_nothing_of_ours():
    """`ros2 launch` runs them under the system's Python, which lacks our libraries."""
    assert [path.name for path in LAUNCH_FILES if "from p1ac_ros" in path.read_text()] == []


def test_the_launch_file_knows_every_fact_about_its_source():
    nodes = ast.parse((ROOT / "launch/localize.launch.py").read_text()).body
    (source,) = (node for node in nodes if getattr(node, "name", "") == "Source")
    fields = [node.target.id for node in source.body if isinstance(node, ast.AnnAssign)]
    assert fields == list(launch_source.describe("", "", "", "/"))
