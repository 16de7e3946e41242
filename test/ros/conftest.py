import os

import pytest

from p1ac_ros.ros import ensure_interfaces
from p1ac_ros.ros.environment import private_domain
from p1ac_ros.ros.interfaces import RosMissingError

# Humble always checks the types of a message's fields; later releases only if they are told to.
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"


class ModuleThatNeedsRos(pytest.Module):
    def collect(self):
        try:
            ensure_interfaces()
        except RosMissingError as error:
            if "CI" in os.environ:
                raise
            pytest.skip(str(error), allow_module_level=True)
        return super().collect()


def pytest_pycollect_makemodule(module_path, parent):
    return ModuleThatNeedsRos.from_parent(parent, path=module_path)


@pytest.fixture
def robot(room):
    """The world around the nodes, on this host alone and in a domain of its own."""
    from helpers.robot import Robot

    with private_domain(), Robot(room.query_folder) as robot:
        yield robot


@pytest.fixture(scope="module")
def _robot_with_localizer(room):
    from helpers.robot import LOCALIZER, Robot

    with private_domain(), Robot(room.query_folder) as robot:
        robot.start(LOCALIZER, autostart=False)
        yield robot
        robot.stop(LOCALIZER)


@pytest.fixture
def localizing(_robot_with_localizer, room):
    """Activates the module's one localizer with some parameters, and returns its robot.

    That is quicker than a process for each test, and takes the node through its lifecycle often.
    """
    from helpers.robot import LOCALIZER

    from p1ac_ros.ros.localizer.parameters import PARAMETERS

    robot = _robot_with_localizer
    defaults = {each.name: each.default for each in PARAMETERS}
    defaults |= {"map_file": str(room.map_file), "use_sim_time": False}

    def activate(**parameters):
        assert all(result.successful for result in robot.set_parameters(defaults | parameters))
        robot.transition(LOCALIZER, "configure", "activate")
        robot.forget()
        return robot

    yield activate
    robot.transition(LOCALIZER, "deactivate", "cleanup")
    robot.unplug()
