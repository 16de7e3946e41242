"""No output of any command replaces what the command reads, a map, a bag or a picture."""

import shutil

import click
import pytest
from helpers.bag_writing import write_bag
from helpers.mapping import shortened

from p1ac_ros import InputError
from p1ac_ros.cli.main import main
from p1ac_ros.cli.options import Input, Output
from p1ac_ros.simulation.walks import MAP_CAMERA
from p1ac_ros.support.overwriting import MAP, PICTURE


def commands(command=main, words=()):
    if not isinstance(command, click.Group):
        yield words, command
        return
    for name in command.list_commands(None):
        yield from commands(command.get_command(None, name), (*words, name))


def parameters(command, kind):
    return [each for each in command.params if isinstance(each.type, kind)]


def given(parameter, path):
    flag = [parameter.opts[-1]] if isinstance(parameter, click.Option) else []
    return [*flag, *[path] * parameter.nargs]


def line(words, command, chosen):
    """With a missing file for every other parameter that the command needs."""
    needed = [
        each
        for each in command.params
        if each in chosen or each.required or isinstance(each, click.Argument)
    ]
    names = {each: chosen.get(each, f"{each.name}.yaml") for each in needed}
    return [*words, *(word for each in needed for word in given(each, names[each]))]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


FILE_OUTPUTS = [
    pytest.param(words, command, output, id=f"{' '.join(words)} {output.opts[-1]}")
    for words, command in commands()
    for output in parameters(command, Output)
    if output.type.kind
]


@pytest.fixture
def site(room, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shortened(room.query_folder, tmp_path / "walk", 4)
    shutil.copy(room.map_file, tmp_path / "room.p1map")
    return tmp_path


def test_every_path_is_declared_as_an_input_or_as_an_output():
    assert len(FILE_OUTPUTS) >= 12
    for _, command in commands():
        for each in parameters(command, (click.Path, click.File)):
            assert isinstance(each.type, Output if "-o" in each.opts else Input | Output)


@pytest.mark.parametrize(("words", "command", "output"), FILE_OUTPUTS)
def test_no_output_replaces_another_parameter(p1ac, tmp_path, monkeypatch, words, command, output):
    monkeypatch.chdir(tmp_path)
    (file := tmp_path / "precious.svg").write_text("precious")
    (tmp_path / "soft.svg").symlink_to(file)
    (tmp_path / "hard.svg").hardlink_to(file)
    for other in parameters(command, (Input, Output)):
        for name in ("precious.svg", "soft.svg", "hard.svg") * (other is not output):
            run = p1ac(*line(words, command, {output: name, other: file}))
            cause = "also an input" if isinstance(other.type, Input) else "for two outputs"
            assert (run.status, cause in run.err) == (2, True), (other.name, run.err)
    assert file.read_text() == "precious"


@pytest.mark.parametrize(("words", "command", "output"), FILE_OUTPUTS)
def test_no_output_replaces_a_file_of_another_kind(p1ac, site, words, command, output):
    write_bag(site / "walk.bag", site / "walk")
    write_bag(site / "drive.mcap", site / "walk")
    kinds = dict.fromkeys([site / "walk.bag", *(site / "drive").iterdir()], "a bag")
    kinds |= {site / "room.p1map": MAP, next((site / "walk/rgb").iterdir()): PICTURE}
    for file, kind in kinds.items():
        if kind != output.type.kind:
            shutil.copy(file, "old.png")
            run = p1ac(*line(words, command, {output: "old.png"}))
            assert (run.status, f"it is {kind}, which would be lost" in run.err) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "names"),
    [
        ("localize walk --map room.p1map -o", "rgb.txt camera.yaml"),
        ("localize walk --map room.p1map -o new.txt --report", "rgb.txt camera.yaml"),
        ("calibrate walk --map room.p1map -o", "rgb.txt camera.yaml"),
        ("map build walk -o", "rgb.txt camera.yaml groundtruth.txt"),
        ("map extend room.p1map walk -o", "rgb.txt camera.yaml"),
        ("map align room.p1map walk -o", "rgb.txt camera.yaml groundtruth.txt"),
        ("evaluate walk/groundtruth.txt walk --report", "rgb.txt groundtruth.txt"),
    ],
)
def test_no_output_replaces_what_is_read_from_a_folder(p1ac, site, arguments, names):
    before = contents(site)
    for name in names.split():
        run = p1ac(*arguments.split(), site / "walk" / name)
        assert (run.status, f"{name}: cannot be written: it is also an input" in run.err) == (2, 1)
    assert contents(site) == before


def test_a_command_may_be_run_again_beside_its_inputs(p1ac, site):
    for _ in range(2):
        assert p1ac("localize", "walk", "--map", "room.p1map", "-o", "walk/found.txt").status == 0


def test_the_demo_spares_a_scene_in_its_folder(p1ac, site):
    (site / "walk").rename(site / "map")
    before = contents(site)
    assert "is not the demo's own" in p1ac("demo", "--no-ros", "-o", site).err
    assert contents(site) == before


def test_a_folder_of_results_spares_a_map_behind_a_link(p1ac, site):
    (site / "stability.csv").symlink_to("room.p1map")
    assert "it is a map, which would be lost" in p1ac("bench", "stability", "-o", site).err


def test_the_library_puts_no_calibration_in_place_of_a_map(site):
    with pytest.raises(InputError, match="it is a map"):
        MAP_CAMERA.save("room.p1map")
