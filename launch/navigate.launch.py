"""Drive a robot to goals: the localizer, Nav2 without AMCL, and RViz.

ros2 launch p1ac_ros navigate.launch.py map:=site.p1map image:=/camera/image_raw
ros2 launch p1ac_ros navigate.launch.py map:=site.p1map grid:=plan.yaml scan:=/scan

Every other argument of localize.launch.py holds here too.
"""

import math
import posixpath
import sys
from pathlib import Path

from ament_index_python import get_package_share_path, get_packages_with_prefixes
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
)
from launch.conditions import evaluate_condition_expression
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

ARGUMENTS = (
    ("map", "", "The map file."),
    ("grid", "", "The occupancy grid's YAML file. By default the map's name, with .yaml."),
    ("robot_radius", "", "In metres, by default 0.22."),
    ("scan", "", "A LaserScan topic. Without one, nothing avoids what the grid lacks."),
    ("nav2_params_file", "", "Parameters for Nav2, which are laid over config/nav2.yaml."),
    ("params_file", "wheeled", "A parameter file for our two nodes, or a preset."),
    ("namespace", "", "The namespace of the nodes and, as in Nav2, of tf and tf_static."),
    ("use_sim_time", "false", "Follow /clock."),
    ("rviz", "true", "Start RViz."),
)
#: Each executable's package, in the order of their activation.
SERVERS = {
    "controller_server": "nav2_controller",
    "planner_server": "nav2_planner",
    "collision_monitor": "nav2_collision_monitor",
    "bt_navigator": "nav2_bt_navigator",
}
OTHER_PACKAGES = (
    "nav2_lifecycle_manager",
    "nav2_map_server",
    "nav2_navfn_planner",
    "nav2_regulated_pure_pursuit_controller",
)


def generate_launch_description() -> LaunchDescription:
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, default, description in ARGUMENTS
    ]
    # The included file reads the same arguments. It comes last, so that a refusal starts nothing.
    localize = IncludeLaunchDescription(str(Path(__file__).with_name("localize.launch.py")))
    return LaunchDescription([*declarations, OpaqueFunction(function=_actions), localize])


def _actions(context: LaunchContext) -> list[Action]:
    given = {name: LaunchConfiguration(name).perform(context) for name, _, _ in ARGUMENTS}
    pushed = context.launch_configurations.get("ros_namespace", "/")  # by a file that includes this
    namespace = posixpath.normpath(posixpath.join(pushed, given["namespace"]))
    grid = _grid(given["map"], given["grid"])
    use_sim_time = evaluate_condition_expression(context, [LaunchConfiguration("use_sim_time")])
    parameters = _parameters(given, namespace, use_sim_time)
    _require_nav2()

    def node(
        package: str, executable: str, own: dict, *rules: tuple[str, str], **name: str
    ) -> Node:
        return Node(
            package=package,
            executable=executable,
            namespace=namespace,
            parameters=[*parameters, *filter(None, [own])],
            remappings=[("/tf", "tf"), ("/tf_static", "tf_static"), *rules],
            output="screen",
            **name,
        )

    def manager(name: str, *managed: str) -> Node:
        own = {"autostart": True, "node_names": list(managed)}
        return node("nav2_lifecycle_manager", "lifecycle_manager", own, name=name)

    # Nav2 is activated only once there is TF, for which its costmaps would not wait for ever.
    def then_navigate(waited: ProcessExited, context: LaunchContext) -> Action | None:
        is_fixed = not (waited.returncode or context.is_shutdown)
        return manager("lifecycle_manager_navigation", *SERVERS) if is_fixed else None

    pose_topic = posixpath.join(namespace, "p1ac_localizer/pose")
    wait = [sys.executable, "-m", "p1ac_ros.ros.awaiting", "fix", pose_topic]
    rules = {"controller_server": [("cmd_vel", "cmd_vel_nav")]}
    return [
        node("nav2_map_server", "map_server", {"yaml_filename": _text(grid)}),
        manager("lifecycle_manager_map", "map_server"),
        *(node(package, name, {}, *rules.get(name, [])) for name, package in SERVERS.items()),
        LogInfo(msg="Nav2 takes goals once the localizer has its first fix"),
        ExecuteProcess(cmd=wait, name="await_fix", on_exit=then_navigate, output="screen"),
    ]


def _grid(map_file: str, grid: str) -> Path:
    if not map_file:
        raise ValueError("map: give the map file, as in map:=site.p1map")
    path = (Path(grid) if grid else Path(map_file).with_suffix(".yaml")).expanduser()
    if not path.is_file():
        raise FileNotFoundError(
            f"grid: {path} is no file; p1ac map grid {map_file} -o {path} makes it"
        )
    return path.absolute()


def _parameters(given: dict[str, str], namespace: str, use_sim_time: bool) -> list[Path | dict]:
    """For every server, and for the costmaps within them. A later one wins."""
    config = get_package_share_path("p1ac_ros") / "config"
    asked = {
        "use_sim_time": use_sim_time,
        "default_nav_to_pose_bt_xml": _text(config / "navigate_to_pose.xml"),
    }
    if given["robot_radius"]:
        asked["robot_radius"] = _radius(given["robot_radius"])
    if given["scan"]:
        topic = posixpath.join(namespace, given["scan"])
        asked |= {"obstacle_layer.enabled": True, "obstacle_layer.scan.topic": topic}
        asked |= {"scan.enabled": True, "scan.topic": topic}  # the collision monitor's
    own = Path(given["nav2_params_file"]).expanduser() if given["nav2_params_file"] else None
    if own and not own.is_file():  # launch_ros would only warn
        raise FileNotFoundError(f"nav2_params_file: {own} is no file")
    return [config / "nav2.yaml", asked, *filter(None, [own])]


def _radius(text: str) -> float:
    try:
        if 0 < (radius := float(text)) < math.inf:
            return radius
    except ValueError:
        pass
    raise ValueError(f"robot_radius: {text} is not a positive number of metres")


def _text(path: Path) -> ParameterValue:
    return ParameterValue(str(path), value_type=str)


def _require_nav2() -> None:
    missing = {*SERVERS.values(), *OTHER_PACKAGES} - set(get_packages_with_prefixes())
    if missing:
        raise RuntimeError(
            f"Nav2 lacks {', '.join(sorted(missing))}: apt install ros-$ROS_DISTRO-navigation2"
        )
