"""`p1ac bench`."""

import tempfile
from pathlib import Path
from typing import Any

import click
from matplotlib.figure import Figure

from p1ac_ros.benchmarks.cost import cost_report
from p1ac_ros.benchmarks.errand_plot import save_errand_plot
from p1ac_ros.benchmarks.footprint import measure_first_runs
from p1ac_ros.benchmarks.large_site import compare_sizes, site_around
from p1ac_ros.benchmarks.peer import load_poselib
from p1ac_ros.benchmarks.real.deadline import race_scene, recall_rows, save_deadline_plot
from p1ac_ros.benchmarks.real.solver_table import compare_solvers
from p1ac_ros.benchmarks.scenes import compare, describe_comparison, find_scenes
from p1ac_ros.benchmarks.synthetic.experiments import EXPERIMENTS
from p1ac_ros.benchmarks.tables import Row, as_table, write_csv
from p1ac_ros.cli.options import (
    PATH,
    Option,
    chosen_settings,
    features_option,
    folder_option,
    independent_option,
    settings_options,
    together,
    tolerance_option,
    weights_option,
)
from p1ac_ros.cli.terminal import progress_bar
from p1ac_ros.features.extractors import load_extractors
from p1ac_ros.io.posed_images import map_of_recording
from p1ac_ros.io.recording import open_recording
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.reports.plots import save_figure
from p1ac_ros.reports.scoring import Tolerance
from p1ac_ros.ros.environment import load_ros_for_private_domains
from p1ac_ros.simulation.building import Building
from p1ac_ros.simulation.errand import Errand
from p1ac_ros.support.files import check_writable, make_folder
from p1ac_ros.support.overwriting import PICTURE

_PRINTED_ROWS = 60

_output_option = folder_option("p1ac_bench", "Where the files go.")
_scene_options = together(click.argument("folder", metavar="DIR", type=PATH), tolerance_option)
_no_ros_option = click.option("--no-ros", is_flag=True, help="Leave out the node.")


def _count_option(flag: str, text: str, default: int | None = None, least: int = 1) -> Option:
    return click.option(
        flag, type=click.IntRange(least), default=default, show_default=True, metavar="N", help=text
    )


@click.group("bench")
def command() -> None:
    """Repeat the paper's experiments, and compare with PoseLib."""


@command.command()
@_scene_options
@independent_option
@settings_options
def scenes(folder: Path, tolerance: Tolerance, independent: bool, **options: Any) -> None:
    """Compare with a SIFT and PoseLib localizer on the scenes in DIR.

    A scene is a folder with map/ and query/ in the TUM layout. DIR is one, or holds several.
    """
    settings, found = chosen_settings(options), find_scenes(folder)
    load_poselib()
    for scene in found:
        comparison = compare(scene, tolerance, settings, independent, progress_bar)
        click.echo(describe_comparison(comparison))


@command.command()
@click.argument("handheld", type=PATH)
@click.argument("drive", type=PATH)
@click.option("--bag", type=PATH, metavar="BAG", help="A mapping drive, to time map build on.")
@click.option("--orb-vocabulary", type=PATH, metavar="FILE", help="Compare with ORB-SLAM3 too.")
@_no_ros_option
def cost(
    handheld: Path, drive: Path, bag: Path | None, orb_vocabulary: Path | None, no_ros: bool
) -> None:
    """The processor time of frames, of the node, of a map and of the first run, against peers.

    HANDHELD and DRIVE are scenes. DRIVE's query/ has odometry.txt, with the camera's poses by
    the wheels.
    """
    load_poselib()
    coast = None
    if not no_ros:
        load_ros_for_private_domains()
        from p1ac_ros.ros.replaying.run import measure_coasting

        coast = measure_coasting
    for line in cost_report(handheld, drive, bag, orb_vocabulary, coast, progress_bar):
        click.echo(line)


@command.command("large-site")
@_scene_options
@_count_option("--places", "How many times as large the site is.", 100, least=2)
def large_site(folder: Path, tolerance: Tolerance, places: int) -> None:
    """Localize in each scene's map, and in one that has many other places too.

    A scene is a folder with map/ and query/ in the TUM layout. DIR is one, or holds several.
    """
    for scene in find_scenes(folder):
        query = open_recording(scene / "query")
        built = map_of_recording(open_recording(scene / "map"), progress_bar)
        with tempfile.TemporaryDirectory() as temporary:
            files = {name: Path(temporary, f"{name}.p1map") for name in ("scene", "site")}
            built.save(files["scene"])
            site_around(built, places, progress_bar).save(files["site"])
            rows = compare_sizes(files, query, tolerance, progress_bar)
        click.echo(f"{scene.resolve().name}\n{as_table(rows)}\n")


@command.command("real-data")
@_scene_options
@_count_option("--queries", "The most queries of a scene to take.")
@features_option
@weights_option
@_output_option
def real_data(
    folder: Path,
    tolerance: Tolerance,
    queries: int | None,
    features: str,
    weights: Path | None,
    output: Path,
) -> None:
    """The paper's table on the scenes in DIR: each solver on the same matches.

    A scene is a folder with map/ and query/ in the TUM layout. Writes a CSV file.
    """
    found, table_file = find_scenes(folder), output / "real-data.csv"
    extractors = load_extractors(features, weights=weights)
    make_folder(output)
    check_writable(table_file)
    rows: list[Row] = []
    for scene in found:
        of_scene = compare_solvers(scene, extractors, tolerance, queries, progress_bar)
        click.echo(f"{as_table(of_scene)}\n")
        rows += of_scene
        write_csv(table_file, rows)
    click.echo(f"Wrote {table_file}")


