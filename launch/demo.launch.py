"""Render a room, map it, and localize a walk through it over and over. It needs no data.

ros2 launch p1ac_ros demo.launch.py
"""

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration
from launch_ros.substitutions import ExecutableInPackage


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "output", default_value="p1ac_demo", description="Where the map and the walk go."
            ),
            DeclareLaunchArgument("rviz", default_value="true", description="Start RViz."),
            OpaqueFunction(function=_actions),
        ]
    )


def _actions(context: LaunchContext) -> list[Action]:
    output = Path(LaunchConfiguration("output").perform(context)).expanduser()
    arguments = {
        "map": str(output / "room.p1map"),
        "params_file": "handheld",
        "use_sim_time": "true",
        "rviz": LaunchConfiguration("rviz"),
    }
    localize = IncludeLaunchDescription(
        str(Path(__file__).with_name("localize.launch.py")), launch_arguments=arguments.items()
    )
    play = _p1ac("play", str(output / "query"), "--wait", "--loop")

    def then_localize(rendered: ProcessExited, context: LaunchContext) -> list[Action]:
        return [] if rendered.returncode or context.is_shutdown else [localize, play]

    return [_p1ac("demo", "--no-ros", "--output", str(output), on_exit=then_localize)]


def _p1ac(*arguments: str, **options: object) -> Action:
    command = [ExecutableInPackage("p1ac", "p1ac_ros"), *arguments]
    return ExecuteProcess(cmd=command, output="screen", emulate_tty=True, **options)
