"""Transitions, parameters, and the ways in which a node ends."""

import pytest
import yaml
from helpers.robot import CAMERA_ONLY, CAMERA_POSE, LOCALIZER, MAP_SERVER, STATUS, TIMEOUT
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python

from p1ac_ros.localization.settings import Settings
from p1ac_ros.ros.interfaces import share_directory
from p1ac_ros.support.settings import describe

DECLARED_BY_RCLPY = {"use_sim_time", "start_type_description_service"}


def set_parameter(robot, name, value):
    return robot.set_parameters({name: value})[0]


def test_managed_nodes_work_only_while_active_and_can_start_over(robot, room):
    robot.start(MAP_SERVER, autostart=False, map_file=str(room.map_file))
    robot.start(LOCALIZER, autostart=False, **CAMERA_ONLY)
    robot.plug_in_camera()
    robot.diagnostic(LOCALIZER, "waiting for the lifecycle transition configure")
    robot.transition(LOCALIZER, "configure", "activate")
    robot.transition(MAP_SERVER, "configure")
    robot.diagnostic(MAP_SERVER, "waiting for the lifecycle transition activate")
    robot.diagnostic(LOCALIZER, "waiting for a map")
    robot.transition(MAP_SERVER, "activate")
    robot.connect(robot.image(0))

    robot.transition(LOCALIZER, "deactivate")
    robot.publish(robot.image(1))
    robot.pause(0.5)
    assert not robot.answers(STATUS, robot.stamp_ns(1))
    robot.transition(LOCALIZER, "activate")
    robot.connect(robot.image(2))

    assert "is unconfigured" in set_parameter(robot, "global_frame_id", "site").reason
    robot.transition(LOCALIZER, "deactivate", "cleanup")
    assert "one of raw, compressed" in set_parameter(robot, "image_transport", "theora").reason
    assert set_parameter(robot, "global_frame_id", "site").successful
    assert set_parameter(robot, "estimation.solver", "3q3").successful
    robot.transition(MAP_SERVER, "deactivate", "cleanup", "configure", "activate")
    robot.transition(LOCALIZER, "configure", "activate")
    robot.connect(robot.image(3))
    assert robot.answer(CAMERA_POSE, robot.stamp_ns(3)).header.frame_id == "site"
    robot.connect(robot.image(3))  # a still camera, where the linearized solver would win
    assert robot.heard[STATUS][-1].solver == "3q3"

    robot.transition(LOCALIZER, "shutdown")
    robot.stop(LOCALIZER)


def test_tuning_changes_at_run_time_and_a_bad_value_is_refused_with_its_reason(localizing):
    robot = localizing(**CAMERA_ONLY)
    robot.plug_in_camera()
    robot.connect(robot.image(0))
    assert set_parameter(robot, "estimation.solver", "p3p").successful
    status = robot.show(robot.image(1))
    assert (status.state, status.solver) == (status.TRACKING, "p3p")

    for name, value, reason in (
        ("estimation.sampler", "exhaustive", "not p3p"),
        ("estimation.solver", "p5p", "one of"),
        ("tracking.features", 1, "out of range"),
        ("transform_tolerance", float("nan"), "60.0"),
        ("transform_tolerance", "long", "from 0.0 to 60.0"),
    ):
        result = set_parameter(robot, name, value)
        assert not result.successful
        assert reason in result.reason
    assert set_parameter(robot, "global_frame_id", "map").successful, "as in ros2 param load"
    assert robot.show(robot.image(2)).state == status.TRACKING


@pytest.mark.parametrize("preset", ["wheeled", "handheld"])
def test_a_preset_gives_tf(localizing, preset):
    document = yaml.safe_load((share_directory() / f"config/{preset}.yaml").read_text())
    robot = localizing(**document[f"/**/{LOCALIZER}"]["ros__parameters"])
    send_odometry = robot.mount_camera() if preset == "wheeled" else lambda _: None
    robot.plug_in_camera()

    def step():
        send_odometry(0)
        robot.publish(robot.image(0))

    robot.wait(
        lambda: any(m.transforms[0].header.frame_id == "map" for m in robot.heard["tf"]), step
    )


@pytest.mark.parametrize("executable", [LOCALIZER, MAP_SERVER])
def test_the_parameter_file_holds_the_nodes_own_parameters_at_their_defaults(robot, executable):
    document = yaml.safe_load((share_directory() / "config/localizer.yaml").read_text())
    expected = document[f"/**/{executable}"]["ros__parameters"]
    if executable == LOCALIZER:
        expected |= {setting.name: setting.default for setting in describe(Settings())}
    robot.start(executable)
    robot.diagnostic(executable, "waiting for a map")
    listed = robot.call(ListParameters, f"{executable}/list_parameters").result.names
    names = sorted(set(listed) - DECLARED_BY_RCLPY)
    values = robot.call(GetParameters, f"{executable}/get_parameters", names=names).values
    assert dict(zip(names, map(parameter_value_to_python, values), strict=True)) == expected
    described = robot.call(DescribeParameters, f"{executable}/describe_parameters", names=names)
    assert all(descriptor.description for descriptor in described.descriptors)


@pytest.mark.parametrize(
    ("name", "value"), [("transform_tolerance", -1), ("tf_broadcast", 3), ("global_frame_id", "")]
)
def test_a_bad_parameter_ends_the_node_with_one_message(robot, name, value):
    robot.start(LOCALIZER, **{name: value})
    child = robot.children[LOCALIZER]
    assert child.process.wait(TIMEOUT) == 2
    (message,) = child.output().splitlines()
    assert name in message


def test_ctrl_c_is_clean_while_the_kernels_compile(robot, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    robot.start(LOCALIZER)
    robot.diagnostic(LOCALIZER, "waiting for the kernels")
    robot.stop(LOCALIZER)


def test_a_misspelt_parameter_is_named_with_the_nearest_one(robot):
    robot.start(LOCALIZER, autostart=False, **{"tracking.feature": 300, "laser_model": "beam"})
    robot.diagnostic(LOCALIZER, "lifecycle")
    output = robot.children[LOCALIZER].output()
    assert "'tracking.feature', and it is ignored; did you mean tracking.features?" in output
    assert "laser_model" not in output


def test_a_transition_that_the_state_does_not_allow_is_refused(localizing):
    robot, again = localizing(), Transition(id=Transition.TRANSITION_CONFIGURE)
    assert not robot.call(ChangeState, f"{LOCALIZER}/change_state", transition=again).success
    robot.transition(LOCALIZER, "deactivate", "activate")