@command.command()
@_scene_options
@_count_option("--queries", "The most queries of a scene to take. Each needs about ten seconds.", 6)
@_output_option
def deadline(folder: Path, tolerance: Tolerance, queries: int, output: Path) -> None:
    """Recall against the time allowed: P1AC, our P3P and PoseLib on the scenes in DIR.

    A scene is a folder with map/ and query/ in the TUM layout. Writes a plot and a CSV file.
    """
    found = find_scenes(folder)
    load_poselib()
    table, plot = _table_and_plot(output, "deadline")
    races = [race for each in found for race in race_scene(each, tolerance, queries, progress_bar)]
    write_csv(table, rows := recall_rows(races))
    save_deadline_plot(plot, rows)
    click.echo(f"Wrote {table} and .png")


@command.command()
@_count_option("--runs", "Seeded runs.", 3)
@_output_option
def robot(runs: int, output: Path) -> None:
    """Drive a simulated robot by the localizer's TF, with max_drift 0.5 and 0.

    It passes people, an unmapped corridor, a blackout and a kidnapping, in real time and through
    the real node. Writes a plot and a CSV file.
    """
    load_ros_for_private_domains()
    from p1ac_ros.ros.replaying.driving import drive  # needs ROS, which the others do not

    table, plot = _table_and_plot(output, "robot")
    building, map_file = Building(), output / "building.p1map"
    build_map(building.mapping_images(), progress_bar).save(map_file)
    logs, rows = {}, list[Row]()
    for max_drift in (0.5, 0.0):
        seeds = progress_bar(range(runs), f"max_drift {max_drift:g}")
        errands = drive(map_file, (Errand(building, seed) for seed in seeds), max_drift)
        logs[max_drift] = [errand.log for errand in errands]
        rows += [
            {"max_drift": max_drift, "seed": seed, **log.summary()}
            for seed, log in enumerate(logs[max_drift])
        ]
    write_csv(table, rows)
    save_errand_plot(plot, logs)
    click.echo(f"{as_table(rows)}\nWrote {table} and .png")


@command.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option("--map", "map_file", type=PATH, required=True, metavar="MAP", help="The map of DIR.")
@_count_option("--passes", "How often DIR is played to the node.", 4)
@_no_ros_option
def footprint(folder: Path, map_file: Path, passes: int, no_ros: bool) -> None:
    """Time the first run, which compiles, and measure the node's memory.

    DIR is a recording of one camera in the TUM layout.
    """
    recording = open_recording(folder)
    OrientedPointMap.load(map_file)  # what is wrong is named here, and not in another process
    for frame in recording.frames:
        recording.image(frame)
    if not no_ros:
        load_ros_for_private_domains()
    for name, found in zip(("first", "later"), measure_first_runs(map_file, folder), strict=True):
        click.echo(
            f"{name} run: first frame after {found.first_frame_seconds:.1f} s,"
            f" peak memory {found.peak_megabytes:.0f} MB"
        )
    if no_ros:
        return
    from p1ac_ros.ros.replaying.run import measure_memory

    for source, has_map_server in (("the map server", True), ("a file", False)):
        memory = measure_memory(map_file, recording, has_map_server, passes, progress_bar)
        click.echo(
            f"node, with the map from {source}: resident {memory.resident_megabytes:.0f} MB,"
            f" peak {memory.peak_megabytes:.0f} MB, {memory.posed_share:.0%} of frames localized"
        )


def _table_and_plot(folder: Path, name: str) -> tuple[Path, Path]:
    """Their files, which are refused now if they could not take the result."""
    make_folder(folder)
    check_writable(table := folder / f"{name}.csv")
    check_writable(plot := folder / f"{name}.png", PICTURE)
    return table, plot


def _add_experiments(command_name: str, names: tuple[str, ...], summary: str) -> None:
    @command.command(command_name, help=f"{summary}\n\nWrites a plot and a CSV file.")
    @click.option(
        "--size",
        type=click.Choice(["quick", "paper"]),
        default="quick",
        show_default=True,
        help="Seconds of work, or as many trials as in the paper.",
    )
    @_count_option("--trials", "Trials at each setting, in place of --size.")
    @_output_option
    def run(size: str, trials: int | None, output: Path) -> None:
        for name in names:
            experiment, (table, plot) = EXPERIMENTS[name], _table_and_plot(output, name)
            sized = experiment.quick_trials if size == "quick" else experiment.paper_trials
            figure = Figure(figsize=(11, 4.2), layout="constrained")
            write_csv(table, rows := experiment.run(trials or sized, figure, progress_bar))
            save_figure(figure, plot)
            text = f"{as_table(rows)}\n" if len(rows) <= _PRINTED_ROWS else ""
            click.echo(f"{experiment.run.__doc__}\n{text}Wrote {table} and .png\n")


for _name, _experiment in EXPERIMENTS.items():
    _add_experiments(_name, (_name,), str(_experiment.run.__doc__))
_add_experiments("all", tuple(EXPERIMENTS), "Every synthetic experiment, one after another.")
