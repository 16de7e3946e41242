"""Localize a camera in a map.

ros2 launch p1ac_ros localize.launch.py map:=room.p1map image:=/camera/image_raw
"""

import posixpath
from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare


def generate_launch_description() -> LaunchDescription:
    default_parameters = PathJoinSubstitution(
        [FindPackageShare("p1ac_ros"), "config", "localizer.yaml"]
    )
    arguments = (
        ("map", "", "The map file. Without one, no map server is started."),
        ("image", "image", "The camera's image topic, without /compressed."),
        ("camera_info", "", "Its CameraInfo topic. By default, camera_info beside the image."),
        ("params_file", default_parameters, "A parameter file for both nodes."),
        ("namespace", "", "The namespace of both nodes."),
        ("use_sim_time", "false", "Follow /clock."),
    )
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, default, description in arguments
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=_nodes)])


def _nodes(context: LaunchContext) -> list[Node]:
    def argument(name: str) -> str:
        return LaunchConfiguration(name).perform(context)

    def node(executable: str, parameters: dict, remappings: list[tuple[str, str]]) -> Node:
        use_sim_time = ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)
        return Node(
            package="p1ac_ros",
            executable=executable,
            name=executable,
            namespace=argument("namespace"),
            parameters=[argument("params_file"), {"use_sim_time": use_sim_time, **parameters}],
            remappings=remappings,
            output="screen",
        )

    # launch_ros would only warn, and start the nodes with their defaults.
    if not Path(argument("params_file")).is_file():
        raise FileNotFoundError(f"params_file: there is no file {argument('params_file')}")
    image = argument("image")
    camera_info = argument("camera_info") or posixpath.join(posixpath.dirname(image), "camera_info")
    nodes = [node("p1ac_localizer", {}, [("image", image), ("camera_info", camera_info)])]
    if argument("map"):
        map_file = ParameterValue(LaunchConfiguration("map"), value_type=str)
        nodes.append(node("p1ac_map_server", {"map_file": map_file}, []))
    return nodes
