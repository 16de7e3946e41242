"""Localize a camera, a rig or a bag in a map.

ros2 launch p1ac_ros localize.launch.py map:=room.p1map image:=/camera/image_raw
ros2 launch p1ac_ros localize.launch.py map:=room.p1map cameras:=front,back imu:=/imu/data
ros2 launch p1ac_ros localize.launch.py map:=room.p1map bag:=walk/ params_file:=handheld rviz:=true
"""

import atexit
import importlib.util
import json
import posixpath
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import yaml
from ament_index_python import PackageNotFoundError, get_package_prefix, get_package_share_path
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, LogInfo, OpaqueFunction
from launch.conditions import evaluate_condition_expression
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration, TextSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import ExecutableInPackage

ARGUMENTS = (
    ("map", "", "The map file. Without one, no map server is started."),
    ("weights", "", "A folder with the weights of the map's networks, in place of a download."),
    ("image", "", "The image topic, raw or of a transport. By default image, or the bag's own."),
    ("camera_info", "", "Its CameraInfo topic. By default, camera_info beside the image."),
    ("cameras", "", "In place of image: the namespaces of a rig's cameras, between commas."),
    ("imu", "", "The IMU's topic, by default imu. With none, no IMU is used."),
    ("params_file", "", "A parameter file for both nodes, or a preset: wheeled or handheld."),
    ("namespace", "", "The namespace of the nodes and, as in Nav2, of tf and tf_static."),
    ("use_sim_time", "", "Follow /clock. By default true with a bag, and else false."),
    ("bag", "", "A bag or a TUM-layout folder to play once the localizer is ready."),
    ("rviz", "false", "Start RViz."),
    (
        "rviz_config",
        "",
        "Your own RViz configuration. By default ours, with a view of the whole map.",
    ),
)
PRESETS = ("wheeled", "handheld")
TF_TOPICS = ("tf", "tf_static")


@dataclass(frozen=True)
class Source:
    image: str
    camera_info: str
    transport: str
    is_bag: bool
    suits_rosbag2: bool
    has_clock: bool
    cameras: list[str]
    recorded_images: list[str]  # a bag's topic for each of them
    view: dict  # RViz's, for the map

    @property
    def remappings(self) -> list[tuple[str, str]]:
        suffix = "" if self.transport == "raw" else f"/{self.transport}"
        if self.cameras:
            return [
                (posixpath.join(name, "image"), topic.removesuffix(suffix))
                for name, topic in zip(self.cameras, self.recorded_images, strict=False)
            ]
        stem = self.image.removesuffix(suffix)
        # The node appends the suffix, but a bag's topic may have any name.
        compressed = [(stem + suffix, self.image)] if suffix else []
        return [("image", stem), ("camera_info", self.camera_info), *compressed]


def generate_launch_description() -> LaunchDescription:
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, default, description in ARGUMENTS
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=_actions)])


def _actions(context: LaunchContext) -> list[Action]:
    given = {name: LaunchConfiguration(name).perform(context) for name, _, _ in ARGUMENTS}
    pushed = context.launch_configurations.get("ros_namespace", "/")  # by a file that includes this
    bag, namespace = _path(given["bag"]), posixpath.join(pushed, given["namespace"])
    namespace = posixpath.normpath(namespace)
    if bag and not bag.exists():
        raise FileNotFoundError(f"bag: {bag} does not exist")
    topics = given["image"], given["camera_info"]

    def is_true(text: str) -> bool:
        return evaluate_condition_expression(context, [TextSubstitution(text=text)])

    shown_map = given["map"] if is_true(given["rviz"]) and not given["rviz_config"] else ""
    camera = _source(context, *topics, str(bag or ""), namespace, given["cameras"], shown_map)
    imu = "" if given["imu"] == "none" else given["imu"]
    params_file = _params_file(given["params_file"])

    # Unless it is asked for here, params_file or a file that includes this one may set it.
    asked = given["use_sim_time"] or ("true" if bag else "")
    use_sim_time = {"use_sim_time": is_true(asked)} if asked else {}
    shared = {"namespace": namespace, "output": "screen"}
    tf = [(f"/{topic}", topic) for topic in TF_TOPICS]

    def node(name: str, parameters: dict, remappings: list[tuple[str, str]]) -> Node:
        return Node(
            package="p1ac_ros",
            executable=name,
            name=name,
            parameters=[params_file, *filter(None, [use_sim_time | parameters])],
            remappings=remappings,
            **shared,
        )

    own: dict = {} if camera.transport == "raw" else {"image_transport": camera.transport}
    if given["weights"]:
        own["weights"] = ParameterValue(LaunchConfiguration("weights"), value_type=str)
    if camera.cameras:
        own["cameras"] = camera.cameras
    if given["imu"]:
        own["use_imu"] = bool(imu)
    remappings = [*camera.remappings, *([("imu", imu)] if imu else []), *tf]
    actions: list[Action] = [node("p1ac_localizer", own, remappings)]
    if given["map"]:
        map_file = ParameterValue(LaunchConfiguration("map"), value_type=str)
        actions.append(node("p1ac_map_server", {"map_file": map_file}, []))
    if bag:
        actions.append(_player(bag, camera, imu, namespace))
    if is_true(given["rviz"]):
        config = _rviz_config(given["rviz_config"], camera.view)
        parameters = [use_sim_time] if asked else []
        actions.append(_rviz(config, parameters=parameters, remappings=tf, **shared))
    return actions


