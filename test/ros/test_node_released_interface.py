"""The topics, services and parameters that programs may rely on, as the nodes offer them."""

from helpers.released import assert_as_released
from helpers.robot import LOCALIZER, MAP_SERVER
from p1ac_ros.srv import LoadMap
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python

# These differ between ROS's distributions.
RCLPY_TYPES = ("rcl_interfaces/", "type_description_interfaces/")
RCLPY_PARAMETERS = ("use_sim_time", "start_type_description_service")


def parameter_lines(robot, name):
    listed = robot.call(ListParameters, f"{name}/list_parameters").result.names
    ours = [each for each in listed if each not in RCLPY_PARAMETERS]
    values = robot.call(GetParameters, f"{name}/get_parameters", names=ours).values
    for parameter, value in zip(ours, values, strict=True):
        yield f"{name} parameter {parameter} = {parameter_value_to_python(value)!r}"


def graph_lines(robot, name):
    node, namespace = robot.node, robot.namespace
    for verb, find in (
        ("publishes", node.get_publisher_names_and_types_by_node),
        ("subscribes to", node.get_subscriber_names_and_types_by_node),
        ("serves", node.get_service_names_and_types_by_node),
    ):
        for topic, (kind,) in find(name, namespace):
            line = f"{name} {verb} {topic.removeprefix(namespace + '/')}: {kind}"
            if kind.startswith(RCLPY_TYPES):
                continue
            yield line
            for each in node.get_publishers_info_by_topic(topic) if verb == "publishes" else ():
                # A subscriber may ask for these, and is not served by anything weaker.
                policies = {each.qos_profile.reliability.name, each.qos_profile.durability.name}
                promised = policies & {"RELIABLE", "TRANSIENT_LOCAL"}
                if each.node_name == name:
                    yield from (f"{line} {policy.lower()}" for policy in promised)


def test_nodes(robot, room):
    names = (LOCALIZER, MAP_SERVER)
    for name in names:
        robot.start(name)
    lines = [line for name in names for line in parameter_lines(robot, name)]
    assert robot.call(LoadMap, f"{MAP_SERVER}/load_map", map_file=str(room.map_file)).success
    robot.plug_in_camera()
    robot.connect(robot.image(0))  # by now both are active, and discovered
    assert_as_released(
        "nodes", lines + [line for name in names for line in graph_lines(robot, name)]
    )
