"""`p1ac demo`."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np

from p1ac_ros.cli.options import folder_option
from p1ac_ros.cli.terminal import progress_bar
from p1ac_ros.features.local_features import draw_affine_frames
from p1ac_ros.geometry.camera import Camera
from p1ac_ros.io.posed_images import map_of_recording
from p1ac_ros.io.recording import Recording, open_recording
from p1ac_ros.localization.localizer import Localizer
from p1ac_ros.localization.result import Result, inlier_features_of
from p1ac_ros.reports.plots import save_trajectory_plot
from p1ac_ros.reports.runs import counts_text, localize_recording
from p1ac_ros.reports.scoring import Score, Tolerance, true_poses
from p1ac_ros.ros.replay import ReplayedFrame, replay_through_nodes
from p1ac_ros.simulation import walks
from p1ac_ros.simulation.room import Room
from p1ac_ros.solvers.table import solver_named
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import make_folder, write_bytes
from p1ac_ros.support.images import encode_png
from p1ac_ros.support.jit import compile_kernels
from p1ac_ros.support.overwriting import guarding_inputs

_MIN_RECALL = 0.5


@click.command("demo")
@click.option("--no-ros", is_flag=True, help="Localize in this process, without the nodes.")
@folder_option("p1ac_demo", "Where the map, the recordings and the pictures go.")
def command(no_ros: bool, output: Path) -> None:
    """Render a room, map it, and localize another camera in it through the ROS 2 nodes."""
    _refuse_to_replace_a_scene(output)
    make_folder(output)
    solver_named("p1ac")  # so that its kernel compiles with the others
    compile_kernels(progress_bar)
    click.echo("Rendering a room, and two walks through it")
    room, map_file = Room(), output / "room.p1map"
    walks.record(output / "map", room, walks.MAP_CAMERA, walks.mapping_walk(), progress_bar)
    walks.record(output / "query", room, walks.QUERY_CAMERA, walks.handheld_walk(), progress_bar)

    click.echo("Building a map from the first walk")
    built = map_of_recording(open_recording(output / "map"), progress_bar)
    built.save(map_file)
    query = open_recording(output / "query")
    localizer = Localizer(built, query.camera)

    answers: Sequence[Result | ReplayedFrame]
    if no_ros:
        click.echo("Localizing the second walk")
        answers = [outcome.result for outcome in localize_recording(localizer, query, progress_bar)]
    else:
        click.echo("Playing the second walk through p1ac_map_server and p1ac_localizer")
        answers = replay_through_nodes(map_file, query.source, progress_bar)

    poses, truths = [answer.map_from_camera for answer in answers], true_poses(query)
    score = Score.of(poses, truths, Tolerance())
    plot_file, picture_file = output / "trajectory.png", output / "affine_frames.png"
    stamps = np.array([frame.stamp for frame in query.frames])
    save_trajectory_plot(plot_file, stamps, poses, truths, score, built.positions)
    _save_tracked_frames(picture_file, localizer, query)
    click.echo(f"\n{_summary(answers, score)}\nSaved {plot_file} and {picture_file}")
    if score.wrong or score.recall < _MIN_RECALL:
        raise click.ClickException("the demo did not localize the camera as it should")


@guarding_inputs()  # or the demo could not replace the calibrations that this reads
def _refuse_to_replace_a_scene(output: Path) -> None:
    """A user's scene has folders of the same names. The demo's own are known by their cameras."""
    for name, ours in (("map", walks.MAP_CAMERA), ("query", walks.QUERY_CAMERA)):
        folder = output / name
        file = folder / "camera.yaml"
        if Camera.load(file) != ours if file.exists() else any(folder.glob("*")):
            raise InputError(f"{folder}: is not the demo's own; give -o another folder")


def _summary(answers: Sequence[Result | ReplayedFrame], score: Score) -> str:
    states = Counter(str(answer.state) for answer in answers)
    solvers = Counter(answer.solver for answer in answers if answer.solver)
    return (
        f"Frames:         {len(answers)} ({counts_text(states)})\n"
        f"Right poses:    {score.recall:.1%} within {score.tolerance}; {score.wrong} wrong\n"
        f"Median error:   {1000 * score.median_distance:.2f} mm, "
        f"{np.median(score.angle_deg):.3f} degrees\n"
        f"Winning solver: {counts_text(solvers)}"
    )


def _save_tracked_frames(path: Path, localizer: Localizer, query: Recording) -> None:
    middle = len(query.frames) // 2
    localizer.reset()
    for frame in query.frames[middle - 5 : middle]:
        image = query.image(frame)
        features = inlier_features_of(localizer.localize(image, frame.stamp))
    write_bytes(path, encode_png(draw_affine_frames(image, features.pixel, features.frame)))
