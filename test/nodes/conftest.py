import os

import pytest

from p1ac_ros.ros import ensure_interfaces
from p1ac_ros.ros.environment import private_domain
from p1ac_ros.ros.interfaces import RosMissingError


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
    from robot import Robot

    with private_domain(), Robot(room) as robot:
        yield robot