def _path(text: str) -> Path | None:
    return Path(text).expanduser() if text else None


def _config(name: str) -> Path:
    return get_package_share_path("p1ac_ros") / "config" / name


def _params_file(given: str) -> Path:
    path = _config(f"{given}.yaml") if given in PRESETS else _path(given)
    # launch_ros would only warn, and start the nodes with their defaults.
    if path and not path.is_file():
        raise FileNotFoundError(f"params_file: {path} is no file, nor one of {', '.join(PRESETS)}")
    return path or _config("localizer.yaml")


def _source(context: LaunchContext, *arguments: str) -> Source:
    """From another process, since this one is the system's Python and lacks our libraries."""
    program = ExecutableInPackage("p1ac_launch_source", "p1ac_ros").perform(context)
    # In a session of its own, so that Ctrl-C is not reported as its failure.
    answer = subprocess.run(
        [program, *arguments], capture_output=True, text=True, start_new_session=True
    )
    if answer.returncode:
        raise RuntimeError(answer.stderr.strip().removeprefix("Error: "))
    return Source(**json.loads(answer.stdout))


def _player(bag: Path, camera: Source, imu: str, namespace: str) -> Action:
    rules = [f"/{topic}:={posixpath.join(namespace, topic)}" for topic in TF_TOPICS]
    if camera.suits_rosbag2 and importlib.util.find_spec("ros2bag"):
        return _ros2_bag_play(bag, camera, rules)
    if not camera.is_bag:
        rules += [f"image:={camera.image}", f"camera_info:={camera.camera_info}"]
        rules += [f"imu:={imu}"] if imu else []
    options = [f"--remap={rule}" for rule in (f"__ns:={namespace}", *rules)]
    if camera.cameras and not camera.is_bag:
        options.append(f"--cameras={','.join(camera.cameras)}")
    if imu:
        options.append("--imu")
    p1ac = ExecutableInPackage("p1ac", "p1ac_ros")
    return ExecuteProcess(cmd=[p1ac, "play", str(bag), "--wait", *options], output="screen")


def _ros2_bag_play(bag: Path, camera: Source, rules: list[str]) -> Action:
    """The localizer subscribes once it is ready. The delay lets it follow the player's QoS."""
    clock = [] if camera.has_clock else ["--clock"]  # Humble would publish both
    play = ["ros2", "bag", "play", str(bag), *clock, "--delay", "2", "--remap", *rules]

    def then_play(_: ProcessExited, context: LaunchContext) -> Action | None:
        return None if context.is_shutdown else ExecuteProcess(cmd=play, output="screen")

    wait = [sys.executable, "-m", "p1ac_ros.ros.awaiting", "subscriber", camera.image]
    return ExecuteProcess(cmd=wait, name="await_localizer", on_exit=then_play, output="screen")


def _rviz_config(given: str, view: dict) -> Path:
    if path := _path(given):
        if not path.is_file():
            raise FileNotFoundError(f"rviz_config: {path} is no file")
        return path
    config = yaml.safe_load(_config("localizer.rviz").read_text())
    config["Visualization Manager"]["Views"]["Current"] |= view
    folder = tempfile.TemporaryDirectory(prefix="p1ac_ros_")
    atexit.register(folder.cleanup)
    path = Path(folder.name, "localizer.rviz")
    path.write_text(yaml.safe_dump(config))
    return path


def _rviz(config: Path, **options: object) -> Action:
    try:
        get_package_prefix("rviz2")
    except PackageNotFoundError:
        return LogInfo(msg="rviz2 is not installed; carrying on without it")
    return Node(package="rviz2", executable="rviz2", arguments=["-d", str(config)], **options)
