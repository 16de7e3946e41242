import pytest

from p1ac_ros.ros.environment import private_domain


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_call():
    """launch_testing's tests take no fixtures."""
    with private_domain():
        yield
