"""The pip build. colcon builds the same tree through CMakeLists.txt."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

ROOT = Path(__file__).parent
MANIFEST = ElementTree.parse(ROOT / "package.xml")
REQUIREMENTS = (ROOT / "p1ac_ros/requirements.txt").read_text()

VIDEO = ["av>=12"]
COLMAP = ["pycolmap>=4.2"]
DASK = ["distributed>=2024.1"]
# Before 2.10, torch's weights_only does not hold against a crafted file.
LEARNED = ["kornia>=0.9.2", "torch>=2.10", "transformers>=5"]
ROS_RUNTIME = [
    "rclpy[fastrtps]",
    "diagnostic-msgs",
    "geometry-msgs",
    "nav-msgs",
    "sensor-msgs",
    "std-srvs",
    "visualization-msgs",
]
ROS_MESSAGE_GENERATION = [
    "ament-cmake",
    "ament-cmake-include-directories",
    "ament-package",
    "rosidl-core-generators",
    "rosidl-default-generators",
]
JAZZY_MESSAGE_GENERATION = [
    "ament-cmake-gmock",
    "ament-cmake-gtest",
    "ament-cmake-pytest",
    "ament-cmake-ros",
    "python-cmake-module",
]


def ros(prefix: str, *more: str) -> list[str]:
    wheels = [prefix + name for name in (*ROS_RUNTIME, *ROS_MESSAGE_GENERATION, *more)]
    return [*wheels, "catkin-pkg", "cmake>=3.21", "setuptools"]


def files(pattern: str) -> list[str]:
    return sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob(pattern))


setup(
    name="p1ac_ros",
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    long_description=(ROOT / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=["p1ac_ros", "p1ac_ros.*"]),
    # Makes an editable install a path entry, which no stray folder named p1ac_ros can shadow.
    package_dir={"": "."},
    package_data={"p1ac_ros": ["py.typed", "requirements.txt"], "p1ac_ros.ros": ["rosidl/*"]},
    include_package_data=False,
    # Where colcon puts them, so that ros2 launch and ros2 run find a pip installation too.
    data_files=[
        ("lib/p1ac_ros", files("scripts/p1ac*")),
        ("share/ament_index/resource_index/packages", ["resource/p1ac_ros"]),
        ("share/p1ac_ros", ["package.xml"]),
        ("share/p1ac_ros/config", files("config/*")),
        ("share/p1ac_ros/launch", files("launch/*.launch.py")),
        ("share/p1ac_ros/msg", files("msg/*.msg")),
        ("share/p1ac_ros/srv", files("srv/*.srv")),
    ],
    install_requires=[line for line in REQUIREMENTS.splitlines() if not line.startswith("#")],
    extras_require={
        "ros": ros("ros-", "ament-cmake-ros-core"),
        "jazzy": ros("ros-jazzy-", *JAZZY_MESSAGE_GENERATION),
        "colmap": COLMAP,
        "dask": DASK,
        "learned": LEARNED,
        "video": VIDEO,
        "dev": [
            *VIDEO,
            *COLMAP,
            *DASK,
            "import-linter>=2.18",
            "mypy",
            "poselib",
            "pytest",
            "pytest-xdist",
            "ruff",
            "types-PyYAML",
            "types-tqdm",
        ],
    },
    entry_points={
        "console_scripts": [
            "p1ac = p1ac_ros.__main__:p1ac",
            "p1ac_localizer = p1ac_ros.__main__:p1ac_localizer",
            "p1ac_map_server = p1ac_ros.__main__:p1ac_map_server",
        ]
    },
)
